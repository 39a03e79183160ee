// SPDX-License-Identifier: GPL-2.0

//! Used blocks, kept so that a steady flow allocates nothing.

use super::List;
use crate::queue::MESSAGE_WEIGHT;
use crate::{End, HIGH_WATER, Kind, Message, Result};

/// A larger block is not kept.
pub(crate) const MAX_BLOCK: usize = 4096;
/// An idle stream may keep this much.
const IDLE_WEIGHT: usize = 512;

/// Empty data messages. A stream frees its own a second after a burst.
#[derive(Default)]
pub struct BlockPool {
    blocks: List,
    weight: u32,
    /// It has held or lent more than an idle stream should keep.
    pub(crate) needs_trim: bool,
}

#[inline]
fn weight(block: &Message) -> u32 {
    (block.bytes.capacity() + MESSAGE_WEIGHT) as u32
}

impl BlockPool {
    #[inline]
    fn pop(&mut self) -> Option<Message> {
        let block = self.blocks.pop_front()?;
        self.weight -= weight(&block);
        Some(block)
    }

    #[inline]
    fn push(&mut self, block: Message) {
        self.weight += weight(&block);
        self.needs_trim |= self.weight as usize > IDLE_WEIGHT;
        self.blocks.push_front(block);
    }

    /// An empty data message with room for `capacity` bytes.
    #[inline]
    pub fn take(&mut self, capacity: usize) -> Result<Message> {
        let mut message = match self.pop() {
            Some(message) => message,
            None => Message::new(Kind::Data)?,
        };
        if message.bytes.room() < capacity {
            message.bytes.reserve(capacity)?;
            self.needs_trim |= capacity > IDLE_WEIGHT;
        }
        Ok(message)
    }

    /// Keeps a used message, or drops it.
    #[inline]
    pub fn keep(&mut self, mut message: Message) {
        let has_room = (self.weight as usize) < HIGH_WATER;
        if message.is_plain() && message.bytes.capacity() <= MAX_BLOCK && has_room {
            message.bytes.clear();
            (message.end, message.is_timed) = (End::Write, false);
            (message.serial, message.time) = (0, 0);
            self.push(message);
        }
    }

    /// Notes that `block` is kept elsewhere until the next trim.
    #[inline]
    pub(crate) fn note_kept(&mut self, block: &Message) {
        self.needs_trim |= weight(block) as usize > IDLE_WEIGHT;
    }

    /// Takes one of `other`'s blocks if this has none.
    #[inline]
    pub fn borrow_from(&mut self, other: &mut Self) {
        if let Some(block) = self.blocks.is_empty().then(|| other.pop()).flatten() {
            self.push(block);
        }
    }
}
