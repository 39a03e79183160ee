// SPDX-License-Identifier: GPL-2.0

//! The kernel's memory, charged to the caller's cgroup and quota, and its clock.

use super::Array;
use crate::{Errno, Result};
use kernel::alloc::KVVec;
pub use kernel::sync::Arc;
use kernel::time::{ClockSource, Monotonic};
pub(crate) use kernel_ext::crc::crc32_le;
pub use kernel_ext::file::Passed;
pub(crate) use kernel_ext::mem::wipe;
use kernel_ext::mem::{self, charged};
pub(super) use kernel_ext::quota::Charge;
use kernel_ext::quota::Counted;
use kernel_ext::user::Source;

pub(super) type Vec<T> = KVVec<T>;

/// An owned value on the heap.
pub type Box<T> = kernel::alloc::Box<T, Counted>;

/// Moves `value` to the heap.
pub fn boxed<T>(value: T) -> Result<Box<T>> {
    Box::new(value, charged()).map_err(|_| Errno::NOSR)
}

/// Nanoseconds on the monotonic clock.
pub fn now() -> u64 {
    Monotonic::ktime_get() as u64
}

impl<T> Array<T> {
    pub(super) fn grow(&mut self, more: usize) -> Result {
        // As much as `reserve` will take.
        let capacity = self.len().saturating_add(more).max(2 * self.capacity());
        let charge =
            Charge::new(capacity.saturating_mul(size_of::<T>())).map_err(|_| Errno::NOSR)?;
        self.0.reserve(more, charged()).map_err(|_| Errno::NOSR)?;
        self.1 = charge;
        Ok(())
    }

    #[inline]
    pub(crate) fn push_reserved(&mut self, item: T) {
        let _ = self.0.push_within_capacity(item);
    }
}

impl Array<u8> {
    #[inline]
    pub(crate) fn extend_reserved(&mut self, bytes: &[u8]) {
        mem::append(&mut self.0, bytes);
    }

    #[inline]
    pub(crate) fn zero_reserved(&mut self, len: usize) {
        mem::append_zeroes(&mut self.0, len);
    }

    #[inline(always)]
    pub(crate) fn fill_reserved(&mut self, source: &mut impl Source, len: usize) -> Result {
        source.append_to(&mut self.0, len).map_err(|_| Errno::FAULT)
    }
}

impl From<Errno> for kernel::error::Error {
    fn from(errno: Errno) -> Self {
        Self::from_errno(-i32::from(errno.0))
    }
}

impl From<kernel::error::Error> for Errno {
    fn from(error: kernel::error::Error) -> Self {
        Self(error.to_errno().unsigned_abs() as u16)
    }
}
