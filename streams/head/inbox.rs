// SPDX-License-Identifier: GPL-2.0

//! The head's read queue, and what `read` and `getmsg` take from it.

use super::packed::{Kept, Packed, Record};
use super::{Loan, ReadMode};
use crate::message::List;
use crate::queue::{Lanes, gauge};
use crate::sys::Box;
use crate::{BlockPool, Bytes, End, Errno, HIGH_WATER, Kind, Lane, Message, Origin, Result};
use abi::frame::MAX_FRAMES;
use abi::stropts::*;

/// What one step of a read took.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Taken {
    /// How many bytes.
    pub count: usize,
    /// The same read could take more.
    pub more: bool,
    /// The read has come to a boundary, and must return even if it has nothing.
    pub ended: bool,
}

impl Taken {
    /// No bytes, and no boundary.
    pub const NOTHING: Self = Self { count: 0, more: false, ended: false };
    const END: Self = Self { ended: true, ..Self::NOTHING };
}

/// The first message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Front {
    pub lane: Lane,
    pub band: u8,
    /// The length of its control part, if it has one.
    pub control: Option<usize>,
    /// The length of its data part, if it has one.
    pub data: Option<usize>,
    pub marked: bool,
    pub is_file: bool,
}

/// A part of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Part {
    Control,
    Data,
}

/// The messages that have reached the head.
#[derive(Default)]
pub struct Inbox {
    /// Those ahead of `packed`: the higher priorities, and then any in band 0 that is more than
    /// bytes and has come to the front.
    pub(crate) ahead: Lanes,
    packed: Packed,
    packed_full: u8,
    /// Somebody waits for a [`Loan`] to end.
    is_loan_awaited: bool,
    pub(crate) pool: BlockPool,
}

impl Inbox {
    /// Whether there is no message.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ahead.occupied == 0 && self.packed.is_empty()
    }

    /// Whether a message waits in `lane`.
    #[inline]
    pub fn has(&self, lane: Lane) -> bool {
        self.ahead.occupied & lane.bit() != 0 || (lane == Lane::Ordinary && !self.packed.is_empty())
    }

    /// Whether a message waits in `band`.
    pub fn has_band(&self, band: u8) -> bool {
        match band {
            0 => self.has(Lane::Ordinary),
            _ => self.ahead.unordered().any(|message| message.band == band),
        }
    }

    /// How many bytes of ordinary data wait, with those that stand for end-of-file.
    #[inline]
    pub fn backlog(&self) -> usize {
        self.packed.len
    }

    /// How many bytes reads would get.
    pub fn readable(&self) -> usize {
        let packed: usize = self.packed.records().iter().map(|record| record.visible()).sum();
        let whole = self.packed.blocks().filter(|block| !block.is_plain());
        packed + self.ahead.bytes() + whole.map(|block| block.bytes.len()).sum::<usize>()
    }

    /// How many messages there are.
    pub fn messages(&self) -> usize {
        self.ahead.unordered().count() + self.packed.records().len()
    }

    /// How many of them are marked.
    pub fn marks(&self) -> usize {
        self.ahead.unordered().chain(self.packed.blocks()).filter(|block| block.marked).count()
    }

    /// The lanes that are full.
    #[inline]
    pub(crate) fn full(&self) -> u8 {
        self.ahead.full | self.packed_full
    }

    /// Restores the order and the water marks after a change.
    #[inline(never)]
    fn settle(&mut self) {
        if self.packed.has_whole() && self.ahead.occupied & Lane::Ordinary.bit() == 0 {
            if let Some(message) = self.packed.pop_whole(&mut self.pool) {
                self.ahead.push(message);
            }
        }
        self.ahead.settle();
        self.gauge_packed();
    }

    #[inline(never)]
    fn gauge_packed(&mut self) {
        self.packed_full = gauge(self.packed_full, Lane::Ordinary, self.packed.weight());
    }

    /// Follows the adding of packed bytes.
    #[inline(always)]
    fn has_grown(&mut self) {
        if self.packed.weight() >= HIGH_WATER {
            self.gauge_packed();
        }
    }

    /// Follows the taking of packed bytes.
    #[inline(always)]
    fn has_shrunk(&mut self) {
        if self.packed.has_whole() || self.packed_full != 0 {
            self.settle();
        }
    }

    #[inline]
    pub(crate) fn push_plain(&mut self, message: Message) -> Kept {
        self.packed.push_plain(message, &mut self.pool)?;
        self.has_grown();
        Ok(())
    }

    pub(crate) fn push(&mut self, mut message: Message) -> Kept {
        if message.is_plain() {
            return self.push_plain(message);
        }
        if message.end != End::Delim {
            message.end = End::Write;
        }
        match message.lane() {
            Lane::Ordinary => self.packed.push_whole(message, &mut self.pool)?,
            _ => self.ahead.push(message),
        }
        self.settle();
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn append(&mut self, bytes: &[u8], end: End, from: Origin) -> Result {
        self.packed.append(bytes, end, from, &mut self.pool)?;
        self.has_grown();
        Ok(())
    }

    /// As [`Packed::append_with`].
    #[inline(always)]
    pub(crate) fn append_with(
        &mut self,
        room: usize,
        end_and_time: (End, u64),
        fill: impl FnOnce(&mut Bytes) -> Result<usize>,
    ) -> Result {
        self.packed.append_with(room, end_and_time, &mut self.pool, fill)?;
        self.has_grown();
        Ok(())
    }

    /// Has `fill` add a write of `len` bytes, unless that would fill the lane. On failure it must
    /// add nothing.
    #[inline(always)]
    pub(crate) fn fill(&mut self, len: usize, fill: impl FnOnce(&mut Bytes) -> Result) -> bool {
        let Self { packed, pool, .. } = self;
        packed.weight() + len + 64 < HIGH_WATER
            && packed
                .append_with(
                    len,
                    (End::Write, 0),
                    pool,
                    #[inline(always)]
                    |bytes| fill(bytes).map(|()| len),
                )
                .is_ok()
    }

    /// Frees what a burst has left.
    pub(crate) fn trim(&mut self) {
        self.packed.trim(&mut self.pool);
        self.pool = BlockPool::default();
    }

    pub(crate) fn regroup(&mut self, line: bool) {
        self.packed.regroup(line);
        self.settle();
    }

    /// As [`Lanes::flush`].
    pub(crate) fn flush(&mut self, band: Option<u8>, discarded: &mut List) -> usize {
        let seen = self.ahead.flush(band, discarded);
        if band.unwrap_or(0) == 0 {
            self.packed.discard(discarded);
        }
        self.settle();
        seen
    }

    /// Lends the start of the first message until [`crate::Stream::take_back`], if that is at least
    /// `least` bytes and there is memory.
    #[inline(always)]
    pub fn lend(&mut self, least: usize) -> Option<Box<Loan>> {
        (self.ahead.occupied == 0).then(|| self.packed.lend(least))?
    }

    /// Returns whether anybody has waited for it.
    pub(crate) fn take_back(&mut self, loan: Box<Loan>) -> bool {
        self.packed.take_back(loan);
        self.has_shrunk();
        core::mem::take(&mut self.is_loan_awaited)
    }

    /// Whether the first message is lent, so that none of it can be had. If so,
    /// [`crate::Wakeups::INPUT`] follows.
    #[inline]
    pub fn awaits_loan(&mut self) -> bool {
        let is_lent = self.packed.is_lent() && self.ahead.occupied == 0;
        self.is_loan_awaited |= is_lent;
        is_lent
    }

    /// Wipes a secret that has been read, without waiting for the rest of its block to go.
    #[inline]
    pub(crate) fn wipe_taken(&mut self) {
        self.packed.wipe_taken();
    }

    /// As [`crate::Stream::read`].
    #[inline(always)]
    pub(crate) fn read(
        &mut self,
        limit: usize,
        mode: ReadMode,
        begun: bool,
        sink: &mut impl FnMut(&[u8]) -> bool,
    ) -> Result<Taken> {
        match self.read_first(limit, mode, sink) {
            Some(taken) => taken,
            None => self.read_in_steps(limit, mode, begun, sink),
        }
    }

    #[inline(always)]
    pub(crate) fn read_first(
        &mut self,
        limit: usize,
        mode: ReadMode,
        sink: &mut impl FnMut(&[u8]) -> bool,
    ) -> Option<Result<Taken>> {
        if self.ahead.occupied != 0 {
            return None;
        }
        let taken = self.packed.read_first(limit, mode, sink, &mut self.pool)?;
        self.has_shrunk();
        Some(taken)
    }

    #[inline(always)]
    fn read_in_steps(
        &mut self,
        limit: usize,
        mode: ReadMode,
        begun: bool,
        sink: &mut impl FnMut(&[u8]) -> bool,
    ) -> Result<Taken> {
        let mut count = 0;
        while count < limit && !self.is_empty() && !self.awaits_loan() {
            let begun = begun || count > 0;
            let step = match self.ahead.occupied {
                0 => self.read_packed(limit - count, mode, begun, sink),
                _ => self.read_message(limit - count, mode, begun, sink),
            };
            self.settle();
            let step = if count > 0 { step.unwrap_or(Taken::END) } else { step? };
            count += step.count;
            if step.more || step.ended {
                return Ok(Taken { count, ..step });
            }
        }
        Ok(Taken { count, more: !self.is_empty(), ended: false })
    }

    /// Reads as many packed messages as it can at once. `more` says that it stopped inside one.
    #[inline(always)]
    fn read_packed(
        &mut self,
        limit: usize,
        mode: ReadMode,
        begun: bool,
        sink: &mut impl FnMut(&[u8]) -> bool,
    ) -> Result<Taken> {
        let mut span = 0;
        for record in self.packed.records().iter().take_while(|record| record.visible() > 0) {
            span += record.visible();
            if span >= limit || record.end.is_none_or(|end| mode.stops_at(end)) {
                break;
            }
        }
        let count = span.min(limit);
        if span == 0 {
            // An empty message is the end of the file, to a read that has nothing yet.
            if !begun {
                self.packed.consume(0, &mut self.pool);
            }
            return Ok(Taken::END);
        } else if !self.packed.peek(count, sink) {
            return Err(Errno::FAULT);
        }
        let end = self.packed.consume(count, &mut self.pool);
        let ended = count == span && end.is_some_and(|end| mode.stops_at(end));
        Ok(Taken { count, more: count < span, ended })
    }

    #[cold]
    fn read_message(
        &mut self,
        limit: usize,
        mode: ReadMode,
        begun: bool,
        sink: &mut impl FnMut(&[u8]) -> bool,
    ) -> Result<Taken> {
        let Some(mut message) = self.ahead.pop(0) else { return Ok(Taken::END) };
        let start = match (&message.kind, mode.bits() & RPROTMASK) {
            (Kind::Data, _) | (Kind::Proto { .. }, RPROTDAT) => Some(0),
            (Kind::Proto { data: false, .. }, RPROTDIS) => return Ok(Taken::NOTHING),
            (Kind::Proto { .. }, RPROTDIS) => message.control_len(),
            _ => None,
        };
        let data = start.and_then(|start| message.bytes.get(start..));
        let whole = data.map_or(0, <[u8]>::len);
        let count = whole.min(limit);
        let refusal = match data.and_then(|data| data.get(..count)) {
            _ if begun && (message.marked || whole == 0) => Some(Ok(Taken::END)),
            None => Some(Err(Errno::BADMSG)),
            Some(data) => (!sink(data)).then_some(Err(Errno::FAULT)),
        };
        if let Some(refusal) = refusal {
            self.ahead.put_back(message);
            return refusal;
        }
        let ended = count == whole && (whole == 0 || mode.stops_at(message.end));
        if count < whole {
            message.bytes.advance(start.unwrap_or(0) + count);
            // The rest must stay in front, for this read to finish or discard.
            message.kind = match message.lane() {
                Lane::Urgent => Kind::Proto { control: 0, data: true, urgent: true },
                _ => Kind::Data,
            };
            self.ahead.put_back(message);
        }
        Ok(Taken { count, more: count < whole, ended })
    }

    /// Describes the first message.
    pub fn front(&self) -> Option<Front> {
        let Some(message) = self.ahead.first() else {
            let data = Some(self.packed.records().first()?.visible());
            let lane = Lane::Ordinary;
            return Some(Front {
                lane,
                band: 0,
                control: None,
                data,
                marked: false,
                is_file: false,
            });
        };
        let control = message.control_len();
        let has_data = matches!(message.kind, Kind::Data | Kind::Proto { data: true, .. });
        Some(Front {
            lane: message.lane(),
            band: message.band,
            control,
            data: has_data.then(|| message.bytes.len().saturating_sub(control.unwrap_or(0))),
            marked: message.marked,
            is_file: matches!(message.kind, Kind::File(_)),
        })
    }

    /// Shows the first messages that a read of frames takes together: up to `most`, with no more
    /// than `size` bytes unless there is just one. An empty one, or one that is more than bytes,
    /// comes alone.
    #[inline]
    pub fn frames<T>(&self, most: usize, size: usize, show: impl FnOnce(&[Record]) -> T) -> T {
        let whole = self.ahead.first().map(|message| [Record::of(message)]);
        show(whole.as_ref().map_or_else(|| self.packed.frames(most.min(MAX_FRAMES), size), |it| it))
    }

    /// Removes `count` of them, which make `len` bytes, or that much of a first that is longer.
    pub(crate) fn consume_frames(&mut self, count: usize, len: usize) {
        let is_cut = self.packed.records().first().is_some_and(|first| first.visible() > len);
        if is_cut || self.ahead.occupied != 0 {
            self.consume(None, Some(len));
        } else {
            self.packed.consume_messages(count, &mut self.pool);
            self.has_shrunk();
        }
    }

    /// The file that the first message carries.
    pub fn file(&self) -> Option<&crate::sys::Passed> {
        match &self.ahead.first()?.kind {
            Kind::File(passed) => Some(passed),
            _ => None,
        }
    }

    /// Shows `sink` the first `count` bytes of a part of the first message, which must have them.
    /// Returns whether it took them all.
    pub fn peek(&mut self, part: Part, count: usize, mut sink: impl FnMut(&[u8]) -> bool) -> bool {
        match self.ahead.first() {
            _ if count == 0 => true,
            Some(message) => {
                let start = message.control_len().filter(|_| part == Part::Data).unwrap_or(0);
                message.bytes.get(start..start + count).is_some_and(&mut sink)
            }
            None => self.packed.peek(count, &mut sink),
        }
    }

    /// Removes up to so many bytes from each part of the first message, and a part that this
    /// empties. `None` leaves a part alone. Returns `MORECTL` and `MOREDATA` for what is left.
    pub(crate) fn consume(&mut self, control: Option<usize>, data: Option<usize>) -> i32 {
        let Some(front) = self.front() else { return 0 };
        let left = |have: Option<usize>, take: Option<usize>| match take {
            Some(take) => have.map(|have| have.saturating_sub(take)).filter(|&left| left > 0),
            None => have,
        };
        let gone = |have: Option<usize>, left: Option<usize>| have.unwrap_or(0) - left.unwrap_or(0);
        let (control, data) = (left(front.control, control), left(front.data, data));
        let (control_gone, data_gone) = (gone(front.control, control), gone(front.data, data));
        match self.ahead.pop(0) {
            Some(mut message) if control.or(data).is_some() => {
                let start = front.control.unwrap_or(0);
                message.bytes.remove(start..start + data_gone);
                message.bytes.advance(control_gone);
                let urgent = front.lane == Lane::Urgent;
                message.kind = control.map_or(Kind::Data, |control| Kind::Proto {
                    control: control as u16,
                    data: data.is_some(),
                    urgent,
                });
                self.ahead.put_back(message);
            }
            None if data_gone > 0 || data.is_none() => {
                self.packed.consume(data_gone, &mut self.pool);
            }
            _ => {}
        }
        self.settle();
        control.map_or(0, |_| MORECTL) | data.map_or(0, |_| MOREDATA)
    }
}
