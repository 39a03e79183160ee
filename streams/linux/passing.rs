// SPDX-License-Identifier: GPL-2.0

//! Open files through a pipe: `I_SENDFD` and `I_RECVFD`.

use super::Handle;
use super::user::{encoded, store};
use crate::sys::Passed;
use crate::{Errno, Kind, Lane, Message};
use abi::Plain;
use abi::stropts::StrRecvFd;
use kernel::prelude::*;
use kernel_ext::file::{Call, FileExt};
use kernel_ext::user::copy_nofault;

impl Handle {
    pub(super) fn send_fd(&self, call: &Call<'_>) -> Result<isize> {
        if !call.file.is_writable() {
            return Err(EBADF);
        }
        self.peer().ok_or(EINVAL)?;
        // POSIX has this call say EAGAIN when memory is short.
        let passed =
            Passed::new(call).map_err(|error| if error == EBADF { error } else { EAGAIN })?;
        // Nothing collects cycles of files in flight, so a file that could be part of one stays out.
        let file = passed.file();
        if Self::of_file(file).map_or_else(|| file.may_hold_files(), |it| it.host().holds_files()) {
            return Err(EINVAL);
        }
        let message = Message::new(Kind::File(passed)).map_err(|_| EAGAIN)?;
        let mut stream = self.enter()?;
        stream.check_alive()?;
        if !stream.can_put(Lane::Ordinary) {
            return Err(EAGAIN);
        }
        stream.put(message);
        Ok(0)
    }

    pub(super) fn receive_fd(&self, call: &Call<'_>) -> Result<isize> {
        let address = call.argument;
        let received = self.with_front(
            call,
            true,
            |_| true,
            |stream, front| {
                front.ok_or(ENXIO)?;
                let passed = stream.head().inbox.file().ok_or(Errno::BADMSG)?;
                // A descriptor cannot be taken back, so first see that its number can be stored.
                if !encoded(&StrRecvFd::ZERO, |bytes| copy_nofault(address, bytes)) {
                    return Ok(Err((address, size_of::<StrRecvFd>())));
                }
                let (uid, gid) = (passed.sender.uid(), passed.sender.gid());
                let received = StrRecvFd { fd: passed.install()?, uid, gid, ..Plain::ZERO };
                stream.consume(None, None);
                Ok(Ok(received))
            },
        )?;
        store(address, &received)
    }
}
