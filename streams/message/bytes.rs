// SPDX-License-Identifier: GPL-2.0

//! The buffer in a message.

use crate::Result;
use crate::sys::{self, Array};
use core::fmt;
use core::ops::{Deref, DerefMut, Range};

/// Bytes that are added at the back and taken from the front.
#[derive(Default)]
pub struct Bytes {
    store: Array<u8>,
    start: usize,
    sensitive: bool,
    /// How much of what has been taken is wiped already.
    wiped: u32,
}

impl Bytes {
    /// An empty buffer, which holds no memory.
    pub const fn new() -> Self {
        Self { store: Array::new(), start: 0, sensitive: false, wiped: 0 }
    }

    /// How many bytes it has. The slice's own method would check the bounds first.
    #[inline]
    pub fn len(&self) -> usize {
        self.store.len().wrapping_sub(self.start)
    }

    /// Whether it has none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How much memory the buffer holds.
    pub fn capacity(&self) -> usize {
        self.store.capacity()
    }

    /// How many bytes can be added without allocating.
    #[inline]
    pub fn room(&self) -> usize {
        self.store.capacity() - self.store.len()
    }

    /// If `sensitive`, has the contents wiped when they are dropped, until the next [`Self::clear`].
    #[inline]
    pub fn mark_sensitive(&mut self, sensitive: bool) {
        self.sensitive |= sensitive;
    }

    /// Whether they will be.
    #[inline]
    pub fn is_sensitive(&self) -> bool {
        self.sensitive
    }

    /// Ensures that `more` bytes can be added without failure.
    #[inline]
    pub fn reserve(&mut self, more: usize) -> Result {
        if more <= self.room() {
            return Ok(());
        }
        self.relocate(more)
    }

    /// Growing in place could leave a secret behind, and would keep what has been consumed.
    #[cold]
    fn relocate(&mut self, more: usize) -> Result {
        let len = self.len();
        if let Some((front, back)) = self.store.split_at_mut_checked(self.start) {
            if len.saturating_add(more) <= front.len() {
                front.iter_mut().zip(back).for_each(|(to, from)| *to = *from);
                (self.start, self.wiped) = (0, 0);
                self.cut_store(len);
                return Ok(());
            }
        }
        let mut store = Array::new();
        store.reserve(self.len().saturating_add(more.max(self.len())).max(32))?;
        store.extend_reserved(self);
        *self = Self { store, start: 0, sensitive: self.sensitive, wiped: 0 };
        Ok(())
    }

    /// Adds `bytes` at the back.
    #[inline(always)]
    pub fn extend(&mut self, bytes: &[u8]) -> Result {
        self.reserve(bytes.len())?;
        self.store.extend_reserved(bytes);
        Ok(())
    }

    /// Adds `byte` at the back.
    #[inline]
    pub fn push(&mut self, byte: u8) -> Result {
        self.reserve(1)?;
        self.store.push(byte)
    }

    /// Adds `len` zeroes at the back, and returns them to be overwritten.
    pub fn extend_zeroed(&mut self, len: usize) -> Result<&mut [u8]> {
        self.reserve(len)?;
        let start = self.store.len();
        self.store.zero_reserved(len);
        Ok(self.store.get_mut(start..).unwrap_or_default())
    }

    /// Adds `len` bytes of a process's memory at the back, or none.
    #[cfg(kernel)]
    #[inline(always)]
    pub fn fill(&mut self, source: &mut impl kernel_ext::user::Source, len: usize) -> Result {
        self.reserve(len)?;
        self.store.fill_reserved(source, len)
    }

    /// Drops up to `count` bytes from the front.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.start += count.min(self.len());
    }

    /// Takes `N` bytes from the front, if there are so many.
    #[inline(always)]
    pub fn take_chunk<const N: usize>(&mut self) -> Option<&[u8; N]> {
        let chunk = self.store.get(self.start..)?.first_chunk()?;
        self.start += N;
        Some(chunk)
    }

    /// Wipes a secret that has been taken from the front, without waiting for the rest to go.
    #[inline]
    pub(crate) fn wipe_taken(&mut self) {
        if self.sensitive && self.start > self.wiped as usize {
            sys::wipe(self.store.get_mut(self.wiped as usize..self.start).unwrap_or_default());
            self.wiped = self.start as u32;
        }
    }

    /// Keeps the first `len` bytes.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.cut_store(self.start.saturating_add(len));
    }

    /// Drops the bytes in `range`, if there are such.
    pub fn remove(&mut self, range: Range<usize>) {
        if self.get(range.clone()).is_some() {
            self.copy_within(..range.start, range.len());
            self.advance(range.len());
        }
    }

    /// Drops every byte and keeps the memory.
    #[inline]
    pub fn clear(&mut self) {
        self.cut_store(0);
        self.start = 0;
        (self.sensitive, self.wiped) = (false, 0);
    }

    /// Drops every byte, and the memory too if there is more of it than `keep`.
    #[inline]
    pub fn release(&mut self, keep: usize) {
        if self.capacity() > keep {
            *self = Self::new();
        }
        self.clear();
    }

    #[inline]
    fn cut_store(&mut self, len: usize) {
        if self.sensitive {
            sys::wipe(self.store.get_mut(len..).unwrap_or_default());
        }
        self.store.truncate(len);
    }
}

impl fmt::Write for Bytes {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.extend(text.as_bytes()).map_err(|_| fmt::Error)
    }
}

impl Drop for Bytes {
    fn drop(&mut self) {
        self.cut_store(0);
    }
}

impl Deref for Bytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.store.get(self.start..).unwrap_or_default()
    }
}

impl DerefMut for Bytes {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.store.get_mut(self.start..).unwrap_or_default()
    }
}
