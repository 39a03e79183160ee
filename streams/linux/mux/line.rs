// SPDX-License-Identifier: GPL-2.0

//! One link in the kernel: its locks, its worker, and its life from link to unlink.

use crate::linux::{Handle, Watcher};
use crate::mux::{Link, Phase, Reach, Surroundings, Wire};
use crate::{sys, Errno, Events, Stream};
use abi::mux::{MuxOptions, MuxStatus, MUX_MAX_DEPTH};
use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};
use kernel_ext::deferred::{Deferred, Run};
use kernel_ext::mem::charged;
use kernel_ext::process;
use kernel_ext::wait::{Timeout, WaitQueue};

/// The longest that unlinking waits for the peer, in milliseconds.
const MAX_FAREWELL: u32 = 2000;

/// The multiplexors that a link's data passes through, the lowest first. It never changes, so
/// checking it needs no lock.
#[derive(Clone, Copy)]
pub(super) struct Footing([Option<u64>; MUX_MAX_DEPTH as usize]);

impl Footing {
    /// That of a stream which is no channel.
    pub(super) const GROUND: Self = Self([None; MUX_MAX_DEPTH as usize]);

    /// The footing of a link that multiplexor `mux` makes on this one.
    pub(super) fn under(mut self, mux: u64) -> Result<Self> {
        if self.0.contains(&Some(mux)) {
            return Err(EINVAL);
        }
        *self.0.iter_mut().find(|slot| slot.is_none()).ok_or(Errno::LOOP)? = Some(mux);
        Ok(self)
    }
}

/// What the streams on both sides of a link hold. It keeps neither them nor any file open, once the
/// link has ended.
#[pin_data]
pub(super) struct Core {
    #[pin]
    protocol: Mutex<Link<Handle>>,
    #[pin]
    worker: Deferred,
    /// Where opens, tests and unlinking wait for the peer.
    #[pin]
    pub(super) changed: WaitQueue,
}

impl Reach for Arc<Core> {
    type User = Handle;

    #[inline]
    fn reach<T>(&self, visit: impl FnOnce(&mut Link<Handle>) -> T) -> T {
        let mut link = self.protocol.lock();
        let result = visit(&mut link);
        if link.needs_worker() {
            self.worker.schedule();
        }
        result
    }
}

impl Watcher for Core {
    fn notify(&self, events: Events) {
        if events.any(Events::READABLE | Events::OUTPUT | Events::HANGUP | Events::ERROR) {
            self.worker.schedule();
        }
    }
}

/// What only the worker touches, and whoever has stopped it.
struct Work {
    wire: Wire,
    /// When the timer is set for.
    alarm: Option<u64>,
}

#[pin_data]
pub(super) struct Line {
    pub(super) core: Arc<Core>,
    pub(super) lower: Handle,
    pub(super) footing: Footing,
    #[pin]
    work: Mutex<Work>,
}

impl Line {
    /// A line that has not touched `lower` yet.
    pub(super) fn new(lower: Handle, options: MuxOptions, footing: Footing) -> Result<Arc<Self>> {
        let work = Work { wire: Wire::new(&options)?, alarm: None };
        let core = pin_init!(Core {
            protocol <- new_mutex!(Link::new(options)),
            worker <- Deferred::new(kernel::static_lock_class!()),
            changed <- WaitQueue::new(),
        });
        let core = Arc::pin_init(core, charged())?;
        Arc::pin_init(pin_init!(Self { core, lower, footing, work <- new_mutex!(work) }), charged())
    }

    /// Takes the lower stream over and starts the protocol. Follow it with [`Self::unlink_all`].
    pub(super) fn link(this: &Arc<Self>) -> Result {
        this.lower.lock().link(this.core.clone())?;
        this.core.worker.start(this.clone());
        this.core.worker.schedule();
        Ok(())
    }

    /// Closes links down, hangs up their channels and gives their lower streams back. The peers
    /// share one wait, which a signal or the caller's exit cuts short.
    pub(super) fn unlink_all<'a>(lines: impl Iterator<Item = &'a Self> + Clone) {
        lines.clone().for_each(|line| line.core.reach(Link::close_down));
        let mut left = Timeout::millis(Some(if process::is_exiting() { 0 } else { MAX_FAREWELL }));
        for line in lines {
            let _ = line.core.changed.until(left, |timeout| {
                left = *timeout;
                let over = line.core.protocol.lock().phase() == Phase::Over;
                Ok((over || timeout.is_over()).then_some(()))
            });
            line.core.worker.stop();
            line.work.lock().wire.finish(line);
            let watcher = line.lower.lock().unlink();
            drop(watcher);
            line.core.changed.wake(0);
        }
    }

    pub(super) fn test(&self) -> Result {
        let number = self.core.reach(Link::begin_test)?;
        self.core.changed.until(Timeout::NEVER, |_| {
            Ok(self.core.protocol.lock().test_result(number).transpose()?)
        })
    }

    pub(super) fn status(&self) -> MuxStatus {
        MuxStatus { lower: self.lower.id(), ..self.core.protocol.lock().status() }
    }
}

impl Surroundings for Line {
    type User = Handle;

    #[inline]
    fn link<T>(&self, visit: impl FnOnce(&mut Link<Handle>) -> T) -> T {
        visit(&mut self.core.protocol.lock())
    }

    #[inline]
    fn lower<T>(&self, visit: impl FnOnce(&mut Stream) -> T) -> T {
        visit(&mut self.lower.lock())
    }

    #[inline]
    fn upper(&self, user: &Handle, visit: impl FnOnce(&mut Stream)) {
        visit(&mut user.lock());
    }
}

impl Run for Line {
    fn run(&self) {
        let mut work = self.work.lock();
        if work.wire.pump(self) {
            self.core.worker.schedule();
        }
        let mut link = self.core.protocol.lock();
        let (changed, deadline) = (link.take_changed(), link.rest());
        drop(link);
        if changed {
            self.core.changed.wake(0);
        }
        // An alarm that is early does no harm, and moving it costs more.
        if let Some(deadline) = [deadline, work.wire.deadline()].into_iter().flatten().min() {
            if work.alarm.is_none_or(|alarm| deadline < alarm || alarm <= sys::now()) {
                work.alarm = Some(deadline);
                self.core.worker.schedule_at(deadline);
            }
        }
    }
}
