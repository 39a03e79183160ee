// SPDX-License-Identifier: GPL-2.0

//! What Sluice's programs share: errors that name a remedy, safe text, and signals.

mod arguments;
mod escape;
pub mod owner;
pub mod prefix;
pub mod signals;
pub mod stack;

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::ExitCode;

use anyhow::anyhow;
pub use arguments::arguments;
pub use escape::{escape, escape_bytes};
use sluice::terminal::{self, NOT_LOADED};

/// Ends a program's `main`: prints an error with its causes on one line.
pub fn finish(program: &str, outcome: anyhow::Result<ExitCode>) -> ExitCode {
    outcome.unwrap_or_else(|error| {
        eprintln!("{program}: {}", escape(format!("{error:#}")));
        ExitCode::FAILURE
    })
}

/// Opens a terminal or a stream for reading and writing.
pub fn open_device(path: impl AsRef<Path>) -> anyhow::Result<File> {
    terminal::open(&path).map_err(|error| cannot_open(path, error))
}

/// Says why the device `path` would not open, and what to do about it.
pub fn cannot_open(path: impl AsRef<Path>, error: io::Error) -> anyhow::Error {
    const STREAMS: &str = "/dev/streams";
    let path = path.as_ref();
    let remedy = match error.kind() {
        ErrorKind::NotFound if path.starts_with(STREAMS) && !Path::new(STREAMS).exists() => {
            NOT_LOADED
        }
        _ if path.starts_with(STREAMS) && error.raw_os_error() == Some(libc::ENODEV) => NOT_LOADED,
        ErrorKind::NotFound => "check the name, and that its driver is loaded",
        ErrorKind::PermissionDenied => "join the group that owns it, or run as root",
        ErrorKind::ResourceBusy => "close the program that holds it",
        _ => return anyhow!("cannot open {}: {error}", escape(path)),
    };
    anyhow!("cannot open {}: {error}; {remedy}", escape(path))
}
