// SPDX-License-Identifier: MIT

//! Opening streams, and telling them from other files.

use std::fs::File;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::ptr;

use abi::head::SLUICE_OPEN_STREAM;
use abi::stropts::I_ISASTREAM;
use abi::termios::TIOCGPTPEER;
use rustix::fs::FileType;
use rustix::io::Errno;

use crate::terminal::{self, Discipline, NOT_LOADED};

/// A descriptor that is open on a stream. `F` may own it or borrow it.
#[derive(Debug)]
pub struct Stream<F = File>(F);

/// Whether `fd` is open on a stream.
///
/// The `I_*` numbers are also those of CD-ROM ioctls, so only a character device is asked, or a
/// file of no type, as a [descriptor](Stream::descriptor) is.
pub fn is_stream(fd: impl AsFd) -> io::Result<bool> {
    let kind = FileType::from_raw_mode(rustix::fs::fstat(&fd)?.st_mode);
    if !matches!(kind, FileType::CharacterDevice | FileType::Unknown) {
        return Ok(false);
    }
    match Stream(fd).by_value(I_ISASTREAM, 0) {
        Err(error) if error.raw_os_error() == Some(libc::EBADF) => Err(error),
        answer => Ok(matches!(answer, Ok(1))),
    }
}

impl Stream {
    /// Opens the stream at `path` for reading and writing.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::new(terminal::open(path)?)
    }

    /// Opens `/dev/streams/NAME`.
    pub fn device(name: &str) -> io::Result<Self> {
        Self::device_with(name, 0)
    }

    /// The same, with more `O_` flags.
    pub(crate) fn device_with(name: &str, flags: i32) -> io::Result<Self> {
        let (directory, mut options) = (Path::new("/dev/streams"), File::options());
        options.read(true).write(true).custom_flags(libc::O_NOCTTY | flags);
        options.open(directory.join(name)).and_then(Self::new).map_err(|error| {
            match directory.exists() {
                true => error,
                false => io::Error::new(ErrorKind::NotFound, NOT_LOADED),
            }
        })
    }

    /// A new stream that returns what it is sent.
    pub fn echo() -> io::Result<Self> {
        Self::device("echo")
    }

    /// The two ends of a new pipe.
    pub fn pipe() -> io::Result<(Self, Self)> {
        let first = Self::device("pipe")?;
        let second = first.by_value(TIOCGPTPEER, libc::O_RDWR | libc::O_CLOEXEC)?;
        // SAFETY: the ioctl has just made this descriptor.
        Ok((first, Self(unsafe { File::from_raw_fd(second) })))
    }
}

impl<F: AsFd> Stream<F> {
    /// Takes `fd` as a stream. Fails with ENOSTR if it is none.
    pub fn new(fd: F) -> io::Result<Self> {
        match is_stream(&fd)? {
            true => Ok(Self(fd)),
            false => Err(Errno::NOSTR.into()),
        }
    }

    /// For making ioctls on `fd`, whatever it is.
    pub(crate) fn unchecked(fd: F) -> Self {
        Self(fd)
    }

    /// Makes a stream of `tty`, with `ldterm` pushed. One that is a stream already keeps its stack.
    pub fn on_tty(tty: F) -> io::Result<Self> {
        if !is_stream(&tty)? {
            if !rustix::termios::isatty(&tty) {
                return Err(Errno::NOTTY.into());
            }
            Discipline::sluice()?.attach(&tty)?;
        }
        Self::new(tty)
    }

    /// The descriptor.
    pub fn get_ref(&self) -> &F {
        &self.0
    }

    /// Gives the descriptor back.
    pub fn into_inner(self) -> F {
        self.0
    }

    /// The same stream through a new descriptor, as `dup` makes it.
    pub fn try_clone(&self) -> io::Result<Stream> {
        Ok(Stream(self.as_fd().try_clone_to_owned()?.into()))
    }

    /// A stream descriptor for a tty, through which reads cost less. It keeps the tty open, and has
    /// an `O_NONBLOCK` of its own, which starts clear. Fails with ENOTTY on any other stream.
    #[doc(alias = "SLUICE_OPEN_STREAM")]
    pub fn descriptor(&self) -> io::Result<Stream> {
        let fd = self.by_value(SLUICE_OPEN_STREAM, 0)?;
        // SAFETY: the ioctl has just made this descriptor.
        Ok(Stream(unsafe { File::from_raw_fd(fd) }))
    }

    /// Sets or clears `O_NONBLOCK`.
    pub fn set_nonblocking(&self, on: bool) -> io::Result<()> {
        terminal::set_nonblocking(self, on)
    }

    /// Makes an ioctl whose argument is a value. Never give it one that takes an address.
    pub(crate) fn by_value(&self, command: u32, value: i32) -> io::Result<i32> {
        // SAFETY: the command touches no memory.
        unsafe { self.by_address::<u8>(command, ptr::without_provenance_mut(value as usize)) }
    }

    /// Makes an ioctl whose argument is an address.
    ///
    /// # Safety
    ///
    /// `argument`, and what it points to in turn, must be valid for all that `command` does to it.
    pub(crate) unsafe fn by_address<T>(&self, command: u32, argument: *mut T) -> io::Result<i32> {
        // SAFETY: the caller vouches for the argument.
        match unsafe { libc::ioctl(self.as_raw_fd(), command as libc::Ioctl, argument) } {
            -1 => Err(io::Error::last_os_error()),
            result => Ok(result),
        }
    }
}

impl<F: AsFd> AsFd for Stream<F> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl<F: AsFd> AsRawFd for Stream<F> {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}

macro_rules! read_and_write {
    ($($stream:ty),*) => {$(
        impl<F: AsFd> Read for $stream {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                Ok(rustix::io::read(&self.0, buffer)?)
            }

            fn read_vectored(&mut self, buffers: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
                Ok(rustix::io::readv(&self.0, buffers)?)
            }
        }

        impl<F: AsFd> Write for $stream {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                Ok(rustix::io::write(&self.0, bytes)?)
            }

            fn write_vectored(&mut self, buffers: &[IoSlice<'_>]) -> io::Result<usize> {
                Ok(rustix::io::writev(&self.0, buffers)?)
            }

            /// Nothing is buffered here. [`Stream::discard`] is STREAMS' flush.
            fn flush(&mut self) -> io::Result<()> {
                Ok(())
            }
        }
    )*};
}

read_and_write!(Stream<F>, &Stream<F>);
