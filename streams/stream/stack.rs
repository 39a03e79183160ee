// SPDX-License-Identifier: GPL-2.0

//! Putting modules on a stream and taking them off, while data flows.

use super::{Slot, Stream};
use crate::plumbing::Pair;
use crate::{Definition, Errno, Events, Module, Result};
use abi::head::MAX_MODULES;

/// A module as `sluice status` sees it.
#[allow(missing_docs)]
pub struct Layer<'a> {
    pub name: &'static str,
    pub queued_up: usize,
    pub queued_down: usize,
    pub module: &'a dyn Module,
}

impl Stream {
    /// The modules' names, from the head down.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &'static str> + '_ {
        self.slots.iter().map(|slot| slot.definition.name)
    }

    /// The module at `position`.
    pub fn layer(&self, position: usize) -> Option<Layer<'_>> {
        let (slot, pair) = self.slots.get(position).zip(self.plumbing.pairs.get(position))?;
        Some(Layer {
            name: slot.definition.name,
            queued_up: pair.up.bytes(),
            queued_down: pair.down.bytes(),
            module: &*slot.module,
        })
    }

    /// The module at `position`, if it is a `T` that lets itself be found.
    pub fn module_as<T: 'static>(&mut self, position: usize) -> Option<&mut T> {
        self.slots.get_mut(position)?.module.as_any()?.downcast_mut()
    }

    /// Whether a module treats each write as a unit.
    #[inline]
    pub fn is_framed(&self) -> bool {
        self.framed
    }

    /// Puts a new module at `position`, where 0 is next to the head.
    pub fn insert(&mut self, position: usize, definition: &'static Definition) -> Result {
        if position > self.slots.len() || self.slots.len() >= MAX_MODULES {
            return Err(Errno::INVAL);
        }
        self.run();
        self.plumbing.pairs.reserve(1)?;
        self.slots.insert(position, Slot { module: (definition.open)()?, definition })?;
        self.plumbing
            .pairs
            .insert(position, Pair { opaque: definition.opaque, ..Pair::default() })?;
        self.renumber();
        let termios = self.plumbing.termios;
        if let Some((module, mut cx)) = self.module(position) {
            module.configure(&termios, &mut cx);
        }
        Ok(())
    }

    /// Takes out the module at `position`, once it has handed on what it holds.
    pub fn remove(&mut self, position: usize) -> Result {
        if position >= self.slots.len() {
            return Err(Errno::INVAL);
        }
        self.run();
        self.plumbing.forced = true;
        let emptied = self.empty_out(position);
        self.plumbing.forced = false;
        emptied?;

        self.slots.remove(position);
        self.plumbing.pairs.remove(position);
        self.renumber();
        // Another terminal module may have to speak for the head again.
        let termios = self.plumbing.termios;
        self.configure(&termios);
        Ok(())
    }

    fn empty_out(&mut self, position: usize) -> Result {
        self.plumbing.service_due |= 1 << position;
        self.run_module(position);
        let pair = self.plumbing.pairs.get(position).ok_or(Errno::INVAL)?;
        if pair.up.occupied | pair.down.occupied != 0 {
            return Err(Errno::NOSR);
        }
        let (module, mut cx) = self.module(position).ok_or(Errno::INVAL)?;
        module.close(&mut cx)
    }

    /// The masks that name modules by position are out of date, so everybody gets a turn.
    fn renumber(&mut self) {
        self.passive = self.slots.iter().rev().take_while(|slot| slot.definition.passive).count();
        let everybody = ((1u64 << self.slots.len()) - 1) as u32;
        self.framed = self.slots.iter().any(|slot| slot.definition.framed);
        self.text_waits = false;
        let plumbing = &mut self.plumbing;
        (plumbing.ready, plumbing.service_due) = (everybody, everybody);
        (plumbing.waiting, plumbing.wants_service) = (0, 0);
        plumbing.events |= Events::CHANGE | Events::DEADLINE;
        self.input_may_fit();
    }

    /// Pops every module for the last time. One that cannot hand on what it holds loses it.
    pub fn dismantle(&mut self) {
        while !self.slots.is_empty() {
            if self.remove(0).is_err() {
                self.slots.remove(0);
                self.plumbing.pairs.remove(0);
                self.renumber();
            }
        }
    }
}
