// SPDX-License-Identifier: GPL-2.0

//! Wait queues that are tied to no lock, as a tty's are.
//!
//! C header: [`include/linux/wait.h`](srctree/include/linux/wait.h)

use crate::bindings;
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use kernel::task::{MAX_SCHEDULE_TIMEOUT, TASK_INTERRUPTIBLE};
use kernel::types::{Opaque, ScopeGuard};
use kernel::{current, prelude::*};

/// The bits that `poll` reports.
#[allow(missing_docs)]
pub mod poll {
    pub const IN: u32 = 0x1;
    pub const PRI: u32 = 0x2;
    pub const OUT: u32 = 0x4;
    pub const ERR: u32 = 0x8;
    pub const HUP: u32 = 0x10;
    pub const NVAL: u32 = 0x20;
    pub const RDNORM: u32 = 0x40;
    pub const RDBAND: u32 = 0x80;
    pub const WRNORM: u32 = 0x100;
    pub const WRBAND: u32 = 0x200;
}

/// How much longer a wait may last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timeout(pub(crate) c_long);

impl Timeout {
    /// No limit.
    pub const NEVER: Self = Self(MAX_SCHEDULE_TIMEOUT);

    /// So many milliseconds, or no limit.
    #[inline]
    pub fn millis(limit: Option<u32>) -> Self {
        limit.map_or(Self::NEVER, |limit| Self(kernel::time::msecs_to_jiffies(limit) as c_long))
    }

    /// Whether the time is up.
    #[inline]
    pub fn is_over(self) -> bool {
        self.0 == 0
    }
}

/// Lets another task run, if one should.
pub fn cond_resched() {
    // SAFETY: It has no requirements but that the caller may sleep.
    unsafe { bindings::resched_if_due() }
}

/// A `wait_queue_head`.
///
/// # Invariants
///
/// It is initialised.
#[repr(transparent)]
pub struct WaitQueue(Opaque<bindings::wait_queue_head>);

// SAFETY: A wait queue has its own lock, and belongs to no thread.
unsafe impl Send for WaitQueue {}
// SAFETY: As above.
unsafe impl Sync for WaitQueue {}

impl WaitQueue {
    /// An empty queue.
    pub fn new() -> impl PinInit<Self> {
        // SAFETY: The helper initialises the whole of the slot, which is a `wait_queue_head`.
        unsafe {
            pin_init::pin_init_from_closure(|slot: *mut Self| {
                bindings::wait_queue_init(slot.cast());
                Ok(())
            })
        }
    }

    /// # Safety
    ///
    /// `queue` must be initialised, and live for `'a`.
    pub(crate) unsafe fn from_raw<'a>(queue: *mut bindings::wait_queue_head) -> &'a Self {
        // SAFETY: `Self` is transparent, and the caller vouches for the rest.
        unsafe { &*queue.cast() }
    }

    /// Wakes the sleepers, and the pollers that want any of `events`, or all of them for 0. It may
    /// be called in any context.
    #[inline]
    pub fn wake(&self, events: u32) {
        // SAFETY: The queue is initialised.
        unsafe { bindings::wait_queue_wake(self.0.get(), events) }
    }

    /// Calls `attempt` until it yields a value or fails, sleeping until woken in between. It may
    /// take locks, and must itself give up when `timeout` is over. A signal gives `ERESTARTSYS`.
    #[inline(always)]
    pub fn until<T>(
        &self,
        timeout: Timeout,
        attempt: impl FnMut(&mut Timeout) -> Result<Option<T>>,
    ) -> Result<T> {
        self.until_expecting(false, timeout, attempt)
    }

    /// As [`Self::until`]. A caller who `will_sleep` joins the queue at once, which saves an attempt
    /// if that guess is right.
    #[inline(always)]
    pub fn until_expecting<T>(
        &self,
        will_sleep: bool,
        mut timeout: Timeout,
        mut attempt: impl FnMut(&mut Timeout) -> Result<Option<T>>,
    ) -> Result<T> {
        let mut entry = MaybeUninit::<bindings::wait_queue_entry>::uninit();
        let entry = entry.as_mut_ptr();
        // SAFETY: It is called only once the entry has joined this queue, and while that lives.
        let leave = || unsafe { bindings::finish_wait(self.0.get(), entry) };
        // SAFETY: The entry does not move, and the guard takes it off the queue.
        let join = || unsafe { bindings::wait_queue_join(self.0.get(), entry, Some(wake_once)) };
        if will_sleep {
            join();
        }
        let mut joined = ScopeGuard::new_with_data(will_sleep, |joined| {
            if joined {
                leave();
            }
        });
        loop {
            if let Some(value) = attempt(&mut timeout)? {
                return Ok(value);
            }
            if current!().signal_pending() {
                return Err(ERESTARTSYS);
            }
            if *joined {
                let state = TASK_INTERRUPTIBLE as u32;
                // SAFETY: The entry has joined, and its function calls `woken_wake_function`.
                timeout.0 = unsafe { bindings::wait_woken(entry, state, timeout.0) };
                leave();
            } else {
                join();
            }
            *joined = !*joined;
        }
    }

    /// As [`Self::until`], for a call that must not be restarted: a signal gives `EINTR`.
    pub fn until_once<T>(
        &self,
        timeout: Timeout,
        attempt: impl FnMut(&mut Timeout) -> Result<Option<T>>,
    ) -> Result<T> {
        self.until(timeout, attempt)
            .map_err(|error| if error == ERESTARTSYS { EINTR } else { error })
    }
}

/// Wakes a sleeper and takes it off the queue, so that until it has run, waking costs nothing.
///
/// # Safety
///
/// It must be called as the function of `entry`, under its queue's lock.
unsafe extern "C" fn wake_once(
    entry: *mut bindings::wait_queue_entry,
    mode: c_uint,
    flags: c_int,
    key: *mut c_void,
) -> c_int {
    // SAFETY: The entry is on the queue, so its owner's `finish_wait` waits for the lock. Taking it
    // off is the last use of it.
    unsafe {
        let woke = bindings::woken_wake_function(entry, mode, flags, key);
        bindings::wait_queue_drop(entry);
        woke
    }
}

/// One call of a file's `poll`.
///
/// # Invariants
///
/// The pointers are the arguments of that call, and whatever lives for `'a` outlives the file's
/// last poller.
pub struct Poll<'a> {
    file: *mut bindings::file,
    table: *mut bindings::poll_table,
    _queues: PhantomData<fn(&'a WaitQueue) -> &'a WaitQueue>,
}

impl<'a> Poll<'a> {
    /// # Safety
    ///
    /// The caller must uphold the invariants.
    pub(crate) unsafe fn new(file: *mut bindings::file, table: *mut bindings::poll_table) -> Self {
        Self { file, table, _queues: PhantomData }
    }

    /// Has the poller woken when `queue` is.
    pub fn watch(&self, queue: &'a WaitQueue) {
        // SAFETY: By the invariants the arguments are good, and `queue` lives long enough.
        unsafe { bindings::wait_queue_poll(queue.0.get(), self.file, self.table) }
    }
}
