// SPDX-License-Identifier: GPL-2.0

//! All of a stream but its modules: the queues between them, and the two ends.
//!
//! Positions count from the head. Module N takes its messages from pair N, sends down to level
//! N + 1 and up from level N. The level past the last pair is the bottom's.

use crate::head::Head;
use crate::message::List;
use crate::queue::{BANDS_FLOODED, FLOODED, Lanes};
use crate::sys::{self, Arc, Array};
use crate::{
    BlockPool, Bottom, End, Errno, Flush, HIGH_WATER, Kind, Lane, Message, Needs, Origin, Result,
    Waker, Wakeups,
};
use abi::termios::Termios;
use core::ops::Range;

pub(super) const ORDINARY: u8 = Lane::Ordinary.bit();

/// How long to leave work that lacked memory, or that would not stop, in nanoseconds.
pub const RETRY_AFTER: u64 = 10_000_000;
/// What handling a message costs beside its bytes, in instructions.
pub(super) const MESSAGE_COST: usize = 200;
/// What passing over one in a queue costs.
pub(super) const SEARCH_COST: usize = 32;

/// A module's two queues.
#[derive(Default)]
pub(crate) struct QueuePair {
    pub(crate) up: Lanes,
    pub(crate) down: Lanes,
    pub(crate) deadline: Option<u64>,
    pub(super) needs: Needs,
}

impl QueuePair {
    #[inline]
    pub(super) fn side(&mut self, down: bool) -> &mut Lanes {
        match down {
            true => &mut self.down,
            false => &mut self.up,
        }
    }
}

pub(crate) struct Queues {
    pub(crate) head: Head,
    /// Input that the inbox had no memory for.
    pub(crate) unreceived: Lanes,
    pub(crate) pairs: Array<QueuePair>,
    /// What the bottom has not taken.
    pub(super) output: Lanes,
    pub(crate) bottom: Bottom,
    /// The lanes in which a bottom that is a stream has no room.
    pub(super) far_full: u8,
    pub(crate) termios: Termios,

    /// One bit for each module: it has messages to look at.
    pub(crate) ready: u32,
    /// It has messages that cannot move until there is room.
    pub(super) waiting: u32,
    /// It wants [`crate::Event::Service`] then.
    pub(crate) wants_service: u32,
    /// That event is due.
    pub(crate) service_due: u32,
    /// The level below the lowest module with [`Needs::SLOW`], or 0.
    pub(super) slow_depth: usize,
    /// How many modules at the top have [`Needs::CHECKS`].
    pub(crate) checkers: usize,
    /// A module is leaving, so water marks give way.
    pub(crate) forced: bool,
    /// About how many more instructions this hold of the lock may take.
    pub(crate) budget: usize,
    /// Flushed messages that there has been no budget to free.
    pub(super) discarded: List,

    /// The serial number of the last message that a process has sent.
    pub(super) last_serial: u32,
    /// That of the last one that a module could not send, and why.
    pub(crate) rejected: Option<(u32, Errno)>,

    pub(super) retry_at: Option<u64>,
    pub(super) delayed_until: Option<u64>,
    pub(crate) throttled: bool,
    /// How much of the input that waits in the driver the lowest module has seen.
    pub(crate) looked_ahead: usize,
    /// That input can wait while more than this is unread.
    pub(crate) refill_at: usize,
    pub(crate) wakeups: Wakeups,
    pub(crate) to_wake: Option<Arc<dyn Waker>>,
}

impl Queues {
    pub(super) fn new(bottom: Bottom) -> Self {
        Self {
            head: Head::new(),
            unreceived: Lanes::default(),
            pairs: Array::new(),
            output: Lanes::default(),
            bottom,
            far_full: 0,
            termios: Termios::STANDARD,
            ready: 0,
            waiting: 0,
            wants_service: 0,
            service_due: 0,
            slow_depth: 0,
            checkers: 0,
            forced: false,
            budget: usize::MAX,
            discarded: List::default(),
            last_serial: 0,
            rejected: None,
            retry_at: None,
            delayed_until: None,
            throttled: false,
            looked_ahead: 0,
            refill_at: usize::MAX,
            wakeups: Wakeups::NONE,
            to_wake: None,
        }
    }

    #[inline]
    pub(crate) fn pool(&mut self) -> &mut BlockPool {
        &mut self.head.inbox.pool
    }

    #[inline]
    pub(crate) fn spend(&mut self, cost: usize) {
        self.budget = self.budget.saturating_sub(cost);
    }

    /// Gives every module that is waiting for room another try.
    #[inline]
    pub(super) fn enable_waiting(&mut self) {
        self.service_due |= core::mem::take(&mut self.wants_service);
        self.ready |= core::mem::take(&mut self.waiting) | self.service_due;
    }

    /// Whether the modules' queues are empty, that of a module which is running aside.
    #[inline]
    pub(crate) fn is_still(&self) -> bool {
        self.ready | self.waiting == 0
    }

    #[inline]
    pub(crate) fn retry_later(&mut self) {
        if self.retry_at.is_none() {
            self.retry_at = Some(sys::now().saturating_add(RETRY_AFTER));
            self.wakeups |= Wakeups::DEADLINE;
        }
    }

    #[inline]
    pub(crate) fn is_sensitive(&self) -> bool {
        self.head.settings.is_some_and(|settings| settings.sensitive)
    }

    #[inline]
    fn unless_forced(&self, full: u8) -> u8 {
        if full != 0 && self.forced && full & FLOODED == 0 {
            return if full & BANDS_FLOODED == 0 { 0 } else { Lane::Banded.bit() };
        }
        full
    }

    /// The lanes that cannot be sent up from `level`.
    #[inline]
    pub(crate) fn blocked_up(&self, level: usize) -> u8 {
        self.unless_forced(match self.pairs.get(level.wrapping_sub(1)) {
            Some(pair) => pair.up.full,
            None => self.head.inbox.full() | self.unreceived.occupied,
        })
    }

    /// The lanes that cannot be sent down to `level`.
    #[inline]
    pub(crate) fn blocked_down(&self, level: usize) -> u8 {
        let output = &self.output;
        self.unless_forced(match (self.pairs.get(level), &self.bottom) {
            (Some(pair), _) => pair.down.full,
            // On a line all data shares one lane, so priority is the right to queue deeper in it.
            (None, Bottom::Line(_)) if output.occupied != 0 => {
                let deeper = match output.backlog() / HIGH_WATER {
                    0..2 => 0,
                    2..4 => Lane::Banded.bit(),
                    _ => Lane::Banded.bit() | Lane::Urgent.bit(),
                };
                output.full | (output.occupied & ORDINARY) | deeper
            }
            (None, _) => output.full | self.far_full,
        })
    }

    /// The lanes that are blocked anywhere from `level` to the bottom.
    ///
    /// The edges of a stream look at the whole way, not just the next queue. Otherwise each push
    /// would bring an empty queue to fill, and each pop would force that into the next.
    #[inline(always)]
    pub(crate) fn blocked_below(&self, level: usize) -> u8 {
        match self.is_clear_below() {
            true => 0,
            false => self.gather_blocked_below(level),
        }
    }

    /// Whether nothing is queued on the way down, and nothing is full.
    #[inline(always)]
    pub(super) fn is_clear_below(&self) -> bool {
        self.is_still() && self.output.occupied | self.output.full | self.far_full == 0
    }

    #[inline(never)]
    fn gather_blocked_below(&self, level: usize) -> u8 {
        let between = if self.is_still() { 0..0 } else { level..self.pairs.len() };
        between.fold(self.blocked_down(self.pairs.len()), |full, at| full | self.blocked_down(at))
    }

    /// The lanes that are blocked anywhere from the bottom to the head.
    #[inline]
    pub(super) fn blocked_above(&self) -> u8 {
        let between = if self.is_still() { 0..0 } else { 0..self.pairs.len() };
        between.fold(self.blocked_up(0), |full, at| full | self.blocked_up(at + 1))
    }

    /// How many bytes sent to `level` could leave the stream now.
    #[inline]
    pub(crate) fn room_down(&mut self, level: usize) -> usize {
        if self.blocked_below(level) & ORDINARY != 0 {
            return 0;
        }
        let below = self.pairs.get(level..).unwrap_or_default();
        let queued: usize = below.iter().map(|pair| pair.down.backlog()).sum();
        match self.bottom.driver() {
            // What a process will make of the bytes is unknown, and so is the room that they need.
            Some(driver) if !self.forced && level >= self.slow_depth => {
                driver.room().saturating_sub(queued).min(HIGH_WATER)
            }
            _ => HIGH_WATER,
        }
    }

    /// Sends `message` up from `level`.
    #[inline]
    pub(crate) fn send_up(&mut self, level: usize, message: Message) {
        let above = level.wrapping_sub(1);
        let Some(pair) = self.pairs.get_mut(above) else { return self.reach_head(message) };
        enqueue(&mut pair.up, message, &mut self.budget);
        self.ready |= 1 << above;
    }

    /// Sends `message` down to `level`.
    #[inline]
    pub(crate) fn send_down(&mut self, level: usize, message: Message) {
        let Some(pair) = self.pairs.get_mut(level) else { return self.reach_bottom(message) };
        enqueue(&mut pair.down, message, &mut self.budget);
        self.ready |= 1 << level;
    }

    /// Sends a copy of `bytes` up from `level`, or nothing.
    #[inline(always)]
    pub(crate) fn write_up(&mut self, level: usize, bytes: &[u8], end: End) -> Result {
        if level != 0 || self.unreceived.occupied != 0 {
            return self.send_copy_up(level, bytes, end);
        }
        let from = Origin { time: 0, is_sensitive: self.is_sensitive() };
        self.head.inbox.append(bytes, end, from)?;
        self.wakeups |= Wakeups::INPUT;
        Ok(())
    }

    #[inline(never)]
    fn send_copy_up(&mut self, level: usize, bytes: &[u8], end: End) -> Result {
        let mut block = self.pool().take(bytes.len())?;
        block.bytes.mark_sensitive(self.is_sensitive());
        block.bytes.extend(bytes)?;
        block.end = end;
        self.send_up(level, block);
        Ok(())
    }

    #[inline]
    fn reach_head(&mut self, message: Message) {
        if !message.is_plain() || self.unreceived.occupied != 0 {
            return self.reach_head_slowly(message);
        }
        self.wakeups |= Wakeups::INPUT;
        if let Err(message) = self.head.inbox.push_plain(message) {
            self.await_memory(message);
        }
    }

    #[inline(never)]
    fn reach_head_slowly(&mut self, mut message: Message) {
        if matches!(message.kind, Kind::RxError { .. }) {
            (message.kind, message.end) = (Kind::Data, End::Open);
        }
        match message.kind {
            // These keep their place behind data that is short of memory.
            Kind::Data | Kind::Proto { .. } | Kind::File(_) | Kind::Hangup
                if self.unreceived.occupied != 0 && message.lane() == Lane::Ordinary =>
            {
                self.await_memory(message)
            }
            Kind::Data | Kind::Proto { .. } | Kind::File(_) => {
                let arrival = match message.lane() {
                    Lane::Ordinary => Wakeups::INPUT,
                    Lane::Banded => Wakeups::BAND_INPUT,
                    Lane::Urgent | Lane::Control => Wakeups::URGENT_INPUT,
                };
                let banded = self.head.inbox.ahead.lane(Lane::Banded).messages();
                self.spend(banded * SEARCH_COST);
                match self.head.inbox.push(message) {
                    Ok(()) => self.wakeups |= arrival,
                    Err(message) => self.await_memory(message),
                }
            }
            Kind::Ioctl { id, .. } => self.send_down(0, message.answer(id, Err(Errno::NOTTY))),
            _ => self.wakeups |= self.head.obey(message),
        }
    }

    #[cold]
    fn await_memory(&mut self, message: Message) {
        self.unreceived.push(message);
        self.retry_later();
    }

    /// Tries again to deliver what lacked memory.
    pub(super) fn redeliver(&mut self) {
        let mut unreceived = core::mem::take(&mut self.unreceived);
        while let Some(message) = unreceived.pop(0) {
            self.reach_head(message);
        }
    }

    /// Discards what `flush` names from the queues of the modules in `range`.
    pub(crate) fn flush_pairs(&mut self, range: Range<usize>, flush: Flush) {
        let mut seen = 0;
        for pair in self.pairs.get_mut(range).unwrap_or_default() {
            if flush.read {
                seen += pair.up.flush(flush.band, &mut self.discarded);
            }
            if flush.write {
                seen += pair.down.flush(flush.band, &mut self.discarded);
            }
        }
        self.spend(seen * SEARCH_COST);
        self.free_discarded();
        self.enable_waiting();
    }

    /// The same, from `level` to the bottom.
    pub(crate) fn flush_from(&mut self, level: usize, flush: Flush) {
        if flush.write {
            let seen = self.output.flush(flush.band, &mut self.discarded);
            self.spend(seen * SEARCH_COST);
        }
        self.flush_pairs(level..self.pairs.len(), flush);
    }

    /// Flushes where a flush that rises from `level` ends: the head, or the input of an opaque
    /// module, whose other queue holds bytes that must stay whole. Returns the position below that.
    pub(crate) fn flush_ceiling(&mut self, level: usize, flush: Flush) -> usize {
        let mut above = self.pairs.iter().take(level);
        if let Some(at) = above.rposition(|pair| pair.needs.has(Needs::OPAQUE)) {
            self.flush_pairs(at..at + 1, Flush { write: false, ..flush });
            return at + 1;
        }
        if flush.read {
            let seen = self.head.inbox.flush(flush.band, &mut self.discarded)
                + self.unreceived.flush(flush.band, &mut self.discarded);
            self.spend(seen * SEARCH_COST);
            self.head.was_flushed = true;
            self.wakeups |= Wakeups::FLUSHED | Wakeups::CONSUMED | Wakeups::INPUT_ROOM;
        }
        0
    }

    pub(super) fn free_discarded(&mut self) {
        while let Some(message) = (self.budget > 0).then(|| self.discarded.pop_front()).flatten() {
            self.spend(4 * MESSAGE_COST + message.bytes.len());
        }
    }
}

/// Control messages that are passed on wait for room like any others. Those that a module makes
/// up, in answer to a flood of something else, are dropped when their lane is full.
#[inline]
pub(super) fn overflows(full: u8, message: &Message) -> bool {
    full & Lane::Control.bit() != 0 && message.lane() == Lane::Control
}

#[inline]
pub(super) fn enqueue(lanes: &mut Lanes, message: Message, budget: &mut usize) {
    if message.band != 0 {
        *budget = budget.saturating_sub(lanes.lane(Lane::Banded).messages() * SEARCH_COST);
    }
    if !overflows(lanes.full, &message) {
        lanes.push(message);
    }
}
