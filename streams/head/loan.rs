// SPDX-License-Identifier: GPL-2.0

//! Input that a reader copies without the stream's lock.

use crate::Bytes;

/// The bytes of the head's first block, lent to a reader who takes them in many small steps.
///
/// They count as unread until they are back, and nobody else gets any of band 0 meanwhile.
#[derive(Default)]
pub struct Loan {
    pub(super) bytes: Bytes,
    /// How many more may be taken. That never empties the block, or the first message.
    pub(super) left: usize,
}

impl Loan {
    /// Fills `buffer`, or takes nothing.
    #[inline(always)]
    pub fn read<const N: usize>(&mut self, buffer: &mut [u8; N]) -> Option<()> {
        let left = self.left.checked_sub(N)?;
        // In pieces, since for the whole the compiler calls `memmove`.
        let pieces = self.bytes.take_chunk::<N>()?.chunks(16);
        pieces.zip(buffer.chunks_mut(16)).for_each(|(from, to)| to.copy_from_slice(from));
        self.left = left;
        Some(())
    }
}
