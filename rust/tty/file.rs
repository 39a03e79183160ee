// SPDX-License-Identifier: GPL-2.0

//! A tty's open file, for another file that reaches the discipline without the tty core.

use super::ldisc::{DiscData, Header, Operations};
use super::{Attachment, Tty};
use crate::bindings;
use crate::file::Call;
use core::any::TypeId;
use core::ptr::NonNull;
use kernel::error::to_result;
use kernel::fs::{File, LocalFile};
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::ARef;

/// It keeps the file open, as `dup` does, and is tied to the discipline that the tty had at first.
///
/// # Invariants
///
/// `file` is open on `tty`, and so keeps it, its driver, its port and its link.
pub struct TtyFile {
    file: ARef<File>,
    tty: NonNull<bindings::tty_struct>,
    attachment: Arc<Attachment>,
}

// SAFETY: A tty and a file may be used and released from any thread.
unsafe impl Send for TtyFile {}
// SAFETY: As above.
unsafe impl Sync for TtyFile {}

impl TtyFile {
    /// Takes the file that `call` is made on, if that is `tty`'s. `attachment` names the discipline.
    pub fn new(call: &Call<'_>, tty: &Tty, attachment: Arc<Attachment>) -> Result<Self> {
        // SAFETY: Both are alive.
        if !unsafe { bindings::tty_has_file(tty.as_raw(), call.file.as_ptr()) } {
            return Err(EBADF);
        }
        // SAFETY: By `Call`'s invariant this thread is in `ioctl`, which looks its file up with
        // `fdget`, so no `fdget_pos` is in progress.
        let file = unsafe { LocalFile::assume_no_fdget_pos(call.file.into()) };
        Ok(Self { file, tty: NonNull::from(tty).cast(), attachment })
    }

    /// The file.
    #[inline]
    pub fn file(&self) -> &LocalFile {
        &self.file
    }

    /// That of the discipline.
    #[inline]
    pub fn attachment(&self) -> &Attachment {
        &self.attachment
    }

    /// Calls `user` as the core calls a discipline, which cannot close until that returns. `None`
    /// means that it has closed already, or that the file has been hung up.
    #[inline(always)]
    pub fn with<T: Operations, R>(&self, user: impl FnOnce(&T, &Tty) -> R) -> Option<R> {
        let raw = self.tty.as_ptr();
        // SAFETY: By the invariant the tty is alive.
        let ldisc = NonNull::new(unsafe { bindings::tty_ldisc_ref_wait(raw) })?.as_ptr();
        // SAFETY: The reference keeps the discipline open. This module's starts its data with a
        // `Header`, which says what type the rest is.
        let open = unsafe {
            let data = (*raw).disc_data;
            let is_same = |header: &Header| {
                Arc::ptr_eq(&header.attachment, &self.attachment)
                    && header.kind == TypeId::of::<T>()
            };
            ((*(*ldisc).ops).owner == &raw mut bindings::__this_module && is_same(&*data.cast()))
                .then(|| (&(*data.cast::<DiscData<T>>()).discipline, Tty::from_raw(raw)))
        };
        let open = open.filter(|(_, tty)| !tty.has_hung_up(&self.file));
        let result = open.map(|(discipline, tty)| user(discipline, tty));
        // SAFETY: This gives up the reference that was taken above.
        unsafe { bindings::tty_ldisc_deref(ldisc) };
        result
    }

    /// Whether the driver has failed or shut down, so that the core would refuse to read or write.
    #[inline]
    pub fn has_io_error(&self) -> bool {
        // SAFETY: By the invariant the tty is alive.
        unsafe { bindings::tty_has_io_error(self.tty.as_ptr()) }
    }

    /// Makes `call` on the tty's own file. It must not be called within [`Self::with`].
    pub fn ioctl(&self, call: &Call<'_>) -> Result<isize> {
        let file = self.file.as_ptr();
        // SAFETY: The file is alive. A hangup swaps its table for another static one, and the
        // callee checks the argument.
        let value = unsafe {
            let operations = &*(&raw const (*file).f_op).read_volatile();
            let ioctl =
                if call.compat { operations.compat_ioctl } else { operations.unlocked_ioctl };
            ioctl.ok_or(ENOTTY)?(file, call.command, call.argument)
        };
        to_result(value as c_int).map(|()| value)
    }
}
