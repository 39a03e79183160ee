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
use streams::linux::LockedTty;

/// `poll` reports room once the driver has less than this to send.
const WAKEUP_BELOW: usize = 256;

/// Goes on with a write of `bytes` after `stream` has `taken` only some, for as long as it takes more.
#[inline(never)]
fn write_on(
    stream: &mut LockedTty<'_>,
    taken: streams::Result<usize>,
    bytes: &[u8],
    sent: &mut usize,
) -> Result {
    let mut first = Some(taken);
    let written = stream.repeat(|stream| {
        loop {
            let rest = bytes.get(*sent..).unwrap_or_default();
            let taken = first.take().unwrap_or_else(|| stream.write(rest));
            stream.run();
            *sent += taken.unwrap_or(0);
            match taken {
                Ok(_) if *sent < bytes.len() && stream.is_spent() => return None,
                Ok(1..) if *sent < bytes.len() => {}
                _ => return Some(taken),
            }
        }
    });
    Ok(written.unwrap_or(Err(streams::Errno::NOSR)).map(drop)?)
}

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
        let will_sleep = bytes.len() >= WAKEUP_BELOW && tty.write_room() < bytes.len();
        let result = self.host.tty.writers().until_expecting(will_sleep, Timeout::NEVER, |_| {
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
            let rest = bytes.get(sent..).unwrap_or_default();
            if !rest.is_empty() || sent == 0 {
                // Most writes need no more than this.
                match stream.write(rest) {
                    Ok(taken) if taken == rest.len() => sent += taken,
                    taken => write_on(&mut stream, taken, bytes, &mut sent)?,
                }
            }
            stream.run();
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
