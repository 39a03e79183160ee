// SPDX-License-Identifier: GPL-2.0

//! What the logic needs from its surroundings: memory that may be refused, and a clock.

#[cfg_attr(kernel, path = "kernel.rs")]
#[cfg_attr(not(kernel), path = "host.rs")]
mod platform;

use crate::Result;
use core::ops::{Deref, DerefMut};
pub use platform::*;

/// A vector whose growth can fail.
pub struct Array<T>(Vec<T>, #[cfg(kernel)] Charge);

impl<T> Array<T> {
    /// An empty array, which holds no memory.
    pub const fn new() -> Self {
        Self(
            Vec::new(),
            #[cfg(kernel)]
            Charge::NONE,
        )
    }

    /// How many items fit without allocating.
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Ensures that `more` items can be added without failure.
    #[inline]
    pub fn reserve(&mut self, more: usize) -> Result {
        if more <= self.capacity() - self.len() {
            return Ok(());
        }
        self.grow(more)
    }

    /// Adds `item` at the end.
    #[inline]
    pub fn push(&mut self, item: T) -> Result {
        self.reserve(1)?;
        self.push_reserved(item);
        Ok(())
    }

    /// Adds `item` at `index`, or at the end if that is nearer.
    pub fn insert(&mut self, index: usize, item: T) -> Result {
        self.push(item)?;
        let mut at = self.len() - 1;
        while at > index {
            self.swap(at - 1, at);
            at -= 1;
        }
        Ok(())
    }

    /// Takes out the item at `index`.
    pub fn remove(&mut self, index: usize) -> Option<T> {
        for at in index..self.len().checked_sub(1).filter(|&last| index <= last)? {
            self.swap(at, at + 1);
        }
        self.0.pop()
    }

    /// Keeps the first `len` items.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }

    /// Drops the first `count` items.
    pub fn remove_first(&mut self, count: usize)
    where
        T: Copy,
    {
        let left = self.len().saturating_sub(count);
        if left > 0 {
            self.copy_within(count.., 0);
        }
        self.truncate(left);
    }

    /// Keeps the items that `keep` picks.
    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        self.0.retain(|item| keep(item));
    }
}

impl<T> Default for Array<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for Array<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}
