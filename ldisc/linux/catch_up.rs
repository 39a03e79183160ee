// SPDX-License-Identifier: GPL-2.0

//! Catching up with the input that the driver has already passed to the core.
//!
//! Whoever needs that input does the work of the core's worker, after any run that has begun. A run lasts
//! for as long as there is input and the discipline takes it, and cannot be interrupted. Noise that
//! the modules discard could keep it going for ever. So a run that keeps somebody waiting has its
//! input turned away, which ends it, and the worker is queued for the rest.

use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};
use kernel::{c_str, current, prelude::*, static_lock_class};
use kernel_ext::mutex::KillableMutex;
use kernel_ext::tty::{Flag, Tty};
use streams::sys;

/// How long one run of the worker may keep somebody waiting, in nanoseconds.
const MAX_WAIT: u64 = 500_000_000;

#[pin_data]
pub(super) struct CatchUp {
    /// Waiters queue here and not at the buffers' lock, where they could not be killed.
    #[pin]
    turn: KillableMutex<()>,
    waiters: AtomicU32,
    /// When a run first found somebody waiting, or 0.
    since: AtomicU64,
    runs_cut_short: AtomicU32,
}

impl CatchUp {
    pub(super) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            turn <- KillableMutex::new((), c_str!("sluice_catch_up"), static_lock_class!()),
            waiters: AtomicU32::new(0),
            since: AtomicU64::new(0),
            runs_cut_short: AtomicU32::new(0),
        })
    }

    /// Returns after one run. The caller must hold no lock that receiving takes.
    ///
    /// After a pty's other side has closed there is an end to the input, and this waits for all of
    /// it. Any signal can interrupt that, and a fatal one the wait for a turn.
    #[inline]
    pub(super) fn wait(&self, tty: &Tty) -> Result {
        while !self.run_once(tty)? && tty.has(Flag::OtherClosed) {
            if current!().signal_pending() {
                return Err(ERESTARTSYS);
            }
        }
        Ok(())
    }

    /// Has the input that was turned away offered again, at once if it can be. The caller must hold
    /// no lock that receiving takes.
    #[inline]
    pub(super) fn refill(&self, tty: &Tty) {
        if !tty.has_flip_buffers() || self.run_once(tty).is_err() {
            tty.restart_input();
        }
    }

    /// Returns whether the run came to its own end. One that is cut short serves all who wait.
    fn run_once(&self, tty: &Tty) -> Result<bool> {
        let before = self.runs_cut_short.load(Acquire);
        let is_uncut = || self.runs_cut_short.load(Relaxed) == before;
        if self.waiters.fetch_add(1, Relaxed) == 0 {
            self.since.store(0, Relaxed);
        }
        let ran = self.turn.lock_killable().map(|_turn| is_uncut().then(|| tty.run_input_work()));
        self.waiters.fetch_sub(1, Relaxed);
        ran.map(|_| is_uncut())
    }

    /// Whether the input at hand is to be turned away. If so, it will be offered again.
    #[inline]
    pub(super) fn cuts_run_short(&self, tty: &Tty) -> bool {
        self.waiters.load(Relaxed) > 0 && tty.has_flip_buffers() && self.restarts_if_overdue(tty)
    }

    #[inline(never)]
    fn restarts_if_overdue(&self, tty: &Tty) -> bool {
        let (now, since) = (sys::now(), self.since.load(Relaxed));
        if since == 0 {
            self.since.store(now, Relaxed);
        } else if now.saturating_sub(since) > MAX_WAIT {
            self.since.store(0, Relaxed);
            // In this order a new waiter either sees the count change or finds the work queued.
            tty.restart_input();
            self.runs_cut_short.fetch_add(1, Release);
            return true;
        }
        false
    }
}
