// SPDX-License-Identifier: GPL-2.0

//! A reference to a stream, and its life from open to close.

use super::shared::{Endpoint, Ends, Shared, Side};
use super::{HeadLock, Host, Locked, LockedTty, Registry};
use crate::sys::boxed;
use crate::{Bottom, Flush, Waker, Wakeups};
use core::sync::atomic::{AtomicBool, Ordering::*};
use kernel::sync::Arc;
use kernel::{c_str, prelude::*, static_lock_class};
use kernel_ext::deferred::Deferred;
use kernel_ext::mem::charged;
use kernel_ext::mutex::KillableMutex;
use kernel_ext::process::Identity;
use kernel_ext::quota::Charge;
use kernel_ext::wait::{Timeout, WaitQueue};

/// The least time that a drain gives a slow module, in milliseconds.
const MIN_STALL: u32 = 100;

/// What a stream is called.
pub struct Description<'a> {
    /// For `sluice status`: a tty's name, or a device's under `/dev/streams`.
    pub name: &'a [u8],
    /// For `I_LIST`: at most eight bytes.
    pub driver: &'static str,
}

/// A counted reference to a stream. It stays usable after the stream has closed.
#[derive(Clone)]
pub struct Handle {
    pub(super) shared: Arc<Shared>,
    pub(super) is_second: bool,
}

impl Handle {
    /// Makes a stream with one user, who must call [`Self::release`]. A pipe gets its peer too.
    pub fn open(
        registry: &Arc<Registry>,
        description: Description<'_>,
        host: Arc<dyn Host>,
        bottom: Bottom,
    ) -> Result<Self> {
        // As much again for its files, its host and its place in the registry.
        let _charge = Charge::new(2 * size_of::<Shared>())?;
        let (is_pipe, is_tty) = (matches!(bottom, Bottom::Peer), bottom.tty().is_some());
        let (id, far_id) = (registry.new_id(), is_pipe.then(|| registry.new_id()));
        let far_side = far_id.map(|id| KBox::pin_init(Side::new(id), charged())).transpose()?;
        let second = is_pipe.then(|| boxed(Endpoint::new(Bottom::Peer, 0))).transpose()?;
        let ends = Ends { first: Endpoint::new(bottom, 1), second, relocking: 0 };
        // Another stream's worker may wait for a tty's.
        let work_class = if is_tty { static_lock_class!() } else { static_lock_class!() };
        let shared = pin_init!(Shared {
            ends <- KillableMutex::new(ends, c_str!("sluice_stream"), static_lock_class!()),
            deferred <- Deferred::new(work_class),
            first <- Side::new(id),
            second: far_side,
            host,
            registry: registry.clone(),
            name: abi::text::pack(description.name),
            driver: description.driver,
            is_tty,
            maker: Identity::current(),
            _charge,
            driver_pending: AtomicBool::new(false),
            awaits_driver: AtomicBool::new(false),
            is_watched: AtomicBool::new(false),
        });
        let handle = Self { shared: Arc::pin_init(shared, charged())?, is_second: false };
        handle.shared.deferred.start(handle.shared.clone());
        let listed = registry
            .add(&handle)
            .and_then(|()| handle.peer().map_or(Ok(()), |peer| registry.add(&peer)));
        listed.inspect_err(|_| handle.release())?;
        Ok(handle)
    }

    #[inline]
    pub(super) fn side(&self) -> &Side {
        self.shared.second.as_deref().filter(|_| self.is_second).unwrap_or(&self.shared.first)
    }

    /// A number that no other stream has had.
    pub fn id(&self) -> u64 {
        self.side().id
    }

    /// What the stream's head is part of.
    #[inline]
    pub fn host(&self) -> &dyn Host {
        &*self.shared.host
    }

    /// Where readers, and those who await an ioctl's answer, sleep.
    #[inline]
    pub fn readers(&self) -> &WaitQueue {
        self.shared.queues(self.side()).0
    }

    /// Where writers sleep.
    #[inline]
    pub fn writers(&self) -> &WaitQueue {
        self.shared.queues(self.side()).1
    }

    /// Wakes sleepers and sends SIGIO, and tells the host nothing. It may be called in any context.
    #[inline]
    pub fn wake(&self, wakeups: Wakeups) {
        self.shared.wake(self.side(), wakeups);
    }

    /// Every stream, and the modules that can be pushed.
    pub fn registry(&self) -> &Arc<Registry> {
        &self.shared.registry
    }

    /// The other end, if this is a pipe.
    pub fn peer(&self) -> Option<Self> {
        let peer = || Self { shared: self.shared.clone(), is_second: !self.is_second };
        self.shared.second.is_some().then(peer)
    }

    /// Locks the stream.
    #[inline]
    pub fn lock(&self) -> Locked<'_> {
        Locked::new(self, self.shared.ends.lock())
    }

    /// Locks the stream, unless the caller is killed first.
    #[inline]
    pub fn lock_killable(&self) -> Result<Locked<'_>> {
        Ok(Locked::new(self, self.shared.ends.lock_killable()?))
    }

    /// The same for a process, which may not use a stream that is linked.
    #[inline]
    pub fn enter(&self) -> Result<Locked<'_>> {
        Some(self.lock_killable()?).filter(|locked| !locked.is_linked()).ok_or(EINVAL)
    }

    /// As [`Self::lock`], on a tty.
    #[inline(always)]
    pub fn lock_tty(&self) -> LockedTty<'_> {
        Locked::new(self, self.shared.ends.lock())
    }

    /// As [`Self::lock_killable`], on a tty.
    #[inline(always)]
    pub fn lock_tty_killable(&self) -> Result<LockedTty<'_>> {
        Ok(Locked::new(self, self.shared.ends.lock_killable()?))
    }

    /// As [`Self::enter`], on a tty.
    #[inline(always)]
    pub fn enter_tty(&self) -> Result<LockedTty<'_>> {
        Some(self.lock_tty_killable()?).filter(|locked| !locked.is_linked()).ok_or(EINVAL)
    }

    /// Locks a tty's stream for a read from its head.
    #[inline(always)]
    pub fn lock_head(&self) -> HeadLock<'_> {
        HeadLock(self, self.shared.ends.lock())
    }

    /// The same, unless the caller is killed first.
    #[inline(always)]
    pub fn lock_head_killable(&self) -> Result<HeadLock<'_>> {
        Ok(HeadLock(self, self.shared.ends.lock_killable()?))
    }

    /// Whether a read is likely to find nothing. It takes no lock.
    #[inline]
    pub fn seems_empty(&self) -> bool {
        self.side().seems_empty.load(Relaxed)
    }

    /// The same, on a tty.
    #[inline]
    pub fn tty_seems_empty(&self) -> bool {
        self.shared.first.seems_empty.load(Relaxed)
    }

    /// Says that the driver has room, or input to pull. The next to lock the stream acts on it, or
    /// a worker if output is queued. It may be called in any context.
    #[inline]
    pub fn driver_ready(&self) {
        self.shared.driver_pending.store(true, SeqCst);
        if self.shared.awaits_driver.load(SeqCst) {
            self.shared.deferred.schedule();
        }
    }

    /// As [`Self::driver_ready`], but always has a worker act on it.
    pub fn kick(&self) {
        Waker::wake(&*self.shared);
    }

    /// Whether a multiplexor or a signal may be waiting for the stream. They will not lock it
    /// unprompted, so a driver with input to pull must [`Self::kick`] it.
    #[inline]
    pub fn is_watched(&self) -> bool {
        self.shared.is_watched.load(SeqCst)
    }

    /// As [`super::Presence::keep_waiting`], for the far end as it is now.
    pub fn keep_waiting<T>(&self, nonblocking: bool) -> Result<Option<T>> {
        self.host().presence().keep_waiting(nonblocking)
    }

    /// Waits until all output has gone to the driver. When time is up that is no error. Even
    /// with no limit, it is up once a slow module has made no progress for the close time.
    pub fn drain(&self, limit: Timeout) -> Result {
        let mut unsent = None;
        self.writers().until(limit, |timeout| {
            let mut stream = self.lock_killable()?;
            stream.run();
            if limit == Timeout::NEVER && (timeout.is_over() || *timeout == limit) {
                let has_stalled = unsent.replace(stream.unsent()) == unsent && timeout.is_over();
                if !stream.is_slow() {
                    *timeout = limit;
                } else if !has_stalled || stream.is_backed_up() {
                    *timeout = Timeout::millis(Some(stream.head().close_time.max(MIN_STALL)));
                }
            }
            match stream.is_linked() || timeout.is_over() || !stream.awaits_drain() {
                true => Ok(Some(())),
                false => self.keep_waiting(false),
            }
        })
    }

    /// Adds a user, unless the stream has closed.
    pub fn hold(&self) -> Result {
        let mut stream = self.lock_killable()?;
        if stream.end().closed {
            return Err(ENXIO);
        }
        stream.end_mut().users += 1;
        Ok(())
    }

    /// Takes a user away, and closes the stream if that was the last. It waits for the stream's
    /// worker, so the caller must hold no lock that the driver takes.
    pub fn release(&self) {
        let mut stream = self.lock();
        stream.end_mut().users = stream.end().users.saturating_sub(1);
        drop(stream);
        self.close_if_unused();
        // Only the first end of a pipe can open the second.
        if let Some(peer) = self.peer().filter(|_| !self.is_second) {
            peer.close_if_unused();
        }
    }

    fn close_if_unused(&self) {
        let mut stream = self.lock();
        if stream.end().users > 0 || core::mem::replace(&mut stream.end_mut().closed, true) {
            return;
        }
        while stream.names().len() > 0 {
            // One that cannot hand on what it holds loses it.
            if stream.close_module(|_| Some(0)).is_err() {
                stream.drop_module(0);
            }
        }
        stream.ends().settle();
        let Ends { first, second, .. } = stream.ends();
        first.stream.disconnect();
        second.iter_mut().for_each(|second| second.stream.disconnect());
        stream.discard(Flush::READ);
        stream.head().hung_up = true;
        let watcher = stream.end_mut().watcher.take();
        watcher.as_ref().inspect(|watcher| watcher.notify(Wakeups::HANGUP));
        let Ends { first, second, .. } = stream.ends();
        let all_closed = first.closed && second.as_ref().is_none_or(|end| end.closed);
        drop(stream);

        self.shared.registry.remove(self);
        if all_closed {
            self.shared.deferred.stop();
            self.host().closed();
        }
    }
}
