// SPDX-License-Identifier: GPL-2.0

//! One lock and what it guards: a stream, or the two ends of a pipe.

use super::subscribers::Subscribers;
use super::{Host, Registry, Watcher};
use crate::sys::{self, Box};
use crate::{Bottom, Stream, Waker, Wakeups};
use core::sync::atomic::{AtomicBool, Ordering::*};
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel_ext::deferred::{Deferred, Run};
use kernel_ext::file::Fasync;
use kernel_ext::mutex::{Guard, KillableMutex};
use kernel_ext::process::Identity;
use kernel_ext::quota::Charge;
use kernel_ext::wait::{WaitQueue, poll};

/// How often a tty's driver is asked for room while the stream waits for some, in nanoseconds. The
/// core drops its wake-ups during a `TIOCSETD`, even one that changes nothing.
const ASK_AGAIN: u64 = 500_000_000;
/// The most holds of the lock that one caller gives to one piece of work.
pub(super) const MAX_HOLDS: usize = 256;

/// What is fixed about a stream.
#[pin_data]
pub(super) struct Side {
    pub(super) id: u64,
    #[pin]
    pub(super) readers: WaitQueue,
    #[pin]
    pub(super) writers: WaitQueue,
    pub(super) fasync: Fasync,
    /// A read has left nothing, and no input has been announced since. It is only a guess.
    pub(super) seems_empty: AtomicBool,
}

/// What the lock guards about a stream.
pub(super) struct Endpoint {
    pub(super) stream: Stream,
    pub(super) subscribers: Subscribers,
    /// The multiplexor that it is linked under.
    pub(super) watcher: Option<Arc<dyn Watcher>>,
    /// How many files or ttys have it open.
    pub(super) users: usize,
    pub(super) closed: bool,
}

pub(super) struct Ends {
    pub(super) first: Endpoint,
    /// The other end of a pipe.
    pub(super) second: Option<Box<Endpoint>>,
    /// How many callers are between two holds, and will see to any work that is left.
    pub(super) relocking: u32,
}

#[pin_data]
pub(super) struct Shared {
    #[pin]
    pub(super) ends: KillableMutex<Ends>,
    #[pin]
    pub(super) deferred: Deferred,
    #[pin]
    pub(super) first: Side,
    pub(super) second: Option<Pin<KBox<Side>>>,
    pub(super) host: Arc<dyn Host>,
    pub(super) registry: Arc<Registry>,
    pub(super) name: [u8; 32],
    pub(super) driver: &'static str,
    pub(super) is_tty: bool,
    pub(super) maker: Identity,
    pub(super) _charge: Charge,
    /// The driver, or a module's waker, has news that the stream has not heard.
    pub(super) driver_pending: AtomicBool,
    /// The stream needs such news even if nobody calls.
    pub(super) awaits_driver: AtomicBool,
    /// The stream has a watcher or subscribers, or had when the worker last ran.
    pub(super) is_watched: AtomicBool,
}

impl Side {
    pub(super) fn new(id: u64) -> impl PinInit<Self> {
        let fasync = Fasync::default();
        pin_init!(Self {
            id,
            readers <- WaitQueue::new(),
            writers <- WaitQueue::new(),
            fasync,
            seems_empty: AtomicBool::new(false),
        })
    }
}

impl Ends {
    #[inline]
    pub(super) fn of(&self, is_second: bool) -> &Endpoint {
        self.second.as_deref().filter(|_| is_second).unwrap_or(&self.first)
    }

    /// If this is a pipe, the caller's end and the other.
    #[inline(always)]
    pub(super) fn of_pipe(&mut self, is_second: bool) -> Option<(&mut Endpoint, &mut Endpoint)> {
        let (first, second) = (&mut self.first, self.second.as_deref_mut()?);
        Some(if is_second { (second, first) } else { (first, second) })
    }

    #[inline(always)]
    fn any(&self, holds: impl Fn(&Stream) -> bool) -> bool {
        holds(&self.first.stream) || self.second.as_ref().is_some_and(|it| holds(&it.stream))
    }

    #[inline(always)]
    fn each(&mut self, visit: impl Fn(&mut Stream)) {
        visit(&mut self.first.stream);
        if let Some(second) = &mut self.second {
            visit(&mut second.stream);
        }
    }

    #[inline(never)]
    pub(super) fn settle(&mut self) {
        self.first.stream.settle(self.second.as_mut().map(|second| &mut second.stream));
    }
}

impl Endpoint {
    pub(super) fn new(bottom: Bottom, users: usize) -> Self {
        let subscribers = Subscribers::default();
        Self { stream: Stream::new(bottom), subscribers, watcher: None, users, closed: false }
    }

    #[inline]
    pub(super) fn is_watched(&self) -> bool {
        self.watcher.is_some() || !self.subscribers.is_empty()
    }

    #[inline(always)]
    fn take_wakeups(&mut self, at_rest: bool, host: &dyn Host) -> Wakeups {
        let stream = &mut self.stream;
        let wakeups = if at_rest { stream.take_wakeups_at_rest() } else { stream.take_wakeups() };
        if wakeups != Wakeups::NONE && (self.is_watched() || wakeups.any(Wakeups::SIGNALS)) {
            self.signal(wakeups, host);
        }
        wakeups
    }

    /// Signals go out under the lock, so that nobody reads what followed a ^C before it has struck.
    #[cold]
    fn signal(&mut self, wakeups: Wakeups, host: &dyn Host) {
        // Closing makes wakeups of its own, which the process that has closed does not want.
        if self.closed {
            self.subscribers = Subscribers::default();
        }
        let signals = self.stream.head().take_signals();
        for signal in (1..u32::BITS).filter(|signal| (signals >> signal) & 1 != 0) {
            self.subscribers.signal(signal);
            host.signal(signal);
        }
        self.subscribers.announce(wakeups);
        if let Some(watcher) = &self.watcher {
            watcher.notify(wakeups);
        }
    }
}

impl Shared {
    /// Begins a hold of the lock.
    #[inline(always)]
    pub(super) fn begin(&self, ends: &mut Ends) {
        ends.each(Stream::renew);
        if self.driver_pending.load(Relaxed) {
            self.hear_driver(ends);
        }
    }

    #[inline(never)]
    fn hear_driver(&self, ends: &mut Ends) {
        self.driver_pending.swap(false, SeqCst);
        // A tty's driver has no input to pull, so its news is only for output that waits.
        if !(self.is_tty && ends.first.stream.is_at_rest()) {
            ends.each(Stream::driver_ready);
            ends.settle();
        }
    }

    /// Gives others a turn at the lock and the CPU, and begins another hold.
    #[cold]
    pub(super) fn relock(&self, ends: &mut Guard<'_, Ends>) {
        // What has left a pipe's modules crosses now, or it would pile up for one hold.
        ends.settle();
        ends.first.signal(Wakeups::NONE, &*self.host);
        if let Some(second) = &mut ends.second {
            second.signal(Wakeups::NONE, &*self.host);
        }
        ends.relocking += 1;
        ends.relock();
        ends.relocking -= 1;
        self.begin(ends);
    }

    /// Called under the lock. The worker pulls input that came while nobody watched.
    pub(super) fn note_watcher(&self) {
        if !self.is_watched.swap(true, SeqCst) && self.driver_pending.load(SeqCst) {
            self.deferred.schedule();
        }
    }

    /// Runs the modules, drops the lock, and then wakes whoever that concerns.
    #[inline(never)]
    pub(super) fn unlock(&self, ends: Guard<'_, Ends>) {
        if ends.any(|stream| !stream.is_at_rest()) {
            self.unlock_and_wake::<false>(ends);
        } else if ends.any(Stream::has_wakeups) {
            self.unlock_and_wake::<true>(ends);
        }
    }

    #[inline(never)]
    fn unlock_and_wake<const AT_REST: bool>(&self, mut ends: Guard<'_, Ends>) {
        if !AT_REST {
            self.finish_work(&mut ends);
        }
        let near = ends.first.take_wakeups(AT_REST, &*self.host);
        let far = ends.second.as_mut().map(|second| second.take_wakeups(AT_REST, &*self.host));
        let must_ask = !AT_REST && ends.second.is_none() && self.review_driver(&ends.first);
        if must_ask || (near | far.unwrap_or_default()).any(Wakeups::DEADLINE) {
            self.set_timer(&ends);
        }
        let near = if (near | far.unwrap_or_default()).any(Wakeups::OUTSIDE) {
            Self::unlock_for_outsiders(ends);
            near.without(Wakeups::OUTSIDE)
        } else {
            drop(ends);
            near
        };
        if near != Wakeups::NONE {
            self.wake(&self.first, near);
            if self.host.notify(near) {
                self.deferred.schedule();
            }
        }
        if let Some((side, far)) = self.second.as_ref().zip(far.filter(|&it| it != Wakeups::NONE)) {
            self.wake(side, far);
        }
    }

    #[inline(never)]
    fn unlock_for_outsiders(mut ends: Guard<'_, Ends>) {
        let far = ends.second.as_mut().and_then(|second| second.stream.take_waker());
        let near = ends.first.stream.take_waker();
        drop(ends);
        [near, far].into_iter().flatten().for_each(|waker| waker.wake());
    }

    /// Modules can echo to each other for ever, so work that does not end is paused.
    #[inline(never)]
    fn finish_work(&self, ends: &mut Guard<'_, Ends>) {
        for _ in 0..MAX_HOLDS {
            ends.settle();
            let stream = &ends.first.stream;
            if !stream.is_spent() || stream.is_paused() || ends.relocking > 0 {
                return;
            }
            self.relock(ends);
        }
        ends.first.stream.pause();
    }

    /// Returns whether a tty has begun to wait for its driver.
    #[inline]
    fn review_driver(&self, end: &Endpoint) -> bool {
        let awaits = end.stream.awaits_driver(end.is_watched());
        let begins = awaits && self.is_tty && !self.awaits_driver.load(Relaxed);
        // Pairs with `Handle::driver_ready`: one of the two sees the other's store.
        self.awaits_driver.store(awaits, SeqCst);
        if awaits && self.driver_pending.load(SeqCst) {
            self.deferred.schedule();
        }
        begins
    }

    #[cold]
    fn set_timer(&self, ends: &Ends) {
        let ends = [Some(&ends.first), ends.second.as_deref()].into_iter().flatten();
        let times = ends.flat_map(|end| [end.stream.deadline(), end.stream.trim_time()]);
        let asks = self.is_tty && self.awaits_driver.load(Relaxed);
        let ask_at = asks.then(|| sys::now().saturating_add(ASK_AGAIN));
        if let Some(deadline) = Iterator::chain(times.flatten(), ask_at).min() {
            self.deferred.schedule_at(deadline);
        }
    }

    /// Where the readers and the writers of `side` sleep.
    #[inline(always)]
    pub(super) fn queues<'a>(&'a self, side: &'a Side) -> (&'a WaitQueue, &'a WaitQueue) {
        self.is_tty.then(|| self.host.queues()).flatten().unwrap_or((&side.readers, &side.writers))
    }

    #[inline(always)]
    pub(super) fn wake(&self, side: &Side, wakeups: Wakeups) {
        let (readers, writers) = self.queues(side);
        if wakeups.any(Wakeups::CHANGE | Wakeups::HANGUP | Wakeups::ERROR | Wakeups::RECEIVED) {
            readers.wake(0);
            writers.wake(0);
        }
        if wakeups.any(Wakeups::READABLE | Wakeups::HANGUP) {
            side.seems_empty.store(false, Relaxed);
            readers.wake(poll::IN | poll::RDNORM | poll::RDBAND | poll::PRI | poll::HUP);
            side.fasync.readable();
        }
        if wakeups.any(Wakeups::WRITABLE) {
            writers.wake(poll::OUT | poll::WRNORM | poll::WRBAND);
            if wakeups.any(Wakeups::OUTPUT) {
                side.fasync.writable();
            }
        }
    }
}

impl Waker for Shared {
    fn wake(&self) {
        self.driver_pending.store(true, SeqCst);
        self.deferred.schedule();
    }
}

impl Run for Shared {
    fn run(&self) {
        let throttled = self.ends.lock().first.stream.is_throttled();
        self.host.work(throttled);
        let mut ends = self.ends.lock();
        self.is_watched.store(ends.first.is_watched(), SeqCst);
        self.driver_pending.swap(false, SeqCst);
        ends.each(|stream| {
            stream.renew();
            stream.tick();
            stream.driver_ready();
        });
        self.unlock(ends);
    }
}
