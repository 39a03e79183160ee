// SPDX-License-Identifier: GPL-2.0

//! The things that are measured: each is two descriptors with bytes passing between them.

use std::fmt;
use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};
use rustix::termios::{LocalModes, OutputModes, Termios};
use sluice::terminal::{Discipline, NOT_LOADED, Pty, change_modes};
use sluice::{Boundaries, ReadMode, Stream};
use sluice_tools::cannot_open;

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
    let device = present("/dev/streams/pipe")?;
    let (near, far) = Stream::pipe().map_err(|error| cannot_open(device, error))?;
    Ok((near.into_inner(), far.into_inner()))
}

pub fn push(stream: &File, module: &str) -> Result<()> {
    Stream::new(stream)?.push(module).with_context(|| format!("cannot push {module}"))
}

pub fn pop(stream: &File) -> Result<()> {
    Stream::new(stream)?.pop().context("cannot pop a module")
}

pub fn descriptor(tty: &File) -> Result<File> {
    Ok(Stream::new(tty)?.descriptor().context("cannot open a stream descriptor")?.into_inner())
}

/// Has each read return one message.
pub fn read_messages(stream: &File) -> Result<()> {
    let mode = ReadMode { boundaries: Boundaries::KeepRest, ..ReadMode::default() };
    Stream::new(stream)?.set_read_mode(mode).context("cannot set the read mode")
}
