// SPDX-License-Identifier: GPL-2.0

//! Input that a reader copies without the stream's lock.

use crate::Message;

/// The head's first block, lent to a reader who takes it in many small steps.
///
/// Its bytes count as unread until it is back, and nobody else gets any of band 0 meanwhile.
pub struct Loan {
    pub(super) block: Message,
    /// How many more bytes may be taken. That never empties the block, or the first message.
    pub(super) left: usize,
}

impl Loan {
    /// Fills `buffer`, or takes nothing.
    #[inline(always)]
    pub fn read<const N: usize>(&mut self, buffer: &mut [u8; N]) -> Option<()> {
        let left = self.left.checked_sub(N)?;
        *buffer = *self.block.bytes.take_chunk()?;
        self.left = left;
        Some(())
    }
}
