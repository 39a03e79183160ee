// SPDX-License-Identifier: GPL-2.0

//! Ioctls for the modules and the driver, by `I_STR` or by their own numbers.

use super::user::{self, fetch, store, Pointer};
use super::{Access, Handle};
use crate::{Bytes, Errno, Kind, Message, Request};
use abi::head::MAX_DATA;
use abi::stropts::StrIoctl;
use abi::termios::*;
use core::mem::offset_of;
use kernel::prelude::*;
use kernel::types::ScopeGuard;
use kernel_ext::file::Call;
use kernel_ext::process::is_privileged;
use kernel_ext::wait::Timeout;

/// How long an ioctl waits for its answer unless told otherwise, in milliseconds.
const DEFAULT_TIMEOUT: u32 = 15_000;

/// How many bytes an ioctl takes and returns, or `None` if its argument is a value. The terminal's
/// old commands do not carry this in their numbers.
fn sizes(command: u32) -> Option<(usize, usize)> {
    Some(match command {
        TCGETS => (0, TERMIOS_SIZE),
        TCSETS | TCSETSW | TCSETSF => (TERMIOS_SIZE, 0),
        TIOCGWINSZ => (0, 8),
        TIOCSWINSZ => (8, 0),
        TIOCMGET | TIOCOUTQ | TIOCGPGRP => (0, 4),
        TIOCMSET | TIOCMBIS | TIOCMBIC | TIOCPKT | TIOCSPGRP => (4, 0),
        _ => return Some(abi::ioctl::sizes(command)).filter(|&sizes| sizes != (0, 0)),
    })
}

impl Handle {
    pub(super) fn strioctl<P: Pointer>(&self, call: &Call<'_>) -> Result<isize> {
        let asked: StrIoctl<P> = fetch(call.argument)?;
        let len =
            usize::try_from(asked.ic_len).ok().filter(|&len| len <= MAX_DATA).ok_or(EINVAL)?;
        let timeout = match asked.ic_timout {
            ..-1 => return Err(EINVAL),
            -1 => None,
            0 => Some(DEFAULT_TIMEOUT),
            seconds => Some((seconds as u32).saturating_mul(1000)),
        };
        let mut bytes = Bytes::new();
        user::append(&mut bytes, asked.ic_dp.address(), len)?;
        let command = asked.ic_cmd as u32;
        let value = self.request(call, command, &mut bytes, timeout).map_err(|error| {
            if error == ENOTTY {
                EINVAL
            } else {
                error
            }
        })?;
        // The answer may be a peer's, who must not overrun the caller's buffer.
        if bytes.len() > len.max(sizes(command).map_or(0, |sizes| sizes.1)) {
            return Err(EOVERFLOW);
        }
        user::slice(asked.ic_dp.address(), bytes.len()).writer().write_slice(&bytes)?;
        store(call.argument.wrapping_add(offset_of!(StrIoctl<P>, ic_len)), &(bytes.len() as i32))?;
        Ok(value)
    }

    pub(super) fn transparent(&self, call: &Call<'_>) -> Result<isize> {
        let mut bytes = Bytes::new();
        let sizes = sizes(call.command);
        match sizes {
            Some((taken, _)) => user::append(&mut bytes, call.argument, taken)?,
            None => bytes.extend(&(call.argument as i32).to_ne_bytes())?,
        }
        let value = self.request(call, call.command, &mut bytes, Some(DEFAULT_TIMEOUT))?;
        bytes.truncate(sizes.map_or(0, |sizes| sizes.1));
        user::slice(call.argument, bytes.len()).writer().write_slice(&bytes)?;
        Ok(value)
    }

    /// Makes a request whose argument is in `bytes`, and leaves its result there.
    fn request(
        &self,
        call: &Call<'_>,
        command: u32,
        bytes: &mut Bytes,
        timeout: Option<u32>,
    ) -> Result<isize> {
        if !bytes.is_empty() {
            self.host().admit(Access::Change, call.file)?;
        }
        if matches!(command, TCSETSW | TCSETSF | TCSETSW2 | TCSETSF2 | TCSBRK) {
            self.drain(Timeout::NEVER)?;
        }
        let privileged = is_privileged();
        let mut stream = self.enter()?;
        stream.run();
        if let Some(result) = stream.control(&mut Request::new(command, privileged, bytes)) {
            return Ok(result? as isize);
        }
        stream.check_alive()?;
        if !stream.can_put_ioctl() {
            return Err(Errno::NOSR.into());
        }
        let mut message = Message::new(Kind::Data)?;
        let id = stream.head().await_ioctl()?;
        message.kind = Kind::Ioctl { id, command, privileged };
        message.bytes = core::mem::take(bytes);
        stream.put(message);
        drop(stream);

        let _awaited = ScopeGuard::new(|| self.lock().head().forget_ioctl(id));
        let answer = self.host().readers().until(Timeout::millis(timeout), |timeout| {
            let mut stream = self.enter()?;
            if let Some(answer) = stream.head().take_answer(id) {
                return Ok(Some(answer));
            }
            stream.check_alive()?;
            if timeout.is_over() {
                return Err(Errno::TIME.into());
            }
            self.keep_waiting(false)
        });
        // Restarting the call would send the request a second time.
        let mut answer =
            answer.map_err(|error| if error == ERESTARTSYS { EINTR } else { error })?;
        *bytes = core::mem::take(&mut answer.bytes);
        match answer.kind {
            // A negative value would pass for an error, or for a request to restart the call.
            Kind::Ack { value: value @ 0.., .. } => Ok(value as isize),
            Kind::Nak { errno, .. } => Err(Errno::from_peer(errno.0.into()).into()),
            _ => Err(Errno::PROTO.into()),
        }
    }
}
