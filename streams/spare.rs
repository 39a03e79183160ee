// SPDX-License-Identifier: GPL-2.0

//! Used blocks, kept so that a steady flow allocates nothing.

use crate::{End, Kind, List, Message, Result, HIGH_WATER};

/// A larger block is not kept.
pub(crate) const MAX_BLOCK: usize = 4096;
/// An idle stream may keep this much.
const IDLE_WEIGHT: usize = 512;

#[derive(Default)]
pub(crate) struct Spare {
    blocks: List,
    weight: usize,
}

#[inline]
fn weight(block: &Message) -> usize {
    block.bytes.capacity() + 64
}

impl Spare {
    #[inline]
    fn pop(&mut self) -> Option<Message> {
        self.blocks.pop_front().inspect(|block| self.weight -= weight(block))
    }

    #[inline]
    fn push(&mut self, block: Message) {
        self.weight += weight(&block);
        self.blocks.push_front(block);
    }

    /// An empty data message with room for `capacity` bytes.
    #[inline]
    pub(crate) fn take(&mut self, capacity: usize) -> Result<Message> {
        let mut message = match self.pop() {
            Some(message) => message,
            None => Message::new(Kind::Data)?,
        };
        message.bytes.reserve(capacity)?;
        Ok(message)
    }

    #[inline]
    pub(crate) fn keep(&mut self, mut message: Message) {
        if message.is_plain() && message.bytes.capacity() <= MAX_BLOCK && self.weight < HIGH_WATER {
            message.bytes.clear();
            message.end = End::Write;
            self.push(message);
        }
    }

    /// Takes one of `other`'s blocks if this has none.
    #[inline]
    pub(crate) fn borrow_from(&mut self, other: &mut Self) {
        if let Some(block) = self.blocks.is_empty().then(|| other.pop()).flatten() {
            self.push(block);
        }
    }

    /// Whether there is more than an idle stream should keep.
    #[inline]
    pub(crate) fn is_large(&self) -> bool {
        self.weight > IDLE_WEIGHT
    }
}
