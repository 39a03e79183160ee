// SPDX-License-Identifier: GPL-2.0

//! Open files: their modes, ioctls on them, and passing them between processes.

use crate::bindings;
use crate::chrdev::operations_of;
use crate::process::Identity;
use crate::quota::Charge;
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use kernel::error::{from_err_ptr, to_result};
use kernel::fs::file::FileDescriptorReservation;
use kernel::fs::file::flags::{O_CLOEXEC, O_NONBLOCK};
use kernel::fs::{File, LocalFile};
use kernel::prelude::*;
use kernel::types::{ARef, Opaque};

/// The tty core's table, which it does not export. Registering a tty driver reveals it.
pub(crate) static TTY_FOPS: AtomicPtr<bindings::file_operations> = AtomicPtr::new(null_mut());

/// What `LocalFile` does not say about a file.
pub trait FileExt {
    /// Whether it is open for reading.
    fn is_readable(&self) -> bool;
    /// Whether it is open for writing.
    fn is_writable(&self) -> bool;
    /// Whether `O_NONBLOCK` is set.
    fn is_nonblocking(&self) -> bool;
    /// Whether its permissions would let the caller open it for reading and writing.
    fn may_reopen(&self) -> bool;
    /// False only for a kind that is known to keep no other file open, and for this module's own
    /// files, which the caller must judge.
    fn may_hold_files(&self) -> bool;
}

impl FileExt for LocalFile {
    fn is_readable(&self) -> bool {
        // SAFETY: The file is alive.
        unsafe { bindings::file_is_readable(self.as_ptr()) }
    }

    fn is_writable(&self) -> bool {
        // SAFETY: The file is alive.
        unsafe { bindings::file_is_writable(self.as_ptr()) }
    }

    #[inline]
    fn is_nonblocking(&self) -> bool {
        self.flags() & O_NONBLOCK != 0
    }

    fn may_reopen(&self) -> bool {
        // SAFETY: The file is alive.
        unsafe { bindings::file_may_reopen(self.as_ptr()) }
    }

    fn may_hold_files(&self) -> bool {
        operations_of(self).is_none()
            // SAFETY: The file is alive, and the table is null or static.
            && unsafe { bindings::file_may_hold_files(self.as_ptr(), TTY_FOPS.load(Relaxed)) }
    }
}

/// Gives the caller a descriptor for the file that `open` makes, if `finish` accepts it. Of `flags`
/// only `O_CLOEXEC` counts. Nothing can fail after `finish`.
///
/// # Safety
///
/// `open` must return an error pointer, or the reference to a file that is in no table yet.
pub(crate) unsafe fn install_new(
    flags: u32,
    open: impl FnOnce() -> *mut bindings::file,
    finish: impl FnOnce(&LocalFile) -> Result,
) -> Result<u32> {
    let reservation = FileDescriptorReservation::get_unused_fd_flags(flags & O_CLOEXEC)?;
    let file = NonNull::new(from_err_ptr(open())?).ok_or(EINVAL)?;
    // SAFETY: This takes over the reference. No `fdget_pos` can have found a file in no table.
    let file: ARef<File> = unsafe { ARef::from_raw(file.cast()) };
    finish(&file)?;
    let fd = reservation.reserved_fd();
    reservation.fd_install(file);
    Ok(fd)
}

/// An ioctl in progress.
///
/// # Invariants
///
/// This thread is in the `ioctl` system call for as long as the value exists. Only this crate can
/// make one, and `file` keeps it on its thread.
#[non_exhaustive]
pub struct Call<'a> {
    /// The file that it was made on.
    pub file: &'a LocalFile,
    /// Its number.
    pub command: u32,
    /// Its argument: a value, or an address in the caller.
    pub argument: usize,
    /// The caller is a 32-bit program.
    pub compat: bool,
    /// It must not wait for a message, or for room.
    pub is_nonblocking: bool,
}

/// An open file on its way to another process.
pub struct Passed {
    file: ARef<File>,
    /// Who sent it.
    pub sender: Identity,
    _charge: Charge,
}

impl Passed {
    /// What a file counts for, since it escapes `RLIMIT_NOFILE`: as much as a Linux pipe holds.
    const WEIGHT: usize = 64 << 10;

    /// Takes the file whose descriptor is the argument of `call`.
    pub fn new(call: &Call<'_>) -> Result<Self> {
        let file = LocalFile::fget(call.argument as u32)?;
        // SAFETY: By `Call`'s invariant this thread is in `ioctl`, which looks its file up with
        // `fdget`, so no `fdget_pos` is in progress.
        let file = unsafe { LocalFile::assume_no_fdget_pos(file) };
        let _charge =
            Charge::new(Self::WEIGHT).map_err(|_| Error::from_errno(-(bindings::ENOSR as i32)))?;
        Ok(Self { file, sender: Identity::current(), _charge })
    }

    /// The file.
    pub fn file(&self) -> &LocalFile {
        &self.file
    }

    /// Gives the caller a descriptor for the file, if the security modules agree.
    pub fn install(&self) -> Result<i32> {
        // SAFETY: The file is alive, and the address to store the number at may be null.
        let fd = unsafe { bindings::receive_fd(self.file.as_ptr(), null_mut(), 0) };
        to_result(fd).map(|()| fd)
    }
}

/// The files that have asked for SIGIO.
///
/// # Invariants
///
/// It holds the head of a list that only `fasync_helper` changes.
#[repr(transparent)]
pub struct Fasync(Opaque<*mut bindings::fasync_struct>);

// SAFETY: The list has locks of its own.
unsafe impl Send for Fasync {}
// SAFETY: As above.
unsafe impl Sync for Fasync {}

impl Default for Fasync {
    fn default() -> Self {
        Self(Opaque::new(null_mut()))
    }
}

impl Fasync {
    pub(crate) fn as_raw(&self) -> *mut *mut bindings::fasync_struct {
        self.0.get()
    }

    /// Signals that there is input. It may be called in any context.
    #[inline]
    pub fn readable(&self) {
        self.signal(bindings::POLL_IN);
    }

    /// Signals that there is room for output. It may be called in any context.
    #[inline]
    pub fn writable(&self) {
        self.signal(bindings::POLL_OUT);
    }

    #[inline]
    fn signal(&self, band: u32) {
        // SAFETY: The list is valid by the invariant. Its head is a word, which `kill_fasync` also
        // tests without a lock.
        unsafe {
            if !self.as_raw().read_volatile().is_null() {
                bindings::kill_fasync(self.as_raw(), bindings::SIGIO as i32, band as i32)
            }
        }
    }
}
