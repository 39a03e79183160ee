// SPDX-License-Identifier: GPL-2.0

//! What every `read` of a tty's stream shares: how long it waits, and how input gets in meanwhile.

use super::Discipline;
use crate::ldterm::REFILL_AT;
use abi::termios::{ICANON, VMIN, VTIME};
use core::sync::atomic::Ordering::Relaxed;
use kernel::fs::LocalFile;
use kernel::{current, prelude::*};
use kernel_ext::tty::{Flag, Tty};
use kernel_ext::wait::Timeout;
use streams::head::{Head, Loan, Taken};
use streams::linux::LockedTty;
use streams::sys::Box;
use streams::{ReadSettings, ReadTiming};

/// How far a read has got.
#[derive(Default)]
pub(super) struct Progress {
    pub(super) count: usize,
    /// Fixed when the read begins.
    pub(super) timing: Option<ReadTiming>,
    pub(super) loan: Option<Box<Loan>>,
}

impl Progress {
    /// Whether it has begun on a run of VMIN bytes.
    #[inline]
    pub(super) fn is_gathering(&self) -> bool {
        self.count > 0 && self.timing.is_some_and(|timing| timing.enough > 1)
    }
}

/// Gives `sink` up to `limit` bytes.
#[inline(always)]
pub(super) fn take(
    head: &mut Head,
    limit: usize,
    begun: bool,
    mut sink: impl FnMut(&[u8]) -> bool,
) -> streams::Result<Taken> {
    let (eof, mut is_eof) = (head.settings.and_then(|it| it.eof), false);
    let taken = head.read(
        limit,
        begun,
        #[inline(always)]
        |bytes| {
            is_eof = eof.is_some_and(|eof| bytes == [eof]);
            sink(bytes)
        },
    )?;
    // Under EXTPROC the end of the file arrives as a byte like any other.
    if is_eof && taken.count == 1 && !taken.more {
        return Ok(Taken { count: 0, more: false, ended: true });
    }
    Ok(taken)
}

impl Discipline {
    /// How to read a stream that has no `ldterm` to say so.
    #[inline]
    pub(super) fn settings_without_ldterm(&self, stream: &LockedTty<'_>) -> Option<ReadSettings> {
        let termios = stream.termios();
        let (min, time) = (termios.key(VMIN), termios.key(VTIME));
        // Zeros from before the pop are more likely left over than meant, and would look like the
        // end of the file.
        if termios.local(ICANON) || (min | time == 0 && !self.is_set_without_ldterm.load(Relaxed)) {
            return None;
        }
        // A frame is enough, however short.
        let min = if stream.is_framed() { min.min(1) } else { min };
        let poll_min = if time == 0 { min } else { 1 };
        Some(ReadSettings { min, time, poll_min, ..ReadSettings::default() })
    }

    /// How long `read` waits. The first call starts its clock.
    #[inline(always)]
    pub(super) fn timing(
        &self,
        stream: &mut LockedTty<'_>,
        read: &mut Progress,
        left: &mut Timeout,
    ) -> ReadTiming {
        *read.timing.get_or_insert_with(|| {
            let settings = stream.head().settings;
            let timing = ReadTiming::of(settings.or_else(|| self.settings_without_ldterm(stream)));
            *left = Timeout::millis(timing.first);
            timing
        })
    }

    /// Whether the input so far is all that a reader will get.
    #[cold]
    fn has_ended(&self) -> bool {
        let mut stream = self.stream.lock_tty();
        !self.turn.is_taken() && stream.head().inbox.is_empty() && !stream.awaits_input()
    }

    /// How a read that finds too little ends, unless it is to wait for more.
    #[inline]
    fn reason_to_stop(
        &self,
        tty: &Tty,
        file: &LocalFile,
        is_nonblocking: bool,
        left: Timeout,
    ) -> Option<Result<bool>> {
        Some(match () {
            () if tty.has(Flag::OtherClosed) && self.has_ended() => Err(EIO),
            () if tty.has_hung_up(file) || tty.has(Flag::HangingUp) || left.is_over() => Ok(false),
            () if is_nonblocking || tty.has(Flag::DisciplineChanging) => Err(EAGAIN),
            () if current!().signal_pending() => Err(ERESTARTSYS),
            () => return None,
        })
    }

    /// Calls `attempt` as input comes, until it says whether the read could go on, or there is a
    /// reason to stop.
    #[inline(always)]
    pub(super) fn await_input(
        &self,
        tty: &Tty,
        file: &LocalFile,
        is_nonblocking: bool,
        mut attempt: impl FnMut(&mut Timeout) -> Result<Option<bool>>,
    ) -> Result<bool> {
        let (mut first, will_sleep) = (true, self.stream.tty_seems_empty() && !is_nonblocking);
        self.host.tty.readers().until_expecting(will_sleep, Timeout::NEVER, |timeout| {
            let mut last_look = None;
            loop {
                if let Some(more) = attempt(timeout)? {
                    return Ok(Some(more));
                }
                let over = self.reason_to_stop(tty, file, is_nonblocking, *timeout);
                if over.is_some() && over == last_look {
                    return over.transpose();
                }
                // Nothing that was sent before the read, or before a close, may be missed. One that
                // goes on to sleep will be woken for it, but need not sleep if it lets that in itself.
                let is_first = core::mem::take(&mut first);
                if over.is_some() || (is_first && tty.has_queued_input() && self.lets_input_in()) {
                    self.host.catch_up.wait(tty)?;
                }
                if over.is_none() {
                    return Ok(None);
                }
                last_look = over;
            }
        })
    }

    /// Makes use of the room that a read has made, and unlocks the stream.
    #[inline(always)]
    pub(super) fn end_read(&self, tty: &Tty, mut stream: LockedTty<'_>) {
        stream.was_read();
        stream.end_read();
        self.refill(tty, stream);
    }

    /// Whether a reader does the work of the core's worker. Echo is better sent in its larger pieces.
    #[inline]
    fn lets_input_in(&self) -> bool {
        !self.host.echoes.load(Relaxed)
    }

    /// Unlocks the stream after a read. Input that waits for room is let in by a reader who is
    /// about to run out. Until then it is left to the core's worker, which takes more at a time.
    #[inline(never)]
    pub(super) fn refill(&self, tty: &Tty, mut stream: LockedTty<'_>) {
        let is_running_out = stream.head().inbox.backlog() <= REFILL_AT;
        if is_running_out && self.lets_input_in() && stream.take_input_room() {
            drop(stream);
            self.host.catch_up.refill(tty);
        }
    }
}
