// SPDX-License-Identifier: GPL-2.0

//! Putting modules on a stream and taking them off, while data flows.

use super::queues::QueuePair;
use super::{Pushed, Stream};
use crate::{
    Arguments, Bytes, Context, Definition, Errno, Event, Module, Needs, Open, Result, Wakeups,
};
use abi::head::MAX_MODULES;

/// A module as `sluice status` sees it.
#[allow(missing_docs)]
pub struct Layer<'a> {
    pub name: &'static str,
    /// As they were last given. [`Module::arguments`] may know better.
    pub arguments: &'a [u8],
    pub queued_up: usize,
    pub queued_down: usize,
    pub module: &'a dyn Module,
}

impl Pushed {
    /// What `modules` leave of a `frame` that passes them on its way up.
    #[inline(always)]
    pub(crate) fn check<'a>(
        modules: &mut [Self],
        frame: &'a [u8],
        is_timed: bool,
    ) -> Option<&'a [u8]> {
        let Some((lowest, rest)) = modules.split_last_mut() else { return Some(frame) };
        let frame = lowest.module.check(frame, is_timed)?;
        rest.iter_mut().try_rfold(frame, |frame, it| it.module.check(frame, false))
    }

    fn set_arguments(&mut self, arguments: &mut Arguments<'_>) -> Result {
        let mut text = Bytes::new();
        text.extend(arguments.text())?;
        self.module.set_arguments(arguments).map(|()| self.arguments = text)
    }
}

impl Stream {
    /// The modules' names, from the head down.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &'static str> + '_ {
        self.slots.iter().map(|slot| slot.definition.name)
    }

    /// A number for each of them that stays with it.
    pub fn ids(&self) -> impl Iterator<Item = u32> + '_ {
        self.slots.iter().map(|slot| slot.id)
    }

    /// The module at `position`.
    pub fn layer(&self, position: usize) -> Option<Layer<'_>> {
        let (slot, pair) = self.slots.get(position).zip(self.queues.pairs.get(position))?;
        Some(Layer {
            name: slot.definition.name,
            arguments: &slot.arguments,
            queued_up: pair.up.bytes(),
            queued_down: pair.down.bytes(),
            module: &*slot.module,
        })
    }

    /// The module at `position`, if it is a `T`.
    pub fn module_as<T: 'static>(&mut self, position: usize) -> Option<&mut T> {
        (*self.slots.get_mut(position)?.module).as_any().downcast_mut()
    }

    /// Lets somebody outside the stream `work` on that module, which then gets what it has refused.
    #[inline]
    pub fn with_module<T: 'static, R>(
        &mut self,
        position: usize,
        work: impl FnOnce(&mut T, &mut Context<'_>) -> R,
    ) -> Option<R> {
        let (module, mut cx) = self.module(position)?;
        // Before the work, so that a wait which that asks for is not ended by it.
        cx.queues.enable_waiting();
        let value = work(module.as_any().downcast_mut()?, &mut cx);
        self.queues.wakeups |= Wakeups::INPUT_ROOM.only_if(self.input_waits);
        Some(value)
    }

    /// Whether a module has [`Needs::SLOW`].
    #[inline]
    pub fn is_slow(&self) -> bool {
        self.needs.has(Needs::SLOW)
    }

    /// Whether a module treats each write as a unit.
    #[inline]
    pub fn is_framed(&self) -> bool {
        self.needs.has(Needs::FRAMED)
    }

    /// Puts a module next to the head, with no arguments.
    pub fn push(&mut self, definition: &'static Definition) -> Result {
        self.insert(0, definition, &mut Arguments::default(), Open::default())
    }

    /// Opens a module and puts it at `position`, where 0 is next to the head.
    pub fn insert(
        &mut self,
        position: usize,
        definition: &'static Definition,
        arguments: &mut Arguments<'_>,
        mut open: Open,
    ) -> Result {
        if position > self.slots.len() || self.slots.len() >= MAX_MODULES {
            return Err(Errno::INVAL);
        }
        self.run();
        open.on_tty = self.queues.bottom.tty().is_some();
        let module = (definition.open)(&mut open)?;
        self.last_id = self.last_id.wrapping_add(1);
        let mut slot = Pushed { module, definition, id: self.last_id, arguments: Bytes::new() };
        slot.set_arguments(arguments)?;
        self.slots.reserve(1)?;
        self.queues.pairs.reserve(1)?;
        if let Some(driver) = self.queues.bottom.driver() {
            driver.configure(self.needs.and(definition.needs))?;
        }
        self.slots.insert(position, slot)?;
        let pair = QueuePair { needs: definition.needs, ..QueuePair::default() };
        self.queues.pairs.insert(position, pair)?;
        self.start_module(position);
        Ok(())
    }

    /// Gives the module at `position` other arguments. It keeps what it holds, and its counters.
    pub fn set_arguments(&mut self, position: usize, arguments: &mut Arguments<'_>) -> Result {
        self.run();
        self.slots.get_mut(position).ok_or(Errno::INVAL)?.set_arguments(arguments)?;
        self.start_module(position);
        Ok(())
    }

    fn start_module(&mut self, position: usize) {
        self.renumber();
        let termios = self.queues.termios;
        self.tell(position..position + 1, Event::Termios(&termios));
    }

    /// Takes out the module at `position`, once it has handed on what it holds. EAGAIN means that
    /// the budget was spent first, and EBUSY that it waits for a process.
    pub fn remove(&mut self, position: usize) -> Result {
        if position >= self.slots.len() {
            return Err(Errno::INVAL);
        }
        self.queues.forced = true;
        let closed = self.close_module(position);
        self.queues.forced = false;
        closed.map(|()| self.drop_module(position))
    }

    fn close_module(&mut self, position: usize) -> Result {
        self.queues.service_due |= 1 << position;
        self.run_module(position);
        let pair = self.queues.pairs.get(position).ok_or(Errno::INVAL)?;
        if pair.up.occupied | pair.down.occupied != 0 {
            let cause = if pair.needs.has(Needs::SLOW) { Errno::BUSY } else { Errno::NOSR };
            return Err(if self.is_spent() { Errno::AGAIN } else { cause });
        }
        let (module, mut cx) = self.module(position).ok_or(Errno::INVAL)?;
        module.event(Event::Close, &mut cx)
    }

    /// Takes out the module at `position`, and loses what it holds.
    pub fn drop_module(&mut self, position: usize) {
        self.slots.remove(position);
        self.queues.pairs.remove(position);
        // Any other that has failed says so again at its service.
        if self.queues.head.has_failed_module {
            self.queues.head.fail(None, None);
        }
        self.renumber();
        if let Some(driver) = self.queues.bottom.driver() {
            let _ = driver.configure(self.needs);
        }
        // Another terminal module may have to speak for the head again.
        let termios = self.queues.termios;
        self.configure(&termios);
    }

    /// The masks that name modules by position are out of date, so everybody gets a turn.
    fn renumber(&mut self) {
        let queues = &mut self.queues;
        let needs = || queues.pairs.iter().map(|pair| pair.needs);
        self.passive = needs().rev().take_while(|needs| needs.has(Needs::PASSIVE)).count();
        self.needs = needs().fold(Needs::NONE, Needs::and);
        queues.checkers = needs().take_while(|needs| needs.has(Needs::CHECKS)).count();
        queues.slow_depth = needs().rposition(|it| it.has(Needs::SLOW)).map_or(0, |at| at + 1);
        let everybody = ((1u64 << self.slots.len()) - 1) as u32;
        (queues.ready, queues.service_due) = (everybody, everybody);
        (queues.waiting, queues.wants_service, queues.refill_at) = (0, 0, usize::MAX);
        queues.wakeups |= Wakeups::CHANGE | Wakeups::DEADLINE;
        self.input_may_fit();
    }
}
