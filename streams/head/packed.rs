// SPDX-License-Identifier: GPL-2.0

//! Band 0 at the head, with the bytes of many messages packed into few blocks.
//!
//! A block for each line or small write would cost more than the bytes do. Coalescing alone would
//! lose the boundaries that `getmsg` and canonical reads need, so those are kept apart, as records.

use super::{Loan, ReadMode, Taken};
use crate::message::{List, MAX_BLOCK};
use crate::queue::COALESCE_BELOW;
use crate::sys::Array;
use crate::{BlockPool, Bytes, End, Errno, Message, Result};

/// `Err` hands a message back for want of memory.
pub(super) type Kept = core::result::Result<(), Message>;

/// One message.
#[derive(Clone, Copy)]
pub(super) struct Record {
    len: u32,
    /// `None` for a message that is more than bytes, and has a block to itself.
    pub(super) end: Option<End>,
    /// As [`crate::Block::time`].
    pub(super) time: u64,
}

impl Record {
    /// How many of its bytes a reader gets.
    #[inline]
    pub(super) fn visible(self) -> usize {
        (self.len as usize).saturating_sub(usize::from(self.end == Some(End::Eof)))
    }
}

/// Records beyond this many are freed when the last is read.
const IDLE_RECORDS: usize = 64;
/// What a record counts for against the water marks.
const RECORD_WEIGHT: usize = 8;

#[derive(Default)]
pub(super) struct Packed {
    blocks: List,
    /// The newest block holds packed bytes, so more may join them.
    joinable: bool,
    records: Array<Record>,
    /// How many of `records` have been read.
    retired: usize,
    /// The packed bytes.
    pub(super) len: usize,
    /// The weight of the messages that are kept whole.
    whole: usize,
    /// How many bytes the block that is lent had, or 0.
    lent: usize,
}

impl Packed {
    #[inline]
    pub(super) fn records(&self) -> &[Record] {
        self.records.get(self.retired..).unwrap_or_default()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.retired >= self.records.len()
    }

    #[inline]
    pub(super) fn weight(&self) -> usize {
        self.len + self.whole + self.records.len().wrapping_sub(self.retired) * RECORD_WEIGHT
    }

    /// The blocks, in no particular order.
    pub(super) fn blocks(&self) -> impl Iterator<Item = &Message> {
        self.blocks.unordered()
    }

    #[inline(always)]
    fn reserve_record(&mut self) -> Result {
        if self.records.len() < self.records.capacity() {
            return Ok(());
        }
        self.make_room_for_record()
    }

    #[cold]
    fn make_room_for_record(&mut self) -> Result {
        if self.retired > self.records.len() / 2 {
            self.records.remove_first(core::mem::take(&mut self.retired));
        }
        self.records.reserve(1)
    }

    #[inline(always)]
    fn record(&mut self, len: usize, end: End) {
        self.len += len;
        let end = if len == 0 && end == End::Eof { End::Delim } else { end };
        match self.records.get_mut(self.retired..).and_then(<[_]>::last_mut) {
            Some(last) if last.end == Some(End::Open) => {
                (last.len, last.end) = (last.len.saturating_add(len as u32), Some(end));
            }
            _ if len == 0 && end == End::Open => {}
            _ => self.records.push_reserved(Record { len: len as u32, end: Some(end), time: 0 }),
        }
    }

    /// Adds a copy of `bytes`, or nothing.
    #[inline(always)]
    pub(super) fn append(
        &mut self,
        bytes: &[u8],
        end: End,
        sensitive: bool,
        pool: &mut BlockPool,
    ) -> Result {
        self.append_with(
            bytes.len(),
            end,
            pool,
            #[inline(always)]
            |block| {
                block.mark_sensitive(sensitive);
                block.extend(bytes)
            },
        )
    }

    /// Has `fill` add `len` bytes to a block with room for them, or nothing.
    #[inline(always)]
    pub(super) fn append_with(
        &mut self,
        len: usize,
        end: End,
        pool: &mut BlockPool,
        mut fill: impl FnMut(&mut Bytes) -> Result,
    ) -> Result {
        self.reserve_record()?;
        match self.blocks.last_mut() {
            Some(last) if self.joinable && last.bytes.room() >= len => fill(&mut last.bytes)?,
            _ if len == 0 => {}
            last => {
                // Blocks grow with the backlog, so that a keystroke does not take a page.
                let before = last.filter(|_| self.joinable).map_or(0, |last| last.bytes.capacity());
                let capacity = (before.max(len) * 4).clamp(128, MAX_BLOCK).max(len);
                let mut block = pool.take(capacity)?;
                fill(&mut block.bytes)?;
                self.blocks.push_back(block);
                self.joinable = true;
            }
        }
        self.record(len, end);
        Ok(())
    }

    /// Adds a message that is only bytes.
    #[inline(always)]
    pub(super) fn push_plain(&mut self, mut message: Message, pool: &mut BlockPool) -> Kept {
        let (len, end, time) = (message.bytes.len(), message.end, message.time);
        if len == 0 || (len < COALESCE_BELOW && !self.blocks.is_empty()) {
            if self.append(&message.bytes, end, message.bytes.is_sensitive(), pool).is_err() {
                return Err(message);
            }
            pool.keep(message);
        } else {
            if self.reserve_record().is_err() {
                return Err(message);
            }
            message.end = End::Open;
            self.joinable = true;
            self.blocks.push_back(message);
            self.record(len, end);
        }
        if let Some(last) = self.records.last_mut().filter(|_| time != 0) {
            last.time = time;
        }
        Ok(())
    }

    /// Adds any other message.
    pub(super) fn push_whole(&mut self, message: Message) -> Kept {
        if self.reserve_record().is_err() {
            return Err(message);
        }
        self.records.push_reserved(Record { len: 0, end: None, time: 0 });
        self.whole += message.weight();
        self.joinable = false;
        self.blocks.push_back(message);
        Ok(())
    }

    /// Whether any message is kept whole.
    #[inline]
    pub(super) fn has_whole(&self) -> bool {
        self.whole != 0
    }

    /// Takes the first message if it was kept whole.
    pub(super) fn pop_whole(&mut self) -> Option<Message> {
        self.records().first().filter(|first| first.end.is_none())?;
        let message = self.blocks.pop_front()?;
        self.whole -= message.weight();
        self.retire();
        Some(message)
    }

    #[inline(always)]
    fn retire(&mut self) {
        self.retired += 1;
        if self.retired == self.records.len() {
            self.retired = 0;
            self.records.truncate(0);
            if self.records.capacity() > IDLE_RECORDS {
                self.free_records();
            }
        }
    }

    #[cold]
    fn free_records(&mut self) {
        self.records = Array::new();
    }

    /// How many bytes a [`Loan`] would have. The last of a block or a message is left out.
    #[inline]
    pub(super) fn lendable(&self) -> usize {
        let Some(record) = self.records.get(self.retired).filter(|_| !self.is_lent()) else {
            return 0;
        };
        let stored = self.blocks.first().map_or(0, |block| block.bytes.len());
        record.visible().min(stored).saturating_sub(1)
    }

    #[inline]
    pub(super) fn is_lent(&self) -> bool {
        self.lent != 0
    }

    pub(super) fn lend(&mut self) -> Option<Loan> {
        let (left, block) = (self.lendable(), self.blocks.pop_front()?);
        self.lent = block.bytes.len();
        Some(Loan { block, left })
    }

    /// If there has been a flush meanwhile, the rest of the block goes too.
    pub(super) fn take_back(&mut self, Loan { block, .. }: Loan) -> Option<()> {
        let taken = core::mem::take(&mut self.lent).checked_sub(block.bytes.len())?;
        self.records.get_mut(self.retired)?.len -= taken as u32;
        self.len -= taken;
        self.blocks.push_front(block);
        Some(())
    }

    #[inline]
    pub(super) fn wipe_taken(&mut self) {
        if let Some(block) = self.blocks.first_mut() {
            block.bytes.wipe_taken();
        }
    }

    /// Makes a read that concerns the first message alone, and finds its bytes in the first block.
    #[inline(always)]
    pub(super) fn read_first(
        &mut self,
        limit: usize,
        mode: ReadMode,
        sink: &mut impl FnMut(&[u8]) -> bool,
        pool: &mut BlockPool,
    ) -> Option<Result<Taken>> {
        let is_last = self.retired + 1 == self.records.len();
        let record = self.records.get_mut(self.retired)?;
        let (len, end) = (record.len as usize, record.end.filter(|&end| end != End::Eof)?);
        let (count, more) = (len.min(limit), limit < len);
        let ended = !more && mode.stops_at(end);
        if count == 0 || self.lent != 0 || !(more || ended || is_last) {
            return None;
        }
        let block = self.blocks.first_mut()?;
        if !sink(block.bytes.get(..count)?) {
            return Some(Err(Errno::FAULT));
        }
        self.len -= count;
        record.len -= count as u32;
        if count < block.bytes.len() {
            block.bytes.advance(count);
        } else if let Some(block) = self.blocks.pop_front() {
            pool.keep(block);
        }
        if !more {
            self.retire();
        }
        Some(Ok(Taken { count, more, ended }))
    }

    /// Shows `sink` the first `count` bytes, and returns whether it took them all.
    #[inline(always)]
    pub(super) fn peek(&mut self, mut count: usize, sink: &mut impl FnMut(&[u8]) -> bool) -> bool {
        self.blocks.scan(|block| {
            let piece = block.bytes.get(..count).unwrap_or(&block.bytes);
            if !sink(piece) {
                return false;
            }
            count -= piece.len();
            count > 0
        });
        count == 0
    }

    /// Removes `count` bytes, which must not pass a whole message, or else one empty message.
    /// Returns the end of the last message if that has gone.
    #[inline(always)]
    pub(super) fn consume(&mut self, mut count: usize, pool: &mut BlockPool) -> Option<End> {
        let mut stored = 0;
        let end = loop {
            let Some(record) = self.records.get_mut(self.retired) else { break None };
            let Some(left) = count.checked_sub(record.visible()) else {
                record.len -= count as u32;
                stored += count;
                break None;
            };
            let Record { len, end, .. } = *record;
            (count, stored) = (left, stored + len as usize);
            self.retire();
            if count == 0 {
                break end;
            }
        };
        self.drop_bytes(stored, pool);
        end
    }

    #[inline(always)]
    fn drop_bytes(&mut self, mut stored: usize, pool: &mut BlockPool) -> Option<()> {
        self.len -= stored;
        while let Some(block) = self.blocks.first_mut().filter(|_| stored > 0) {
            let Some(left) = stored.checked_sub(block.bytes.len()) else {
                block.bytes.advance(stored);
                break;
            };
            stored = left;
            pool.keep(self.blocks.pop_front()?);
        }
        Some(())
    }

    /// Moves every block to `discarded`.
    pub(super) fn discard(&mut self, discarded: &mut List) {
        while let Some(block) = self.blocks.pop_front() {
            discarded.push_front(block);
        }
        *self = Self::default();
    }

    /// Forgets the boundaries between packed messages, which shows the bytes that stood for
    /// end-of-file. With `line` they become one line, in which a final NUL is again such a byte.
    pub(super) fn regroup(&mut self, line: bool) {
        let mut kept = 0usize;
        for index in self.retired..self.records.len() {
            let Some(&record) = self.records.get(index) else { break };
            let previous = kept.checked_sub(1).and_then(|last| self.records.get_mut(last));
            match previous.filter(|previous| previous.end.and(record.end).is_some()) {
                Some(previous) => previous.len = previous.len.saturating_add(record.len),
                None if record.end.is_some() && record.len == 0 => {}
                None => {
                    if let Some(slot) = self.records.get_mut(kept) {
                        *slot = Record { end: record.end.map(|_| End::Open), ..record };
                    }
                    kept += 1;
                }
            }
        }
        self.records.truncate(kept);
        self.retired = 0;
        if let Some(last) = self.records.last_mut().filter(|last| line && last.end.is_some()) {
            let nul = self.blocks.iter().last().is_some_and(|block| block.bytes.last() == Some(&0));
            last.end = Some(if nul { End::Eof } else { End::Delim });
        }
    }
}
