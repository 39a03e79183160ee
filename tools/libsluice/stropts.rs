// SPDX-License-Identifier: MIT

//! The functions of POSIX's `<stropts.h>`.

use core::ffi::c_int;
use core::mem::MaybeUninit;

use abi::stropts::*;

use crate::{errno, fail};

/// What a null `struct strbuf *` stands for.
const ABSENT: StrBuf = StrBuf { maxlen: -1, len: -1, buf: 0 };

/// Returns 1 if `fd` is open on a stream, 0 if it is open on something else, and -1 if it is not
/// open.
#[unsafe(no_mangle)]
pub extern "C" fn isastream(fd: c_int) -> c_int {
    let mut status = MaybeUninit::<libc::statx>::zeroed();
    // SAFETY: the path is a string, `status` has room for the result, and zeroes are a valid one.
    // I_ISASTREAM takes no argument.
    unsafe {
        // Unlike `struct stat`, this is the same in every C library and for every size of file.
        let (path, flags, wanted) = (c"".as_ptr(), libc::AT_EMPTY_PATH, libc::STATX_TYPE);
        if fd < 0
            || libc::syscall(libc::SYS_statx, fd, path, flags, wanted, status.as_mut_ptr()) < 0
        {
            return if fd < 0 { fail(libc::EBADF) } else { -1 };
        }
        let kind = libc::mode_t::from(status.assume_init_ref().stx_mode) & libc::S_IFMT;
        // A stream descriptor has no type.
        (matches!(kind, libc::S_IFCHR | 0) && libc::ioctl(fd, I_ISASTREAM as _, 0usize) == 1).into()
    }
}

/// Makes `I_GETPMSG` or `I_PUTPMSG`. No CD-ROM ioctl has either number, so a message costs one
/// system call, and only a failure raises the question whether `fd` is a stream.
///
/// # Safety
///
/// Each buffer in `message` must be valid for `command`.
unsafe fn transfer(fd: c_int, command: u32, message: &mut StrPmsg) -> c_int {
    // SAFETY: the caller vouches for the buffers.
    let result = unsafe { libc::ioctl(fd, command as _, message as *mut StrPmsg) };
    if result >= 0 {
        return result;
    }
    fail(match errno() {
        // A tty that has hung up fails every ioctl with EIO.
        error @ (libc::EAGAIN | libc::EINTR | libc::EIO | libc::EBADF) => error,
        _ if isastream(fd) == 0 => libc::ENOSTR,
        error => error,
    })
}

/// Takes the next message, or with `RS_HIPRI` in `flags` the next of high priority.
///
/// # Safety
///
/// Each pointer must be null or valid, and each `buf` writable for its `maxlen`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn getmsg(
    fd: c_int,
    control: Option<&mut StrBuf>,
    data: Option<&mut StrBuf>,
    flags: Option<&mut c_int>,
) -> c_int {
    let Some(flags) = flags else { return fail(libc::EFAULT) };
    let mut kind = match *flags {
        0 => MSG_ANY,
        RS_HIPRI => MSG_HIPRI,
        _ => return fail(libc::EINVAL),
    };
    // SAFETY: the caller vouches for the buffers.
    let result = unsafe { getpmsg(fd, control, data, Some(&mut 0), Some(&mut kind)) };
    if result >= 0 {
        *flags = if kind == MSG_HIPRI { RS_HIPRI } else { 0 };
    }
    result
}

/// Takes the next message that has the priority which `band` and `flags` ask for.
///
/// # Safety
///
/// As for [`getmsg`].
#[unsafe(no_mangle)]
pub unsafe extern "C" fn getpmsg(
    fd: c_int,
    control: Option<&mut StrBuf>,
    data: Option<&mut StrBuf>,
    band: Option<&mut c_int>,
    flags: Option<&mut c_int>,
) -> c_int {
    let (Some(band), Some(flags)) = (band, flags) else { return fail(libc::EFAULT) };
    // Callers leave `len` unset.
    let room = |part: &StrBuf| StrBuf { maxlen: part.maxlen, len: 0, buf: part.buf };
    let ctlbuf = control.as_deref().map_or(ABSENT, room);
    let databuf = data.as_deref().map_or(ABSENT, room);
    let mut message = StrPmsg { ctlbuf, databuf, band: *band, flags: *flags };
    // SAFETY: the caller vouches for the buffers.
    let result = unsafe { transfer(fd, I_GETPMSG, &mut message) };
    if result >= 0 {
        for (part, got) in [(control, message.ctlbuf), (data, message.databuf)] {
            if let Some(part) = part {
                part.len = got.len;
            }
        }
        (*band, *flags) = (message.band, message.flags);
    }
    result
}

/// Sends a message in band 0, or with `RS_HIPRI` at high priority.
///
/// # Safety
///
/// Each pointer must be null or valid, and each `buf` readable for its `len`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn putmsg(
    fd: c_int,
    control: Option<&StrBuf>,
    data: Option<&StrBuf>,
    flags: c_int,
) -> c_int {
    let kind = match flags {
        0 => MSG_BAND,
        RS_HIPRI => MSG_HIPRI,
        _ => return fail(libc::EINVAL),
    };
    // SAFETY: the caller vouches for the buffers.
    unsafe { putpmsg(fd, control, data, 0, kind) }
}

/// Sends a message with the priority that `band` and `flags` give it.
///
/// # Safety
///
/// As for [`putmsg`].
#[unsafe(no_mangle)]
pub unsafe extern "C" fn putpmsg(
    fd: c_int,
    control: Option<&StrBuf>,
    data: Option<&StrBuf>,
    band: c_int,
    flags: c_int,
) -> c_int {
    // Callers leave `maxlen` unset.
    let source = |part: &StrBuf| StrBuf { maxlen: 0, len: part.len, buf: part.buf };
    let (ctlbuf, databuf) = (control.map_or(ABSENT, source), data.map_or(ABSENT, source));
    // SAFETY: the caller vouches for the buffers.
    unsafe { transfer(fd, I_PUTPMSG, &mut StrPmsg { ctlbuf, databuf, band, flags }) }
}
