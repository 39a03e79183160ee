// SPDX-License-Identifier: GPL-2.0

//! An ioctl on its way to a line discipline.

use super::Attachment;
use crate::bindings;
use crate::file::{Call, FileExt};
use kernel::fs::LocalFile;
use kernel::prelude::*;
use kernel::types::NotThreadSafe;

/// An ioctl on a tty.
///
/// # Invariants
///
/// This thread is in the `ioctl` system call for as long as the value exists.
pub struct Ioctl<'a> {
    /// Its number.
    pub command: u32,
    /// Its argument: a value, or an address in the caller.
    pub argument: usize,
    /// The caller is a 32-bit program.
    pub compat: bool,
    /// The tty's file, and whether the call must not wait, if it has not come through the core.
    known: Option<(&'a LocalFile, bool)>,
    _thread: NotThreadSafe,
}

impl<'a> Ioctl<'a> {
    /// # Safety
    ///
    /// The caller must uphold the invariant.
    #[inline]
    pub(super) unsafe fn new(command: u32, argument: usize, compat: bool) -> Self {
        Self { command, argument, compat, known: None, _thread: NotThreadSafe }
    }

    /// `call`, as if it had been made on a tty's `file`.
    #[inline]
    pub fn on_behalf_of(file: &'a LocalFile, call: &'a Call<'_>) -> Self {
        let &Call { command, argument, compat, is_nonblocking, .. } = call;
        // INVARIANT: The value ends before `call` does.
        Self {
            command,
            argument,
            compat,
            known: Some((file, is_nonblocking)),
            _thread: NotThreadSafe,
        }
    }

    /// Gives `serve` the ioctl with the file that it was made on, which the core does not tell a
    /// discipline.
    ///
    /// It is found again from the system call's first argument. Another thread may have replaced
    /// that descriptor since, so it counts only if it is still this tty's.
    pub fn with_file<T>(
        &self,
        attachment: &Attachment,
        serve: impl FnOnce(&Call<'_>) -> Result<T>,
    ) -> Result<T> {
        let found;
        let (file, is_nonblocking) = match self.known {
            Some(known) => known,
            None => {
                // SAFETY: By the invariant the current task has a system call's saved registers.
                found = LocalFile::fget(unsafe { bindings::syscall_fd() })?;
                attachment
                    .has_file(&found)
                    .then(|| (&*found, found.is_nonblocking()))
                    .ok_or(EBADF)?
            }
        };
        let &Self { command, argument, compat, .. } = self;
        // INVARIANT: The `Call` ends before `self` does.
        serve(&Call { file, command, argument, compat, is_nonblocking })
    }
}
