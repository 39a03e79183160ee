// SPDX-License-Identifier: GPL-2.0

//! `ldterm` on the host: what no emulated line can send it, its options, and its properties.

mod bench;
mod faults;
mod loan;
mod options;
mod properties;
mod refill;
mod script;

use abi::termios::*;
use bench::Bench;

/// A new terminal's settings, after `change`.
fn settings(change: impl FnOnce(&mut Termios)) -> Termios {
    let mut termios = Termios::STANDARD;
    change(&mut termios);
    termios
}

fn tty(change: impl FnOnce(&mut Termios)) -> Bench {
    Bench::new(&settings(change), true)
}
