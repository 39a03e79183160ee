// SPDX-License-Identifier: GPL-2.0

//! `read` on a tty: in the core's steps, or at once through a stream descriptor.

use super::Discipline;
use abi::head::MAX_DATA;
use abi::termios::{ICANON, VMIN, VTIME};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::fs::LocalFile;
use kernel::iov::IovIterDest;
use kernel::{current, prelude::*};
use kernel_ext::claim::Claimed;
use kernel_ext::file::FileExt;
use kernel_ext::tty::ldisc::{STEP, Step};
use kernel_ext::tty::{Flag, Tty};
use kernel_ext::user::{FaultIn, NoFaultDest};
use kernel_ext::wait::Timeout;
use streams::head::{Head, Loan, Taken};
use streams::linux::LockedTty;
use streams::{Errno, ReadSettings, ReadTiming};

/// For fewer bytes than this, a loan costs more than the locking that it saves.
const LEAST_LOAN: usize = 2 * STEP;

/// Keeps other readers out between the steps of one read, so that each gets a whole line or run of
/// VMIN bytes. It changes hands only under the stream's lock.
#[derive(Default)]
pub(super) struct Turn {
    taken: AtomicBool,
    wanted: AtomicBool,
    /// What the next steps of that read take.
    loan: Claimed<Option<Loan>>,
}

impl Turn {
    /// Whether somebody has it. If so, the readers are woken when it ends.
    #[inline]
    fn must_wait(&self, _: &LockedTty<'_>) -> bool {
        let is_taken = self.taken.load(Relaxed);
        if is_taken {
            self.wanted.store(true, Relaxed);
        }
        is_taken
    }

    /// Takes it, or keeps it, for a read that has more steps to come.
    #[inline(always)]
    fn keep(&self, head: &mut Head) {
        self.taken.store(true, Relaxed);
        if head.inbox.can_lend(LEAST_LOAN) {
            self.loan.try_with(|loan| head.inbox.lend().map(|it| _ = loan.insert(it)));
        }
    }

    #[inline(always)]
    fn give_back(&self, stream: &mut LockedTty<'_>) {
        if let Some(loan) = self.loan.try_with(Option::take) {
            stream.take_back(loan);
        }
    }
}

/// How far a read has got.
#[derive(Default)]
struct Progress {
    count: usize,
    /// Fixed when the read begins.
    timing: Option<ReadTiming>,
}

impl Progress {
    /// Whether it has begun on a run of VMIN bytes.
    #[inline]
    fn is_gathering(&self) -> bool {
        self.count > 0 && self.timing.is_some_and(|timing| timing.enough > 1)
    }
}

/// Gives `sink` up to `limit` bytes.
#[inline(always)]
fn take(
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

#[inline(never)]
fn take_into(head: &mut Head, mut rest: &mut [u8], begun: bool) -> streams::Result<Taken> {
    take(
        head,
        rest.len(),
        begun,
        #[inline(always)]
        |bytes| {
            let split = core::mem::take(&mut rest).split_at_mut_checked(bytes.len());
            let Some((to, after)) = split else { return false };
            to.copy_from_slice(bytes);
            rest = after;
            true
        },
    )
}

/// Whether every byte is only data.
#[inline(always)]
fn is_plain(head: &Head) -> bool {
    head.settings.is_none_or(|it| it.eof.is_none())
}

#[inline(always)]
fn take_step(head: &mut Head, buffer: &mut [u8], begun: bool) -> streams::Result<Taken> {
    let first = if is_plain(head) { head.read_first(buffer) } else { None };
    first.map_or_else(|| take_into(head, buffer, begun), Ok)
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
    fn timing(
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
        !self.turn.taken.load(Relaxed) && stream.head().inbox.is_empty() && !stream.awaits_input()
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
    fn await_input(
        &self,
        tty: &Tty,
        file: &LocalFile,
        is_nonblocking: bool,
        mut attempt: impl FnMut(&mut Timeout) -> Result<Option<bool>>,
    ) -> Result<bool> {
        let (mut first, will_sleep) = (true, self.stream.seems_empty() && !is_nonblocking);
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
                // Nothing that was sent before the read, or before a close, may be missed. A worker
                // that is running will wake this reader, and is often the one that it has preempted.
                if over.is_some() || (core::mem::take(&mut first) && tty.has_queued_input()) {
                    self.host.catch_up.wait(tty)?;
                }
                if over.is_none() {
                    return Ok(None);
                }
                last_look = over;
            }
        })
    }

    /// A stream descriptor's read. `file` is the tty's.
    #[inline]
    pub(super) fn read_at_once(
        &self,
        tty: &Tty,
        file: &LocalFile,
        is_nonblocking: bool,
        to: &mut IovIterDest<'_>,
    ) -> Result<usize> {
        tty.check_read(file)?;
        let (wanted, mut read, mut fault_in) = (to.len(), Progress::default(), FaultIn::default());
        if wanted == 0 {
            return Ok(0);
        }
        let result = self.await_input(tty, file, is_nonblocking, |timeout| {
            loop {
                let mut stream = self.stream.enter_tty()?;
                stream.check_readable()?;
                let timing = self.timing(&mut stream, &mut read, timeout);
                if self.turn.must_wait(&stream) || stream.head().inbox.is_empty() {
                    return Ok(None);
                }
                let (mut dest, begun) = (NoFaultDest::new(to), read.count > 0);
                let sink = |bytes: &[u8]| dest.write(bytes) == bytes.len();
                let taken = match take(stream.head(), wanted - read.count, begun, sink) {
                    Err(Errno::FAULT) => {
                        let len = stream.head().inbox.backlog().max(MAX_DATA);
                        drop(stream);
                        fault_in.iter(dest, len)?;
                        continue;
                    }
                    taken => taken?,
                };
                dest.commit(taken.count);
                read.count += taken.count;
                if taken.more {
                    stream.finish_read();
                }
                stream.was_read();
                stream.end_read();
                if taken.count > 0 {
                    *timeout = Timeout::millis(timing.between);
                }
                return Ok(
                    (taken.ended || read.count >= timing.enough.min(wanted)).then_some(false)
                );
            }
        });
        result
            .map(|_| read.count)
            .or_else(|error| (read.count > 0).then_some(read.count).ok_or(error))
    }

    /// Takes what input there is. Returns `Some` when the step is over, with whether more can follow.
    #[inline(always)]
    fn try_first_step(
        &self,
        tty: &Tty,
        buffer: &mut [u8],
        read: &mut Progress,
        timeout: &mut Timeout,
    ) -> Result<Option<bool>> {
        let packet = tty.is_packet_mode();
        if packet && tty.packet_status(false) != 0 {
            if let (0, Some(first)) = (read.count, buffer.first_mut()) {
                (*first, read.count) = (tty.packet_status(true), 1);
            }
            return Ok(Some(false));
        }
        let mut stream = self.stream.enter_tty()?;
        stream.check_readable()?;
        let timing = self.timing(&mut stream, read, timeout);
        if (!read.is_gathering() && self.turn.must_wait(&stream)) || stream.head().inbox.is_empty()
        {
            return Ok(None);
        }

        stream.head().was_flushed = false;
        let begun = read.count > 0;
        if let (true, false, Some(first)) = (packet, begun, buffer.first_mut()) {
            (*first, read.count) = (0, 1);
        }
        let room = buffer.get_mut(read.count..).unwrap_or_default();
        let taken = take_step(stream.head(), room, begun)?;
        read.count += taken.count;
        let enough = read.count >= timing.enough;
        if enough && taken.more {
            self.turn.keep(stream.head());
            return Ok(Some(true));
        }
        // Input that waits for room is let in once, when the read is over.
        stream.was_read();
        stream.end_read();
        if enough || taken.ended || read.count == buffer.len() {
            self.turn.taken.store(read.is_gathering(), Relaxed);
            return Ok(Some(false));
        }
        if taken.count > 0 {
            self.turn.taken.store(true, Relaxed);
            *timeout = Timeout::millis(timing.between);
        }
        Ok(None)
    }

    #[inline(always)]
    pub(super) fn first_step(
        &self,
        tty: &Tty,
        file: &LocalFile,
        buffer: &mut [u8],
    ) -> Result<Step> {
        tty.check_read(file)?;
        if buffer.is_empty() {
            return Ok(Step { count: 0, more: false });
        }
        if tty.is_packet_mode() || self.stream.seems_empty() {
            return self.await_first_step(tty, file, buffer);
        }
        // Input that is there needs no clock, unless VMIN asks for more.
        let mut locked = self.stream.lock_head()?;
        let step = locked.stream().and_then(
            #[inline(always)]
            |stream| {
                let min = stream.termios().key(VMIN);
                let head = stream.head();
                let is_free = !self.turn.taken.load(Relaxed) && head.read_error.is_none();
                if !is_free || !is_plain(head) || head.settings.map_or(min, |it| it.min) > 1 {
                    return None;
                }
                let Taken { count, more, .. } = head.read_first(buffer)?;
                if more {
                    head.was_flushed = false;
                    self.turn.keep(head);
                }
                Some(Step { count, more })
            },
        );
        let Some(step) = step else {
            drop(locked);
            return self.await_first_step(tty, file, buffer);
        };
        if !step.more {
            let mut stream = locked.into_locked();
            stream.was_read();
            stream.end_read();
        }
        Ok(step)
    }

    #[inline(never)]
    fn await_first_step(&self, tty: &Tty, file: &LocalFile, buffer: &mut [u8]) -> Result<Step> {
        let mut read = Progress::default();
        let more = self.await_input(
            tty,
            file,
            file.is_nonblocking(),
            #[inline(always)]
            |timeout| self.try_first_step(tty, buffer, &mut read, timeout),
        );
        if read.is_gathering() && more != Ok(true) {
            self.end_turn(&self.stream.lock_tty());
        }
        match more {
            Err(error) if read.count == 0 => Err(error),
            more => Ok(Step { count: read.count, more: more.unwrap_or(false) }),
        }
    }

    #[inline(always)]
    pub(super) fn step_on_loan(&self, buffer: &mut [u8; STEP]) -> bool {
        self.turn.loan.try_with(|loan| loan.as_mut()?.read(buffer)).is_some()
    }

    #[inline(always)]
    pub(super) fn later_step(&self, buffer: &mut [u8]) -> Step {
        let mut stream = self.stream.lock_tty();
        self.turn.give_back(&mut stream);
        // What was typed after a flush is no part of the line that this read began.
        let Taken { count, more, .. } = match stream.head().was_flushed {
            true => Taken::NOTHING,
            false => take_step(stream.head(), buffer, true).unwrap_or(Taken::NOTHING),
        };
        if count > 0 && more {
            self.turn.keep(stream.head());
            return Step { count, more };
        }
        if more {
            stream.finish_read();
        }
        stream.was_read();
        stream.end_read();
        self.end_turn(&stream);
        Step { count, more: false }
    }

    #[inline]
    fn end_turn(&self, _: &LockedTty<'_>) {
        self.turn.taken.store(false, Relaxed);
        if self.turn.wanted.load(Relaxed) {
            self.turn.wanted.store(false, Relaxed);
            self.host.tty.readers().wake(0);
        }
    }
}
