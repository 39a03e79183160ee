// SPDX-License-Identifier: GPL-2.0

//! Band 0 at the head, with the bytes of many messages packed into few blocks.
//!
//! A block for each line or small write would cost more than the bytes do. Coalescing alone would
//! lose the boundaries that `getmsg` and canonical reads need, so those are kept apart, as records.

use super::{Loan, ReadMode, Taken};
use crate::message::{List, MAX_BLOCK};
use crate::queue::COALESCE_BELOW;
use crate::sys::{Array, Box, boxed};
use crate::{BlockPool, Bytes, End, Errno, Message, Origin, Result};
use core::mem::swap;

/// `Err` hands a message back for want of memory.
pub(super) type Kept = core::result::Result<(), Message>;

/// One message.
#[derive(Clone, Copy)]
pub struct Record {
    len: u32,
    /// `None` for a message that is more than bytes, and has a block to itself.
    pub(super) end: Option<End>,
    /// As [`crate::Block::time`].
    pub time: u64,
}

impl Record {
    pub(super) fn of(message: &Message) -> Self {
        Self { len: message.bytes.len() as u32, end: None, time: message.time }
    }

    /// How many of its bytes a reader gets.
    #[inline]
    pub fn visible(self) -> usize {
        (self.len as usize).saturating_sub(usize::from(self.end == Some(End::Eof)))
    }
}

/// Room for more records than this is freed after a burst.
const IDLE_RECORDS: usize = 64;
/// What a record counts for against the water marks.
const RECORD_WEIGHT: usize = 8;

#[derive(Default)]
pub(super) struct Packed {
    /// None is empty, but for one that is lent, or that is kept when all has been read.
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
    /// How many bytes are lent, or 0.
    lent: usize,
    /// The last of them.
    last_lent: Option<u8>,
    /// The last loan, for use in the next.
    ended_loan: Option<Box<Loan>>,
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
    fn record(&mut self, len: usize, end: End, time: u64) {
        self.len += len;
        // The last record has not been retired, or there would be none.
        match self.records.last_mut() {
            Some(last) if last.end == Some(End::Open) => {
                let time = if time == 0 { last.time } else { time };
                *last = Record { len: last.len.saturating_add(len as u32), end: Some(end), time };
            }
            _ => self.records.push_reserved(Record { len: len as u32, end: Some(end), time }),
        }
    }

    /// Adds a copy of `bytes`, or nothing.
    #[inline(always)]
    pub(super) fn append(
        &mut self,
        bytes: &[u8],
        end: End,
        from: Origin,
        pool: &mut BlockPool,
    ) -> Result {
        if bytes.is_empty() {
            return self.append_end(end, from.time);
        }
        self.append_with(
            bytes.len(),
            (end, from.time),
            pool,
            #[inline(always)]
            |block| {
                block.mark_sensitive(from.is_sensitive);
                block.extend(bytes).map(|()| bytes.len())
            },
        )
    }

    #[cold]
    fn append_end(&mut self, end: End, time: u64) -> Result {
        self.reserve_record()?;
        match end {
            End::Open => {}
            // No byte stands for it.
            End::Eof => self.record(0, End::Delim, time),
            _ => self.record(0, end, time),
        }
        Ok(())
    }

    /// Has `fill` add at least one byte and at most `room` to a block, and say how many. If it
    /// fails it must add none.
    #[inline(always)]
    pub(super) fn append_with(
        &mut self,
        room: usize,
        (end, time): (End, u64),
        pool: &mut BlockPool,
        fill: impl FnOnce(&mut Bytes) -> Result<usize>,
    ) -> Result {
        self.reserve_record()?;
        let block = match self.blocks.last_mut() {
            Some(last) if self.joinable && last.bytes.room() >= room => last,
            _ => self.add_block(room, pool)?,
        };
        let len = fill(&mut block.bytes).inspect_err(|_| self.remove_empty_block(pool))?;
        self.record(len, end, time);
        Ok(())
    }

    #[inline(never)]
    fn add_block(&mut self, room: usize, pool: &mut BlockPool) -> Result<&mut Message> {
        self.remove_kept_block(pool);
        // Blocks grow with the backlog, so that a keystroke does not take a page.
        let last = self.blocks.last_mut().filter(|_| self.joinable);
        let capacity = (last.map_or(0, |last| last.bytes.capacity()).max(room) * 4)
            .clamp(128, MAX_BLOCK)
            .max(room);
        self.blocks.push_back(pool.take(capacity)?);
        self.joinable = true;
        self.blocks.last_mut().ok_or(Errno::NOSR)
    }

    #[inline]
    fn remove_kept_block(&mut self, pool: &mut BlockPool) {
        if self.len == 0 && !self.blocks.is_empty() {
            self.remove_empty_block(pool);
        }
    }

    #[inline(never)]
    fn remove_empty_block(&mut self, pool: &mut BlockPool) {
        if let Some(block) =
            self.blocks.pop_last_if(|last| last.is_plain() && last.bytes.is_empty())
        {
            pool.keep(block);
            self.joinable = self.blocks.last_mut().is_some_and(|last| last.is_plain());
        }
    }

    /// Adds a message that is only bytes.
    #[inline(always)]
    pub(super) fn push_plain(&mut self, mut message: Message, pool: &mut BlockPool) -> Kept {
        let (len, end, from) = (message.bytes.len(), message.end, message.origin());
        if len == 0 || (len < COALESCE_BELOW && !self.blocks.is_empty()) {
            if self.append(&message.bytes, end, from, pool).is_err() {
                return Err(message);
            }
            pool.keep(message);
        } else {
            if self.reserve_record().is_err() {
                return Err(message);
            }
            self.remove_kept_block(pool);
            message.end = End::Open;
            self.joinable = true;
            self.blocks.push_back(message);
            self.record(len, end, from.time);
        }
        Ok(())
    }

    /// Adds any other message.
    pub(super) fn push_whole(&mut self, message: Message, pool: &mut BlockPool) -> Kept {
        if self.reserve_record().is_err() {
            return Err(message);
        }
        self.remove_kept_block(pool);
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
    pub(super) fn pop_whole(&mut self, pool: &mut BlockPool) -> Option<Message> {
        self.records().first().filter(|first| first.end.is_none())?;
        let message = self.blocks.pop_front()?;
        self.whole -= message.weight();
        self.retire(1, pool);
        Some(message)
    }

    #[inline(always)]
    fn retire(&mut self, count: usize, pool: &mut BlockPool) {
        self.retired += count;
        if self.retired >= self.records.len() {
            self.retired = 0;
            self.records.truncate(0);
            pool.needs_trim |= self.records.capacity() > IDLE_RECORDS;
        }
    }

    /// Frees what a burst has left.
    pub(super) fn trim(&mut self, pool: &mut BlockPool) {
        self.remove_kept_block(pool);
        self.ended_loan = None;
        if self.is_empty() && self.records.capacity() > IDLE_RECORDS {
            self.records = Array::new();
        }
    }

    #[inline]
    pub(super) fn is_lent(&self) -> bool {
        self.lent != 0
    }

    /// Lends all but the last byte of the first block or message, if that is at least `least`.
    #[inline(always)]
    pub(super) fn lend(&mut self, least: usize) -> Option<Box<Loan>> {
        let first = self.records.get(self.retired).filter(|first| first.len as usize > least)?;
        self.lend_up_to(first.visible(), least)
    }

    #[inline(never)]
    fn lend_up_to(&mut self, len: usize, least: usize) -> Option<Box<Loan>> {
        let block = self.blocks.first_mut()?;
        let left = len.min(block.bytes.len()).checked_sub(1).filter(|&left| left >= least)?;
        let mut loan = self.ended_loan.take().or_else(|| boxed(Loan::default()).ok())?;
        (self.lent, loan.left) = (block.bytes.len(), left);
        self.last_lent = block.bytes.last().copied();
        swap(&mut loan.bytes, &mut block.bytes);
        Some(loan)
    }

    /// If there has been a flush meanwhile, the rest of the bytes go too.
    pub(super) fn take_back(&mut self, mut loan: Box<Loan>) -> Option<()> {
        let taken = core::mem::take(&mut self.lent).checked_sub(loan.bytes.len())?;
        self.records.get_mut(self.retired)?.len -= taken as u32;
        self.len -= taken;
        swap(&mut loan.bytes, &mut self.blocks.first_mut()?.bytes);
        self.ended_loan = Some(loan);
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
        if count == 0 || !(more || ended || is_last) {
            return None;
        }
        // One that is lent has no bytes.
        let block = self.blocks.first_mut()?;
        let stored = block.bytes.len();
        if !sink(block.bytes.get(..count)?) {
            return Some(Err(Errno::FAULT));
        }
        self.len -= count;
        record.len = (len - count) as u32;
        if count < stored {
            block.bytes.advance(count);
        } else if self.len | self.whole == 0 && block.bytes.capacity() <= MAX_BLOCK {
            pool.note_kept(block);
            block.bytes.clear();
            self.joinable = true;
        } else {
            self.drop_first_block(pool);
        }
        if !more {
            self.retire(1, pool);
        }
        Some(Ok(Taken { count, more, ended }))
    }

    #[inline(never)]
    fn drop_first_block(&mut self, pool: &mut BlockPool) {
        if let Some(block) = self.blocks.pop_front() {
            pool.keep(block);
        }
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
            self.retire(1, pool);
            if count == 0 {
                break end;
            }
        };
        self.drop_bytes(stored, pool);
        end
    }

    /// The first messages, as [`super::Inbox::frames`] picks them.
    pub(super) fn frames(&self, most: usize, mut size: usize) -> &[Record] {
        let records = self.records().get(..most).unwrap_or(self.records());
        let mut count = 0;
        for record in records {
            let len = record.visible();
            if len == 0 || len > size {
                break;
            }
            (count, size) = (count + 1, size - len);
            // The byte that stands for it lies between this message and the next.
            if record.end == Some(End::Eof) {
                break;
            }
        }
        records.get(..count.max(1)).unwrap_or_default()
    }

    /// Removes the first `count` messages, which must be packed.
    pub(super) fn consume_messages(&mut self, count: usize, pool: &mut BlockPool) {
        let records = self.records().get(..count).unwrap_or_default();
        let (count, stored) = (records.len(), records.iter().map(|it| it.len as usize).sum());
        self.retire(count, pool);
        self.drop_bytes(stored, pool);
    }

    #[inline(always)]
    fn drop_bytes(&mut self, mut stored: usize, pool: &mut BlockPool) {
        self.len -= stored;
        while let Some(block) = self.blocks.first_mut().filter(|_| stored > 0) {
            let Some(left) = stored.checked_sub(block.bytes.len()) else {
                block.bytes.advance(stored);
                break;
            };
            stored = left;
            self.drop_first_block(pool);
        }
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
            let newest = self.blocks.iter().last();
            let byte = newest.and_then(|block| block.bytes.last().copied().or(self.last_lent));
            last.end = Some(if byte == Some(0) { End::Eof } else { End::Delim });
        }
    }
}
