// SPDX-License-Identifier: GPL-2.0

//! The things that are measured: each is two descriptors with bytes passing between them.

use std::fmt;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, FromRawFd};
use std::path::Path;

use anyhow::{Context, Result};
use rustix::termios::{LocalModes, OutputModes, Termios};
use sluice::terminal::{change_modes, Discipline, Pty, NOT_LOADED};
use sluice_tools::{cannot_open, open_device};

/// Says that this kernel lacks what a measurement needs, which skips it rather than failing it.
#[derive(Debug)]
pub struct Absent(pub String);

impl fmt::Display for Absent {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for Absent {}

#[derive(Clone, Copy, PartialEq)]
pub enum Terminal {
    /// n_tty on a Unix98 pty.
    Stock,
    /// Sluice's discipline on a Unix98 pty.
    Discipline,
    /// Sluice's discipline on a Sluice pty.
    SluicePty,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Raw,
    /// A new terminal's modes, without echo.
    Lines,
    /// A new terminal's modes.
    Echo,
    /// Raw, but for OPOST and ONLCR.
    MappedOutput,
}

impl Mode {
    fn set(self, modes: &mut Termios) {
        match self {
            Self::Raw => modes.make_raw(),
            Self::Lines => modes.local_modes -= LocalModes::ECHO,
            Self::Echo => {}
            Self::MappedOutput => {
                modes.make_raw();
                modes.output_modes |= OutputModes::OPOST | OutputModes::ONLCR;
            }
        }
    }
}

impl Terminal {
    pub fn name(self) -> &'static str {
        match self {
            Self::Stock => "n_tty",
            Self::Discipline => "Sluice discipline",
            Self::SluicePty => "Sluice pty",
        }
    }

    pub fn open(self, mode: Mode) -> Result<Pty> {
        let pty = match self {
            Self::SluicePty => {
                let ptmx = present("/dev/streams/ptmx")?;
                Pty::open_sluice().map_err(|error| cannot_open(ptmx, error))
            }
            _ => Pty::open().map_err(|error| cannot_open("/dev/ptmx", error)),
        }?;
        if self != Self::Stock {
            attach_sluice(&pty.terminal)?;
        }
        change_modes(&pty.terminal, |modes| mode.set(modes))?;
        Ok(pty)
    }
}

pub fn attach_sluice(tty: &File) -> Result<()> {
    let sluice = Discipline::sluice().map_err(|error| Absent(error.to_string()))?;
    sluice.attach(tty).context("cannot set the line discipline")
}

fn present(device: &str) -> Result<&str, Absent> {
    match (Path::new(device).exists(), Path::new("/dev/streams").exists()) {
        (true, _) => Ok(device),
        (false, true) => Err(Absent(format!("there is no {device}"))),
        (false, false) => Err(Absent(NOT_LOADED.into())),
    }
}

/// The end to write and the end to read.
pub fn linux_pipe() -> Result<(File, File)> {
    let (reader, writer) = rustix::pipe::pipe()?;
    Ok((writer.into(), reader.into()))
}

pub fn stream_pipe() -> Result<(File, File)> {
    let near = open_device(present("/dev/streams/pipe")?)?;
    // SAFETY: the request takes flags by value.
    let far = unsafe { libc::ioctl(near.as_raw_fd(), libc::TIOCGPTPEER, libc::O_RDWR) };
    if far < 0 {
        return Err(io::Error::last_os_error().into());
    }
    // SAFETY: the descriptor is new.
    Ok((near, unsafe { File::from_raw_fd(far) }))
}

pub fn push(stream: &File, module: &str) -> Result<()> {
    let name = std::ffi::CString::new(module)?;
    // SAFETY: the request reads a C string.
    match unsafe { libc::ioctl(stream.as_raw_fd(), 0x5302, name.as_ptr()) } {
        0 => Ok(()),
        _ => match io::Error::last_os_error() {
            error if error.kind() == ErrorKind::InvalidInput => {
                Err(Absent(format!("there is no module named {module}")).into())
            }
            error => Err(error).with_context(|| format!("cannot push {module}")),
        },
    }
}

pub fn pop(stream: &File) -> Result<()> {
    request(stream, 0x5303, 0).context("cannot pop a module")
}

/// Has each read return one message.
pub fn read_messages(stream: &File) -> Result<()> {
    request(stream, 0x5306, 2).context("cannot set the read mode")
}

fn request(stream: &File, number: libc::Ioctl, value: libc::c_long) -> io::Result<()> {
    // SAFETY: both callers' requests take their argument by value.
    match unsafe { libc::ioctl(stream.as_raw_fd(), number, value) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
