// SPDX-License-Identifier: GPL-2.0

//! Ioctls on a tty: the stream's, and the terminal's where the stream has a part in them.

use super::Discipline;
use abi::stropts::{BandInfo, FLUSHR, I_FLUSH, I_FLUSHBAND};
use abi::termios::*;
use kernel::prelude::*;
use kernel_ext::tty::{Tty, ldisc::Ioctl};
use kernel_ext::wait::Timeout;
use streams::Flush;
use streams::head::Head;
use streams::linux::user::{fetch, store};

fn readable(head: &Head) -> usize {
    let capacity = head.settings.and_then(|settings| settings.capacity).map(usize::from);
    capacity
        .filter(|&capacity| capacity == head.inbox.backlog())
        .unwrap_or(0)
        .max(head.inbox.readable())
}

/// Whether an ioctl discards band 0 of the input, some of which waits in the driver.
fn flushes_input(command: u32, argument: usize) -> bool {
    let flags = match command {
        I_FLUSH => argument as i32,
        I_FLUSHBAND => match fetch(argument) {
            Ok(BandInfo { bi_pri: 0, bi_flag }) => bi_flag,
            _ => 0,
        },
        _ => 0,
    };
    flags & FLUSHR != 0
}

impl Discipline {
    pub(super) fn stream_ioctl(&self, tty: &Tty, ioctl: &Ioctl<'_>) -> Result<isize> {
        let value = ioctl.with_file(&self.host.tty, |call| self.stream.head_ioctl(call))?;
        if flushes_input(ioctl.command, ioctl.argument) {
            tty.flush_input();
        }
        if self.host.flush_driver(tty) {
            self.after_flush();
        }
        Ok(value)
    }

    pub(super) fn terminal_ioctl(&self, tty: &Tty, command: u32, argument: usize) -> Result<isize> {
        match command {
            FIONREAD => {
                let count = readable(self.stream.lock_killable()?.head());
                return store(argument, &(count as u32));
            }
            TIOCOUTQ => {
                let count = self.stream.lock_killable()?.unsent();
                return store(argument, &((count + tty.unsent()) as u32));
            }
            TCFLSH if argument == TCOFLUSH as usize || argument == TCIOFLUSH as usize => {
                tty.check_change()?;
                self.stream.lock_killable()?.discard(Flush::WRITE);
            }
            TCSETSW | TCSETSF | TCSETSW2 | TCSETSF2 | TCSETAW | TCSETAF => {
                // Output that can never leave must not keep the settings from changing.
                match self.stream.drain(Timeout::NEVER) {
                    Err(error) if error != EIO => return Err(error),
                    _ => {}
                }
            }
            _ => {}
        }
        tty.standard_ioctl(command, argument).map(|()| 0)
    }

    /// Sends what was held back while the driver was being flushed.
    pub(super) fn after_flush(&self) {
        self.stream.lock().driver_ready();
        self.host.tty.writers().wake(0);
    }
}
