// SPDX-License-Identifier: GPL-2.0

//! Memory and a clock that a test controls, each thread its own.

use super::Array;
use crate::{Errno, Result};
pub use std::boxed::Box;
use std::cell::Cell;
pub use std::sync::Arc;
pub(super) use std::vec::Vec;

thread_local! {
    static NOW: Cell<u64> = const { Cell::new(0) };
    static UNTIL_FAILURE: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Stands for an open file on its way through a pipe.
#[derive(Debug)]
pub struct Passed;

/// Makes one allocation fail, after this many have succeeded. Returns what was left of the last
/// such count, which is `None` if its failure came.
pub fn fail_allocation(after: Option<usize>) -> Option<usize> {
    UNTIL_FAILURE.replace(after)
}

fn allocate() -> Result {
    match UNTIL_FAILURE.replace(UNTIL_FAILURE.get().and_then(|count| count.checked_sub(1))) {
        Some(0) => Err(Errno::NOSR),
        _ => Ok(()),
    }
}

/// Moves `value` to the heap.
pub fn boxed<T>(value: T) -> Result<Box<T>> {
    allocate().map(|()| Box::new(value))
}

/// Nanoseconds on a clock that only [`advance`] moves.
pub fn now() -> u64 {
    NOW.get()
}

/// Moves the clock on.
pub fn advance(nanoseconds: u64) {
    NOW.set(NOW.get() + nanoseconds);
}

/// What the kernel's routine of this name computes, a bit at a time.
pub(crate) fn crc32_le(register: u32, bytes: &[u8]) -> u32 {
    let shift = |register: u32, _| (register >> 1) ^ (0xedb8_8320 * (register & 1));
    bytes.iter().fold(register, |register, &byte| (0..8).fold(register ^ u32::from(byte), shift))
}

pub(crate) fn wipe(bytes: &mut [u8]) {
    bytes.fill(0);
}

impl<T> Array<T> {
    pub(super) fn grow(&mut self, more: usize) -> Result {
        allocate().map(|()| self.0.reserve_exact(more.max(self.len())))
    }

    pub(crate) fn push_reserved(&mut self, item: T) {
        self.0.push(item);
    }
}

impl Array<u8> {
    pub(crate) fn extend_reserved(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    pub(crate) fn zero_reserved(&mut self, len: usize) {
        self.0.resize(self.len() + len, 0);
    }
}
