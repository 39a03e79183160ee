// SPDX-License-Identifier: GPL-2.0

//! A stream, and the loop that runs its modules.
//!
//! A message that finds its way clear is put straight from module to module. Any other is queued,
//! and [`Stream::run`] moves it as far as it can go. Both happen in the caller's context, without
//! recursion and within a budget, and [`Stream::take_wakeups`] then says whom to wake.

mod bottom;
mod output;
mod queues;
mod stack;
mod top;

use crate::head::Head;
use crate::sys::{self, Arc, Array, Box};
use crate::{
    Bottom, Bytes, Context, Definition, Direction, Event, Lane, Message, Module, Needs, Refused,
    Result, Waker, Wakeups,
};
use abi::termios::Termios;
pub(crate) use queues::Queues;
pub use queues::RETRY_AFTER;
use queues::{MESSAGE_COST, ORDINARY};
pub use stack::Layer;

/// About how many instructions one hold of the lock may spend. The step that ends it can overrun.
const BUDGET: usize = 300_000;
/// A reader has "nearly all" the input when this little is left.
const NEARLY_EMPTY: usize = 128;
/// How long the blocks of a burst are kept for reuse, in nanoseconds.
const POOL_TIME: u64 = 1_000_000_000;

/// What a module is taken to spend on `message` unless it says more.
#[inline]
fn cost(message: &Message) -> usize {
    MESSAGE_COST + 4 * message.bytes.len()
}

pub(crate) struct Pushed {
    module: Box<dyn Module>,
    definition: &'static Definition,
    /// Tells it from the others, whatever becomes of its position.
    id: u32,
    /// As they were last given.
    arguments: Bytes,
}

/// A head, a stack of modules and a [`Bottom`].
pub struct Stream {
    /// From the head down, in step with the pairs of queues.
    slots: Array<Pushed>,
    /// What they need between them.
    needs: Needs,
    /// That of the last to be pushed.
    last_id: u32,
    /// How many passive modules come last.
    passive: usize,
    queues: Queues,
    /// A write found no room.
    writer_waits: bool,
    /// Input was turned away.
    input_waits: bool,
    /// The driver may have input to pull.
    driver_has_input: bool,
    /// The far end has gone, and no memory has yet been found for saying so.
    owes_hangup: bool,
    /// Its work would not end, so the rest is left to the next retry.
    is_paused: bool,
    /// When the pool is to be emptied.
    trim_at: Option<u64>,
    /// The wakeups whose conditions did not hold when last reviewed, and `THROTTLE` if throttled.
    unmet: Wakeups,
    /// What follows a read that leaves little. Few hosts have a use for it.
    when_consumed: Wakeups,
}

impl Stream {
    /// A stream without modules. Its budget has no end until the first [`Self::renew`].
    pub fn new(bottom: Bottom) -> Self {
        Self {
            slots: Array::new(),
            needs: Needs::NONE,
            last_id: 0,
            passive: 0,
            queues: Queues::new(bottom),
            writer_waits: false,
            input_waits: false,
            driver_has_input: false,
            owes_hangup: false,
            is_paused: false,
            trim_at: None,
            unmet: Wakeups::NONE,
            when_consumed: Wakeups::NONE,
        }
    }

    /// The head.
    #[inline]
    pub fn head(&mut self) -> &mut Head {
        &mut self.queues.head
    }

    /// Begins a hold of the lock.
    #[inline]
    pub fn renew(&mut self) {
        self.queues.budget = BUDGET;
    }

    /// Whether this hold has done enough, and may have left work for the next.
    #[inline]
    pub fn is_spent(&self) -> bool {
        self.queues.budget == 0
    }

    /// Leaves work that would not end to the next retry.
    pub fn pause(&mut self) {
        self.is_paused = true;
        self.queues.retry_later();
    }

    /// Whether that retry is still to come.
    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    #[inline]
    fn module(&mut self, at: usize) -> Option<(&mut dyn Module, Context<'_>)> {
        let (above, [Pushed { module, .. }, ..]) = self.slots.split_at_mut_checked(at)? else {
            return None;
        };
        Some((&mut **module, Context::new(&mut self.queues, above)))
    }

    /// Tells `event` to the modules at `positions`.
    fn tell(&mut self, positions: core::ops::Range<usize>, event: Event<'_>) {
        for at in positions {
            if let Some((module, mut cx)) = self.module(at) {
                module.event(event, &mut cx).unwrap_or_else(|_| cx.retry_later());
            }
        }
    }

    /// Sends `message` in from the head if `DOWN`, or else from the bottom. It goes from module to
    /// module while the queues are all empty and each passes on just one. Returns what comes out.
    #[inline(always)]
    fn put_direct<const DOWN: bool>(&mut self, message: Message) -> Option<Message> {
        match self.slots.is_empty() {
            true => Some(message),
            false => {
                self.put_through_modules::<DOWN>(if DOWN { 0 } else { self.slots.len() }, message)
            }
        }
    }

    /// Offers a caller's `bytes` to the module at the edge, which is at `position`. A message that
    /// it makes of them goes on as in [`Self::put_direct`].
    #[inline(always)]
    fn put_bytes<const DOWN: bool>(
        &mut self,
        position: usize,
        bytes: &[u8],
    ) -> Option<Result<usize>> {
        let way = if DOWN { Direction::Down } else { Direction::Up };
        let (level, end) = if DOWN { (position + 1, self.slots.len()) } else { (position, 0) };
        let (module, mut cx) = self.module(position)?;
        cx.direct = (level != end).then_some(way);
        let taken = module.put_bytes(way, bytes, &mut cx);
        match cx.passed.take().and_then(|it| self.put_through_modules::<DOWN>(level, it)) {
            Some(message) if DOWN => self.queues.send_down(end, message),
            Some(message) => self.queues.send_up(end, message),
            None => {}
        }
        taken
    }

    #[inline(never)]
    fn put_through_modules<const DOWN: bool>(
        &mut self,
        mut level: usize,
        mut message: Message,
    ) -> Option<Message> {
        let (queues, depth) = (&mut self.queues, self.slots.len());
        if DOWN {
            queues.last_serial = queues.last_serial.wrapping_add(1);
            message.serial = queues.last_serial;
        }
        let is_clear = match DOWN {
            true => queues.is_clear_below(),
            false => queues.is_still() && queues.blocked_up(0) == 0,
        };
        let cost = cost(&message) * depth;
        if is_clear && cost < queues.budget {
            queues.budget -= cost;
            while self.queues.ready == 0 {
                let at = if DOWN { level } else { level.wrapping_sub(1) };
                let Some((module, mut cx)) = self.module(at) else { return Some(message) };
                cx.direct = Some(if DOWN { Direction::Down } else { Direction::Up });
                let put =
                    if DOWN { module.down(message, &mut cx) } else { module.up(message, &mut cx) };
                if let Err(Refused::Full(refused) | Refused::NoMemory(refused)) = put {
                    cx.settled();
                    message = refused;
                    break;
                }
                (message, level) = (cx.passed.take()?, if DOWN { level + 1 } else { at });
            }
        }
        match DOWN {
            true => self.queues.send_down(level, message),
            false => self.queues.send_up(level, message),
        }
        None
    }

    /// Runs modules until no message can move, or the budget is spent.
    #[inline]
    pub fn run(&mut self) {
        while self.queues.ready != 0 && !self.is_spent() {
            self.run_module(self.queues.ready.trailing_zeros() as usize);
        }
    }

    #[inline(never)]
    fn run_module(&mut self, at: usize) -> Option<()> {
        let bit = 1 << at;
        self.queues.ready &= !bit;
        if self.queues.service_due & bit != 0 {
            self.queues.service_due &= !bit;
            self.tell(at..at + 1, Event::Service);
        }
        self.put_queued::<true>(at, 0)?;
        self.put_queued::<false>(at, 0)?;

        let queues = &mut self.queues;
        queues.spend(MESSAGE_COST);
        let pair = queues.pairs.get_mut(at)?;
        let is_stuck = pair.up.occupied | pair.down.occupied != 0;
        if pair.up.settle() | pair.down.settle() {
            queues.enable_waiting();
        }
        match (is_stuck, queues.budget) {
            (true, 0) => queues.ready |= bit,
            (true, _) => queues.waiting |= bit,
            _ => {}
        }
        Some(())
    }

    /// Gives a module what it will take from one of its queues, outside the `held` lanes.
    #[inline(always)]
    fn put_queued<const DOWN: bool>(&mut self, at: usize, mut held: u8) -> Option<()> {
        let (module, mut cx) = self.module(at)?;
        while cx.queues.pairs.get_mut(at)?.side(DOWN).occupied != 0 && !cx.is_spent() {
            let full = if DOWN { cx.queues.blocked_down(at + 1) } else { cx.queues.blocked_up(at) };
            let Some(message) = cx.queues.pairs.get_mut(at)?.side(DOWN).pop(held | full) else {
                break;
            };
            let cost = cost(&message);
            let put =
                if DOWN { module.down(message, &mut cx) } else { module.up(message, &mut cx) };
            if matches!(put, Err(Refused::NoMemory(_))) {
                cx.queues.retry_later();
            }
            match put {
                Ok(()) => cx.queues.spend(cost),
                Err(Refused::Full(rest) | Refused::NoMemory(rest)) => {
                    held |= cx.queues.pairs.get_mut(at)?.side(DOWN).put_back(rest);
                }
            }
        }
        Some(())
    }

    /// Whether nothing is queued or awaited, so that there is no need to [`Self::settle`].
    #[inline]
    pub fn is_at_rest(&self) -> bool {
        let queues = &self.queues;
        let lanes = queues.output.occupied | queues.unreceived.occupied;
        let full = queues.far_full | queues.head.inbox.full();
        let flags = self.writer_waits | self.driver_has_input | self.is_spent();
        let modules = queues.ready | queues.waiting | queues.wants_service;
        modules | u32::from(lanes | full | u8::from(flags)) == 0 && !self.needs_review()
    }

    #[inline]
    fn needs_review(&self) -> bool {
        let queues = &self.queues;
        queues.wakeups.any(Wakeups::INPUT_ROOM)
            || match queues.throttled {
                true => self.unmet != Wakeups::THROTTLE || self.is_nearly_empty(),
                false => self.unmet != Wakeups::NONE,
            }
    }

    #[inline]
    fn is_nearly_empty(&self) -> bool {
        self.queues.head.inbox.backlog() <= NEARLY_EMPTY
    }

    /// Whether there is work to do when the driver gains room. `watched` says that a writer which
    /// found none relies on [`Wakeups::OUTPUT`].
    #[inline]
    pub fn awaits_driver(&self, watched: bool) -> bool {
        self.unmet.any(Wakeups::WRITABLE)
            || self.queues.wants_service != 0
            || (watched && self.writer_waits)
    }

    /// Who is to be woken since the last call. Call [`Self::settle`] first.
    #[inline(never)]
    pub fn take_wakeups(&mut self) -> Wakeups {
        let full = self.queues.blocked_below(0);
        let input_is_full = !self.can_receive();
        self.queues.throttled &= input_is_full || !self.is_nearly_empty();
        let unmet = Wakeups::OUTPUT.only_if(full & ORDINARY != 0)
            | Wakeups::BAND_OUTPUT.only_if(full & Lane::Banded.bit() != 0)
            | Wakeups::DRAINED.only_if(!self.is_drained())
            | Wakeups::RECEIVED.only_if(self.unmet.any(Wakeups::RECEIVED) && self.is_receiving())
            | Wakeups::THROTTLE.only_if(self.queues.throttled);
        let before = core::mem::replace(&mut self.unmet, unmet);
        let throttles = unmet.without(before).any(Wakeups::THROTTLE);
        let wakeups = self.take_wakeups_at_rest()
            | before.without(unmet)
            | Wakeups::THROTTLE.only_if(throttles);
        if !self.input_waits || input_is_full {
            return wakeups.without(Wakeups::INPUT_ROOM);
        }
        self.input_waits = !wakeups.any(Wakeups::INPUT_ROOM);
        wakeups
    }

    /// Whether [`Self::take_wakeups_at_rest`] would find any.
    #[inline]
    pub fn has_wakeups(&self) -> bool {
        self.queues.wakeups != Wakeups::NONE || self.needs_trim_timer()
    }

    #[inline]
    fn needs_trim_timer(&self) -> bool {
        self.queues.head.inbox.pool.needs_trim && self.trim_at.is_none()
    }

    /// As [`Self::take_wakeups`], if [`Self::is_at_rest`].
    #[inline]
    pub fn take_wakeups_at_rest(&mut self) -> Wakeups {
        if self.needs_trim_timer() {
            self.trim_at = Some(sys::now().saturating_add(POOL_TIME));
            self.queues.wakeups |= Wakeups::DEADLINE;
        }
        core::mem::take(&mut self.queues.wakeups)
    }

    /// Whom a module wants woken once the lock is dropped.
    #[inline]
    pub fn take_waker(&mut self) -> Option<Arc<dyn Waker>> {
        self.queues.to_wake.take()
    }

    /// Notes that input which was turned away may fit now.
    #[inline]
    fn input_may_fit(&mut self) {
        self.queues.enable_waiting();
        if self.input_waits {
            self.queues.wakeups |= Wakeups::INPUT_ROOM;
        }
    }

    /// Whether the far end should be asked to pause.
    pub fn is_throttled(&self) -> bool {
        self.queues.throttled
    }

    /// The terminal's settings. A stream that is no tty has the standard ones until a module
    /// changes them.
    pub fn termios(&self) -> &Termios {
        &self.queues.termios
    }

    /// Gives every module new settings. What waits in the driver stays there until the next read.
    pub fn configure(&mut self, termios: &Termios) {
        (self.queues.termios, self.queues.refill_at) = (*termios, usize::MAX);
        self.tell(0..self.slots.len(), Event::Termios(termios));
        self.queues.enable_waiting();
    }

    /// When [`Self::tick`] is next needed, in nanoseconds on [`sys::now`].
    pub fn deadline(&self) -> Option<u64> {
        let modules = self.queues.pairs.iter().map(|pair| pair.deadline);
        modules.chain([self.queues.retry_at, self.queues.delayed_until]).flatten().min()
    }

    /// When [`Self::tick`] would free the blocks of a burst. No message waits for that.
    pub fn trim_time(&self) -> Option<u64> {
        self.trim_at
    }

    /// Fires the timers that are due.
    pub fn tick(&mut self) {
        let (queues, now) = (&mut self.queues, sys::now());
        let due = |deadline: &mut Option<u64>| deadline.take_if(|at| *at <= now).is_some();
        if due(&mut self.trim_at) {
            queues.head.inbox.trim();
        }
        let mut has_fired = due(&mut queues.delayed_until);
        if due(&mut queues.retry_at) {
            (self.is_paused, has_fired) = (false, true);
            queues.redeliver();
        }
        for (at, pair) in queues.pairs.iter_mut().enumerate() {
            if due(&mut pair.deadline) {
                queues.wants_service |= 1 << at;
                has_fired = true;
            }
        }
        queues.wakeups |= Wakeups::DEADLINE;
        if has_fired {
            self.announce_hangup();
            self.driver_ready();
            self.input_may_fit();
        }
    }
}
