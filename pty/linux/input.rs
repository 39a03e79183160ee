// SPDX-License-Identifier: GPL-2.0

//! From the owner to the terminal's discipline.
//!
//! Sluice's own is called by the owner as it writes, and by a reader who has made room. Any other
//! is called from the port's work item, as it expects.

use super::pair::Pair;
use crate::{Backlog, Receiver};
use abi::head::MAX_DATA;
use abi::termios::ECHO;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::*};
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};
use kernel_ext::tty::driver::{Discipline, Terminal};
use kernel_ext::tty::ldisc::mark;
use streams::Kind;

/// After feeding this often for others, a caller leaves the rest to the worker.
const MAX_TURNS: usize = 4;

/// The backlog, and what the common case needs to know of it without its lock.
#[pin_data]
pub(super) struct Input {
    #[pin]
    backlog: Mutex<Backlog>,
    is_idle: AtomicBool,
    is_full: AtomicBool,
    /// Another discipline is being fed.
    is_with_stranger: AtomicBool,
    /// How many of the owner's threads are in `read`.
    readers: AtomicUsize,
    /// One of them is to feed the backlog.
    is_due: AtomicBool,
}

impl Input {
    pub(super) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            backlog <- new_mutex!(Backlog::default()),
            is_idle: AtomicBool::new(true),
            is_full: AtomicBool::new(false),
            is_with_stranger: AtomicBool::new(false),
            readers: AtomicUsize::new(0),
            is_due: AtomicBool::new(false),
        })
    }

    /// Whether the owner must wait.
    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.is_full.load(SeqCst)
    }

    pub(super) fn is_with_stranger(&self) -> bool {
        self.is_with_stranger.load(Relaxed)
    }
}

#[inline]
fn mark_of(kind: &Kind) -> Option<u8> {
    match kind {
        Kind::Break => Some(mark::BREAK),
        Kind::Garbled => Some(mark::PARITY),
        _ => None,
    }
}

impl Receiver for Discipline<'_> {
    fn receive(&mut self, kind: &Kind, bytes: &[u8]) -> usize {
        self.offer(bytes, mark_of(kind))
    }

    fn preview(&mut self, kind: &Kind, bytes: &[u8]) {
        self.show(bytes, mark_of(kind));
    }
}

impl Pair {
    fn with_backlog<T>(&self, edit: impl FnOnce(&mut Backlog) -> T) -> T {
        let mut backlog = self.input.backlog.lock();
        let was_full = backlog.is_full();
        let result = edit(&mut backlog);
        let is_full = backlog.is_full();
        self.input.is_idle.store(backlog.is_idle(), SeqCst);
        self.input.is_full.store(is_full, SeqCst);
        drop(backlog);
        if was_full && !is_full {
            self.state.lock().announce_room();
        }
        result
    }

    /// Sends data, or a fault and its one byte, and returns how many bytes were taken. That is none
    /// only if the backlog is full or there is no memory. The owner's stream must be locked.
    #[inline]
    pub(super) fn send_input(&self, kind: Kind, bytes: &[u8]) -> usize {
        if self.input.is_full() {
            return 0;
        }
        let bytes = bytes.get(..MAX_DATA).unwrap_or(bytes);
        let mut state = self.state.lock();
        if state.line.drops_input() {
            return bytes.len();
        }
        let count = match kind {
            Kind::Break => &mut state.traffic.breaks,
            Kind::Garbled => &mut state.traffic.garbled,
            _ => &mut state.traffic.received,
        };
        *count = count.wrapping_add(bytes.len() as u32);
        // Nobody else adds to the backlog, so an idle one stays so.
        let is_direct = state.line.is_open() && self.input.is_idle.load(SeqCst);
        let terminal = state.terminal.as_ref().filter(|_| is_direct).cloned();
        drop(state);

        let discipline = terminal.as_ref().and_then(Terminal::discipline);
        let taken =
            discipline.filter(Discipline::is_own).map_or(0, |mut it| it.receive(&kind, bytes));
        match bytes.get(taken..) {
            Some(rest @ [_, ..]) => taken + self.hold_input(kind, rest),
            _ => taken,
        }
    }

    #[inline(never)]
    fn hold_input(&self, kind: Kind, bytes: &[u8]) -> usize {
        let held = self.with_backlog(|backlog| backlog.push(kind, bytes));
        self.feed(false);
        held.map_or(0, |()| bytes.len())
    }

    /// Offers the backlog to the discipline.
    pub(super) fn feed(&self, in_worker: bool) {
        if self.input.is_idle.load(SeqCst) {
            return;
        }
        let state = self.state.lock();
        let terminal = state.reachable().filter(|_| state.line.is_open());
        drop(state);
        let Some(terminal) = terminal else { return };
        let Some(mut discipline) = terminal.discipline() else { return };
        let is_own = discipline.is_own();
        for _ in 0..if is_own || in_worker { MAX_TURNS } else { 0 } {
            let Some(mut batch) = self.with_backlog(Backlog::take_turn) else { return };
            self.input.is_with_stranger.store(!is_own, Relaxed);
            batch.feed(&mut discipline);
            self.input.is_with_stranger.store(false, Relaxed);
            if !self.with_backlog(|backlog| backlog.end_turn(batch)) {
                return;
            }
        }
        terminal.queue_input_work();
    }

    /// The terminal's reader has made room. Echo would wake an owner who waits in `read` in any
    /// case, so that one feeds the backlog: once for all the lines that are read until it runs.
    pub(super) fn refill(&self) {
        let input = &self.input;
        if input.is_idle.load(SeqCst) {
            return;
        }
        if input.readers.load(SeqCst) > 0 {
            if input.is_due.load(SeqCst) {
                return;
            }
            let state = self.state.lock();
            if state.line.termios().local(ECHO) {
                input.is_due.store(true, SeqCst);
                state.announce_output();
                drop(state);
                // Pairs with `while_reading`: one of the two sees the other's store.
                if input.readers.load(SeqCst) == 0 {
                    self.feed_if_due();
                }
                return;
            }
        }
        self.feed(false);
    }

    #[inline]
    pub(super) fn feed_if_due(&self) {
        if self.input.is_due.load(SeqCst) && self.input.is_due.swap(false, SeqCst) {
            self.feed(false);
        }
    }

    /// Makes the owner's `read`, during which [`Self::refill`] may leave work to it.
    #[inline]
    pub(super) fn while_reading<T>(&self, read: impl FnOnce() -> T) -> T {
        if self.input.is_idle.load(Relaxed) {
            return read();
        }
        self.input.readers.fetch_add(1, SeqCst);
        let result = read();
        self.input.readers.fetch_sub(1, SeqCst);
        self.feed_if_due();
        result
    }

    pub(super) fn discard_backlog(&self) {
        self.with_backlog(Backlog::flush);
    }
}
