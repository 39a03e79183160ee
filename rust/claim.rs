// SPDX-License-Identifier: GPL-2.0

//! A value whose users take turns by other means, so that nobody need wait for it.

use core::cell::UnsafeCell;
use core::sync::atomic::{AtomicBool, Ordering::*};

/// # Invariants
///
/// Only the thread that has set `is_claimed` touches `value`.
#[derive(Default)]
pub struct Claimed<T> {
    is_claimed: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: One thread at a time reaches `value`.
unsafe impl<T: Send> Sync for Claimed<T> {}

impl<T> Claimed<T> {
    /// Calls `user` with the value, unless another has it.
    #[inline(always)]
    pub fn try_with<R>(&self, user: impl FnOnce(&mut T) -> Option<R>) -> Option<R> {
        if self.is_claimed.swap(true, Acquire) {
            return None;
        }
        // SAFETY: This thread has set the flag.
        let result = user(unsafe { &mut *self.value.get() });
        self.is_claimed.store(false, Release);
        result
    }
}
