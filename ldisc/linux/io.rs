// SPDX-License-Identifier: GPL-2.0

//! `write` and `poll` on a tty.

use super::Discipline;
use abi::stropts::SNDZERO;
use core::sync::atomic::Ordering::Relaxed;
use kernel::fs::LocalFile;
use kernel::{current, prelude::*};
use kernel_ext::file::FileExt;
use kernel_ext::tty::{Flag, Tty};
use kernel_ext::wait::{Timeout, poll};

/// `poll` reports room once the driver has less than this to send.
const WAKEUP_BELOW: usize = 256;

impl Discipline {
    /// The stream's `poll` bits.
    #[inline]
    fn poll_stream(&self) -> u32 {
        let Ok(mut stream) = self.stream.lock_tty_killable() else { return 0 };
        let events = stream.poll();
        if stream.head().settings.is_some() || events & poll::RDBAND != 0 {
            return events;
        }
        match self.settings_without_ldterm(&stream).map_or(0, |it| usize::from(it.poll_min)) {
            least @ 2.. if stream.head().inbox.backlog() < least => {
                events & !(poll::IN | poll::RDNORM)
            }
            _ => events,
        }
    }

    /// A write that may block returns when its bytes are with the driver, as under n_tty, or
    /// with a process that has yet to work on them.
    #[inline]
    pub(super) fn send(&self, tty: &Tty, file: &LocalFile, bytes: &[u8]) -> Result<usize> {
        if self.host.stops_writers.load(Relaxed) {
            tty.check_write(file)?;
        }
        self.host.holders.note_write(file);
        let mut sent = 0;
        let result = self.host.tty.writers().until(Timeout::NEVER, |_| {
            if current!().signal_pending() {
                return Err(ERESTARTSYS);
            }
            if tty.has_hung_up(file) || tty.is_abandoned() {
                return Err(EIO);
            }
            let mut stream = self.stream.enter_tty()?;
            stream.check_writable()?;
            if bytes.is_empty() && stream.is_framed() && stream.head().write_options & SNDZERO == 0
            {
                return Ok(Some(()));
            }
            let before = sent;
            let written = stream.repeat(|stream| {
                loop {
                    if sent == bytes.len() && sent > 0 {
                        return Some(Ok(0));
                    }
                    let taken = stream.write(bytes.get(sent..).unwrap_or_default());
                    stream.run();
                    sent += taken.unwrap_or(0);
                    match taken {
                        _ if stream.is_spent() && sent < bytes.len() && taken.is_ok() => {
                            return None;
                        }
                        Ok(1..) if sent < bytes.len() => {}
                        _ => return Some(taken),
                    }
                }
            });
            written.unwrap_or(Err(streams::Errno::NOSR))?;
            if sent > before {
                stream.confirm_put().inspect_err(|_| sent = before)?;
            }
            match () {
                () if bytes.is_empty() => Ok(Some(())),
                () if sent == bytes.len() && (stream.is_slow() || !stream.awaits_drain()) => {
                    Ok(Some(()))
                }
                () if file.is_nonblocking() || tty.has(Flag::DisciplineChanging) => Err(EAGAIN),
                () => Ok(None),
            }
        });
        if sent < bytes.len() {
            self.owes_sigio.store(true, Relaxed);
        }
        result.map(|()| sent).or_else(|error| if sent > 0 { Ok(sent) } else { Err(error) })
    }

    pub(super) fn readiness(&self, tty: &Tty, file: &LocalFile) -> u32 {
        let mut closed = tty.has(Flag::OtherClosed) || tty.has_hung_up(file);
        let mut events = self.poll_stream();
        if events & poll::IN == 0 {
            if self.host.catch_up.wait(tty).is_err() {
                // With no events, the caller sees to the signal.
                return 0;
            }
            // A hangup with nothing to read means the end, so it waits for what a module holds.
            closed = closed && !self.stream.lock().awaits_input();
            events = self.poll_stream();
        }
        if tty.is_being_written() || tty.unsent() >= WAKEUP_BELOW || tty.write_room() == 0 {
            events &= !(poll::OUT | poll::WRNORM);
        }
        events | if closed { poll::HUP } else { 0 }
    }
}
