// SPDX-License-Identifier: GPL-2.0

//! Bulk data on one channel of a multiplexed pty: by n_gsm at both ends, and by Sluice.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use anyhow::Result;
use sluice::mux::{Mux, Options};
use sluice::terminal::{Discipline, Termios, change_modes, set_nonblocking};

use super::link::{Absent, Mode, Terminal, attach_sluice, pop};
use super::measure::messages;
use super::sample::Sample;

/// With more than this on its way, n_gsm on a pty stops until a timer runs out, and its figure would
/// be all waiting.
const SIZE: usize = 2000;

/// Nanoseconds a byte. Each write is read before the next is made.
fn carry(channel: (File, File), length: usize) -> Result<Sample> {
    let links = [channel];
    messages(&links, SIZE, 10)?;
    Ok(messages(&links, SIZE, length / SIZE)? / SIZE as f64)
}

/// Nanoseconds a byte, in frames of up to `frame_size`, between two channels' streams.
pub fn by_sluice(frame_size: u32, length: usize) -> Result<Sample> {
    let pty = Terminal::Stock.open(Mode::Raw)?;
    for side in [&pty.terminal, &pty.master] {
        attach_sluice(side)?;
        pop(side)?;
    }
    let mux = Mux::open()?;
    let link = |side, options| {
        mux.set_options(&Options { frame_size, max_frame_size: frame_size, ..options })?;
        mux.link(side)
    };
    let modem = link(&pty.terminal, Options::RESPONDER)?;
    let host = link(&pty.master, Options::INITIATOR)?;
    carry((mux.channel(host, 1)?.into_inner(), mux.channel(modem, 1)?.into_inner()), length)
}

/// The same between two of n_gsm's ttys, in raw mode.
pub fn by_n_gsm(frame_size: u32, length: usize) -> Result<Sample> {
    let pty = Terminal::Stock.open(Mode::Raw)?;
    let modem = start_n_gsm(&pty.terminal, false, frame_size)?;
    let host = start_n_gsm(&pty.master, true, frame_size)?;
    carry((open_gsmtty(host)?, open_gsmtty(modem)?), length)
}

/// Returns the number of channel 1's device.
fn start_n_gsm(tty: &File, is_initiator: bool, frame_size: u32) -> Result<u32> {
    const GETCONF: u32 = 0x804c_4700;
    const SETCONF: u32 = 0x404c_4701;
    const GETFIRST: u32 = 0x8004_4704;

    Discipline(21)
        .attach(tty)
        .map_err(|error| Absent(format!("n_gsm, which needs root: {error}")))?;
    let request = |number: u32, config: &mut [u32; 19]| {
        // SAFETY: none of the three requests touches more than a `struct gsm_config`.
        match unsafe { libc::ioctl(tty.as_raw_fd(), number as libc::Ioctl, config) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    };
    let mut config = [0; 19];
    request(GETCONF, &mut config)?;
    let [_, encapsulation, initiator, _, _, _, _, most_in, most_out, ..] = &mut config;
    (*encapsulation, *initiator, *most_in, *most_out) =
        (0, is_initiator.into(), frame_size, frame_size);
    request(SETCONF, &mut config)?;
    request(GETFIRST, &mut config)?;
    Ok(config[0])
}

fn open_gsmtty(number: u32) -> Result<File> {
    let tty = (File::options().read(true).write(true))
        .custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK)
        .open(format!("/dev/gsmtty{number}"))?;
    change_modes(&tty, Termios::make_raw)?;
    set_nonblocking(&tty, false)?;
    Ok(tty)
}
