// SPDX-License-Identifier: GPL-2.0

//! Input that is not yet a frame, and when each piece of it came.

use crate::message::MAX_BLOCK;
use crate::sys::Array;
use crate::{Bytes, Origin, Result};

/// A later piece is taken to have come with the last of so many.
const MAX_PIECES: usize = 4096;
/// Room for more times than this is freed with the last of the input.
const IDLE_PIECES: usize = 64;

#[derive(Default)]
pub(super) struct Held {
    pub(super) bytes: Bytes,
    /// Where the first byte is in all the input, or else where the next will be.
    pub(super) position: u64,
    /// When the first came.
    pub(super) since: u64,
    /// The position and the time of each later piece.
    pieces: Array<(u64, u64)>,
    /// How many of those have gone.
    retired: usize,
}

impl Held {
    /// That of a frame which starts at the first byte.
    #[inline]
    pub(super) fn origin(&self) -> Origin {
        Origin { time: self.since, is_sensitive: self.bytes.is_sensitive() }
    }

    #[inline]
    pub(super) fn extend(&mut self, bytes: &[u8], from: Origin) -> Result {
        if self.bytes.is_empty() {
            self.since = from.time;
        }
        self.bytes.mark_sensitive(from.is_sensitive);
        self.bytes.extend(bytes)
    }

    /// Notes that the last `len` bytes came at `time`, in case a frame starts among them.
    pub(super) fn note_piece(&mut self, len: usize, time: u64) {
        if self.retired > self.pieces.len() / 2 {
            self.pieces.remove_first(core::mem::take(&mut self.retired));
        }
        if len > 0 && self.pieces.len() - self.retired < MAX_PIECES {
            let start = self.bytes.len().saturating_sub(len) as u64;
            // Without memory a frame only seems older.
            let _ = self.pieces.push((self.position + start, time));
        }
    }

    /// Passes over `len` bytes, of which some or all may never have been held.
    #[inline]
    pub(super) fn advance(&mut self, len: usize) {
        self.position += len as u64;
        self.bytes.advance(len);
        if self.bytes.is_empty() {
            self.bytes.release(MAX_BLOCK);
            self.retired = 0;
            self.pieces.truncate(0);
            if self.pieces.capacity() > IDLE_PIECES {
                self.pieces = Array::new();
            }
        }
        while let Some(&(_, time)) =
            self.pieces.get(self.retired).filter(|it| it.0 <= self.position)
        {
            (self.since, self.retired) = (time, self.retired + 1);
        }
    }

    /// Moves to positions that no codec can have seen.
    pub(super) fn renumber(&mut self) {
        const STEP: u64 = 1 << 20;
        self.position += STEP;
        self.pieces.iter_mut().for_each(|piece| piece.0 += STEP);
    }
}
