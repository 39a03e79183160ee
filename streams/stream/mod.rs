// SPDX-License-Identifier: GPL-2.0

//! A stream, and the loop that runs its modules.
//!
//! Calls queue messages. [`Stream::run`] then moves them as far as they can go, in the caller's
//! context and without recursion, and [`Stream::take_events`] says whom to wake.

mod bottom;
mod stack;
mod top;

use crate::head::Head;
use crate::plumbing::Plumbing;
use crate::sys::{self, Array, Box};
use crate::{Context, Definition, Driver, Events, Lane, Module};
use abi::termios::Termios;
pub use stack::Layer;

/// A reader has "nearly all" the input when this little is left. The figure is n_tty's.
const NEARLY_EMPTY: usize = 128;
/// Beside the [`Lane::bit`]s in `output_was`: some output was queued.
const UNSENT: u8 = 1 << 7;

struct Slot {
    module: Box<dyn Module>,
    definition: &'static Definition,
}

/// A head, a stack of modules and a driver.
pub struct Stream {
    /// From the head down, in step with the plumbing's pairs.
    slots: Array<Slot>,
    /// How many passive modules come last.
    passive: usize,
    plumbing: Plumbing,
    /// A write found no room.
    writer_waits: bool,
    /// Input was turned away.
    input_waits: bool,
    /// The far end has gone, and no memory has yet been found for saying so.
    owes_hangup: bool,
    // What the last events were worked out from.
    output_was: u8,
    throttled_was: bool,
}

impl Stream {
    /// A stream without modules. With no driver, its output waits for [`Self::cross`] or
    /// [`Self::reflect`].
    pub fn new(driver: Option<Box<dyn Driver>>) -> Self {
        Self {
            slots: Array::new(),
            passive: 0,
            plumbing: Plumbing::new(driver),
            writer_waits: false,
            input_waits: false,
            owes_hangup: false,
            output_was: 0,
            throttled_was: false,
        }
    }

    /// The head.
    #[inline]
    pub fn head(&mut self) -> &mut Head {
        &mut self.plumbing.head
    }

    #[inline]
    fn module(&mut self, at: usize) -> Option<(&mut dyn Module, Context<'_>)> {
        Some((&mut *self.slots.get_mut(at)?.module, Context { plumbing: &mut self.plumbing, at }))
    }

    fn each(&mut self, mut visit: impl FnMut(&mut dyn Module, &mut Context<'_>)) {
        for (at, slot) in self.slots.iter_mut().enumerate() {
            visit(&mut *slot.module, &mut Context { plumbing: &mut self.plumbing, at });
        }
    }

    /// Runs modules until no message can move.
    #[inline]
    pub fn run(&mut self) {
        if self.plumbing.ready != 0 {
            self.run_ready();
        }
    }

    #[inline(never)]
    fn run_ready(&mut self) {
        while self.plumbing.ready != 0 {
            self.run_module(self.plumbing.ready.trailing_zeros() as usize);
        }
    }

    #[inline(always)]
    fn run_module(&mut self, at: usize) -> Option<()> {
        let bit = 1 << at;
        let serve = self.plumbing.service_due & bit != 0;
        self.plumbing.ready &= !bit;
        self.plumbing.service_due &= !bit;
        let (module, mut cx) = self.module(at)?;
        if serve {
            module.service(&mut cx);
        }

        let mut held = 0;
        while cx.plumbing.pairs.get(at)?.down.occupied != 0 {
            let blocked = held | cx.plumbing.blocked_down(at + 1);
            let Some(message) = cx.plumbing.pairs.get_mut(at)?.down.pop(blocked) else { break };
            if let Err(message) = module.down(message, &mut cx) {
                held |= cx.plumbing.pairs.get_mut(at)?.down.put_back(message);
            }
        }
        held = 0;
        while cx.plumbing.pairs.get(at)?.up.occupied != 0 {
            let blocked = held | cx.plumbing.blocked_up(at);
            let Some(message) = cx.plumbing.pairs.get_mut(at)?.up.pop(blocked) else { break };
            if let Err(message) = module.up(message, &mut cx) {
                held |= cx.plumbing.pairs.get_mut(at)?.up.put_back(message);
            }
        }

        let pair = cx.plumbing.pairs.get_mut(at)?;
        let (stuck, drained) =
            (pair.up.occupied | pair.down.occupied, pair.up.settle() | pair.down.settle());
        if drained {
            cx.plumbing.enable_waiting();
        }
        if stuck != 0 {
            cx.plumbing.waiting |= bit;
        }
        Some(())
    }

    /// Tries again whatever was waiting for room, in the driver or anywhere else.
    pub fn back_enable(&mut self) {
        self.plumbing.transmit();
        self.plumbing.enable_waiting();
        if core::mem::take(&mut self.writer_waits) {
            self.plumbing.events |= Events::OUTPUT;
        }
    }

    /// Whether [`Self::back_enable`] has work to do when the driver gains room. `watched` says that
    /// a writer which found none relies on [`Events::OUTPUT`].
    #[inline]
    pub fn awaits_driver(&self, watched: bool) -> bool {
        self.output_was != 0 || self.plumbing.wants_service != 0 || (watched && self.writer_waits)
    }

    /// Whether nothing is queued or waiting, so that there is no need to run the stream.
    #[inline]
    pub fn is_at_rest(&self) -> bool {
        let plumbing = &self.plumbing;
        plumbing.ready | plumbing.waiting | plumbing.wants_service == 0
            && plumbing.bottom.occupied | self.output_was == 0
            && !(self.writer_waits | self.input_waits | plumbing.throttled | self.throttled_was)
    }

    /// Whether a stream at rest has anything for [`Self::take_events`].
    #[inline]
    pub fn has_events(&self) -> bool {
        self.plumbing.events != Events::NONE
    }

    /// What has happened since the last call. Call [`Self::run`] first.
    #[inline]
    pub fn take_events(&mut self) -> Events {
        let plumbing = &self.plumbing;
        let queued = plumbing.waiting != 0 || plumbing.bottom.occupied | plumbing.far_full != 0;
        if queued
            || self.output_was != 0
            || plumbing.throttled
            || self.throttled_was
            || self.input_waits
        {
            self.review_flow();
        }
        core::mem::take(&mut self.plumbing.events)
    }

    #[inline(never)]
    fn review_flow(&mut self) {
        let output = self.plumbing.blocked_below(0) | if self.is_drained() { 0 } else { UNSENT };
        let freed = core::mem::replace(&mut self.output_was, output) & !output;
        let plumbing = &mut self.plumbing;
        for (bit, event) in [
            (Lane::Ordinary.bit(), Events::OUTPUT),
            (Lane::Banded.bit(), Events::BAND_OUTPUT),
            (UNSENT, Events::DRAINED),
        ] {
            if freed & bit != 0 {
                plumbing.events |= event;
            }
        }

        let blocked = plumbing.blocked_above(self.slots.len()) & Lane::Ordinary.bit() != 0;
        if !self.input_waits || blocked {
            plumbing.events = plumbing.events.without(Events::INPUT_ROOM);
        } else if plumbing.events.any(Events::INPUT_ROOM) {
            self.input_waits = false;
        }
        plumbing.throttled &= blocked || plumbing.head.inbox.backlog() > NEARLY_EMPTY;
        if core::mem::replace(&mut self.throttled_was, plumbing.throttled) != plumbing.throttled {
            plumbing.events |= Events::THROTTLE;
        }
    }

    /// Notes that input which was turned away may fit now.
    #[inline]
    fn input_may_fit(&mut self) {
        self.plumbing.enable_waiting();
        if self.input_waits {
            self.plumbing.events |= Events::INPUT_ROOM;
        }
    }

    /// Whether the far end should be asked to pause.
    pub fn is_throttled(&self) -> bool {
        self.plumbing.throttled
    }

    /// The terminal's settings. A stream that is no tty has the standard ones until `ldterm` is
    /// given others.
    pub fn termios(&self) -> &Termios {
        &self.plumbing.termios
    }

    /// Gives every module new settings.
    pub fn configure(&mut self, termios: &Termios) {
        self.plumbing.termios = *termios;
        self.each(|module, cx| module.configure(termios, cx));
        self.input_may_fit();
    }

    /// When [`Self::tick`] is next needed, in nanoseconds on [`sys::now`].
    pub fn deadline(&self) -> Option<u64> {
        let modules = self.plumbing.pairs.iter().map(|pair| pair.deadline);
        modules.chain([self.plumbing.retry_at, self.plumbing.paused_until]).flatten().min()
    }

    /// Fires the timers that are due.
    pub fn tick(&mut self) {
        let now = sys::now();
        let due = |deadline: &mut Option<u64>| deadline.take_if(|at| *at <= now).is_some();
        self.each(|module, cx| {
            if cx.plumbing.pairs.get_mut(cx.at).is_some_and(|pair| due(&mut pair.deadline)) {
                module.timeout(cx);
            }
        });
        if due(&mut self.plumbing.retry_at) | due(&mut self.plumbing.paused_until) {
            self.plumbing.redeliver();
            self.announce_hangup();
            self.back_enable();
            self.input_may_fit();
        }
        self.plumbing.events |= Events::DEADLINE;
    }
}
