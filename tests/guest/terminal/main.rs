// SPDX-License-Identifier: GPL-2.0

//! The line discipline on a Unix98 pty. Nearly every test also runs under n_tty, which vouches for
//! the expected values. `sluice compare` covers editing and echo; these cover what it cannot: calls
//! that block, time passing, other processes, and coming and going.

mod attach;
mod clock;
mod descriptor;
mod draining;
mod flow;
mod jobs;
mod known_cases;
mod options;
mod readiness;
mod reads;

use std::fs::File;
use std::os::fd::AsFd;

use guest::*;
use rustix::termios::{InputModes, LocalModes, SpecialCodeIndex};
use sluice::terminal::{change_modes, input_queued};

fn set_local(tty: impl AsFd, flags: LocalModes, on: bool) {
    change_modes(tty, |modes| modes.local_modes.set(flags, on)).unwrap();
}

fn set_input(tty: impl AsFd, flags: InputModes, on: bool) {
    change_modes(tty, |modes| modes.input_modes.set(flags, on)).unwrap();
}

/// A canonical terminal that does not echo.
fn quiet_pty(discipline: Discipline) -> Pty {
    let pty = pty_on(discipline);
    set_local(&pty.terminal, LocalModes::ECHO, false);
    pty
}

/// A raw terminal with the given VMIN and VTIME.
fn raw_pty(discipline: Discipline, min: u8, time: u8) -> Pty {
    let pty = pty_on(discipline);
    change_modes(&pty.terminal, |modes| {
        modes.make_raw();
        modes.special_codes[SpecialCodeIndex::VMIN] = min;
        modes.special_codes[SpecialCodeIndex::VTIME] = time;
    })
    .unwrap();
    pty
}

#[track_caller]
fn wait_for_queued(tty: impl AsFd, count: usize) {
    wait_until(&format!("FIONREAD is {count}"), || input_queued(&tty).unwrap() == count);
}

/// Types `keys` and waits for their echo, which shows that the discipline has taken them.
#[track_caller]
fn type_echoed(pty: &Pty, keys: &str, echo: &str) {
    send(&pty.master, keys);
    expect(&pty.master, echo);
}

#[track_caller]
fn blocked_read(file: &File, size: usize) -> Blocked<Result<Vec<u8>, Errno>> {
    let file = file.try_clone().unwrap();
    blocked(move || try_read(file, size))
}

#[track_caller]
fn blocked_write(file: &File, bytes: &'static [u8]) -> Blocked<Result<usize, Errno>> {
    let file = file.try_clone().unwrap();
    blocked(move || rustix::io::write(file, bytes))
}
