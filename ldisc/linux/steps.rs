// SPDX-License-Identifier: GPL-2.0

//! `read` on a tty's own descriptor, which the core makes in steps of 64 bytes.

use super::Discipline;
use super::read::{Progress, take};
use abi::termios::VMIN;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::fs::LocalFile;
use kernel::prelude::*;
use kernel_ext::file::FileExt;
use kernel_ext::tty::Tty;
use kernel_ext::tty::ldisc::{self, STEP};
use kernel_ext::wait::Timeout;
use streams::head::{Head, Loan, Taken};
use streams::linux::LockedTty;
use streams::sys::Box;
use streams::{ReadTiming, Stream};

pub(super) type Step = ldisc::Step<Box<Loan>>;

/// For fewer bytes than this, a loan costs more than the locking that it saves.
const LEAST_LOAN: usize = 2 * STEP;

/// Keeps other readers out between the steps of one read, so that each gets a whole line or run of
/// VMIN bytes. It changes hands only under the stream's lock.
#[derive(Default)]
pub(super) struct Turn {
    taken: AtomicBool,
    wanted: AtomicBool,
}

impl Turn {
    /// Whether somebody has it.
    #[inline]
    pub(super) fn is_taken(&self) -> bool {
        self.taken.load(Relaxed)
    }

    /// The same. If so, the readers are woken when it ends.
    #[inline]
    pub(super) fn must_wait(&self, _: &LockedTty<'_>) -> bool {
        let is_taken = self.is_taken();
        if is_taken {
            self.wanted.store(true, Relaxed);
        }
        is_taken
    }

    /// Takes it, or keeps it, for a read that has more steps to come. Returns what those can take.
    #[inline(always)]
    fn keep(&self, head: &mut Head) -> Option<Box<Loan>> {
        self.taken.store(true, Relaxed);
        head.inbox.lend(LEAST_LOAN)
    }
}

/// Whether a read is a simple one.
enum Simple {
    Done(Step),
    /// It is, and there is no input yet.
    Waits,
    No,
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
    /// Takes what input there is. Returns `Some` when the step is over, with whether more can follow.
    #[inline(never)]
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
            read.loan = self.turn.keep(stream.head());
            return Ok(Some(true));
        }
        let is_over = enough || taken.ended || read.count == buffer.len();
        if is_over {
            self.turn.taken.store(read.is_gathering(), Relaxed);
        } else if taken.count > 0 {
            self.turn.taken.store(true, Relaxed);
            *timeout = Timeout::millis(timing.between);
        }
        self.end_read(tty, stream);
        Ok(is_over.then_some(false))
    }

    /// The first step of most reads, which take any input and have no timer.
    #[inline(always)]
    fn try_simple_step(&self, tty: &Tty, buffer: &mut [u8]) -> Result<Simple> {
        let mut locked = self.stream.lock_head_killable()?;
        if locked.is_linked() || tty.is_packet_mode() {
            return Ok(Simple::No);
        }
        let min = locked.stream().termios().key(VMIN);
        let head = locked.stream().head();
        let is_free = !self.turn.is_taken() && head.read_error.is_none();
        let min = head.settings.map_or(min, |it| it.min);
        if !is_free || !is_plain(head) || min > 1 {
            return Ok(Simple::No);
        }
        let Some(Taken { count, more, .. }) = head.read_first(buffer) else {
            return Ok(if min == 1 && head.inbox.is_empty() { Simple::Waits } else { Simple::No });
        };
        if more {
            head.was_flushed = false;
            return Ok(Simple::Done(Step { count, more, loan: self.turn.keep(head) }));
        }
        if let Some(stream) = locked.end_read() {
            self.refill(tty, stream);
        }
        Ok(Simple::Done(Step::last(count)))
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
            return Ok(Step::last(0));
        }
        if !self.stream.tty_seems_empty() {
            if let Simple::Done(step) = self.try_simple_step(tty, buffer)? {
                return Ok(step);
            }
        }
        self.await_first_step(tty, file, buffer)
    }

    #[inline(never)]
    fn await_first_step(&self, tty: &Tty, file: &LocalFile, buffer: &mut [u8]) -> Result<Step> {
        let (mut read, mut is_simple) = (Progress::default(), true);
        let more = self.await_input(
            tty,
            file,
            file.is_nonblocking(),
            #[inline(always)]
            |timeout| {
                if is_simple {
                    match self.try_simple_step(tty, buffer)? {
                        Simple::Done(step) => {
                            (read.count, read.loan) = (step.count, step.loan);
                            return Ok(Some(step.more));
                        }
                        // It keeps to this, whatever the settings become.
                        Simple::Waits => {
                            read.timing = Some(ReadTiming::of(None));
                            return Ok(None);
                        }
                        Simple::No => is_simple = false,
                    }
                }
                self.try_first_step(tty, buffer, &mut read, timeout)
            },
        );
        if read.is_gathering() && more != Ok(true) {
            self.end_turn(&self.stream.lock_tty());
        }
        match more {
            Err(error) if read.count == 0 => Err(error),
            more => Ok(Step { count: read.count, more: more.unwrap_or(false), loan: read.loan }),
        }
    }

    #[inline(always)]
    pub(super) fn later_step(&self, tty: &Tty, loan: Option<Box<Loan>>, buffer: &mut [u8]) -> Step {
        let mut locked = self.stream.lock_head();
        let stream = locked.stream();
        if let Some(loan) = loan {
            stream.take_back(loan);
        }
        // What was typed after a flush is no part of the line that this read began.
        let Taken { count, more, .. } = match stream.head().was_flushed {
            true => Taken::NOTHING,
            false => take_step(stream.head(), buffer, true).unwrap_or(Taken::NOTHING),
        };
        if count > 0 && more {
            return Step { count, more, loan: self.turn.keep(stream.head()) };
        }
        if more {
            stream.finish_read();
        }
        self.end_turn(stream);
        if let Some(stream) = locked.end_read() {
            self.refill(tty, stream);
        }
        Step::last(count)
    }

    /// The stream is only proof of its lock.
    #[inline]
    fn end_turn(&self, _: &Stream) {
        self.turn.taken.store(false, Relaxed);
        if self.turn.wanted.load(Relaxed) {
            self.turn.wanted.store(false, Relaxed);
            self.host.tty.readers().wake(0);
        }
    }
}
