// SPDX-License-Identifier: GPL-2.0

//! Finding frames in input that comes in any pieces, with noise and false headers among them.

use super::counted::{Counted, cost};
use super::held::Held;
use super::{Boundary, Codec, Input, Loss, Place, Split};
use crate::{Context, Lane, Origin, Result, sys};

/// This much input is decoded without looking for room, so a driver's batch is taken whole.
pub(super) const BATCH: usize = 2048;
/// One split is shown no more that is new to it.
const WINDOW: usize = 8192;
/// On a line that never pauses, a frame is overdue when it is this much older than the timeout.
const MAX_AGE: u64 = 2_000_000_000;

#[derive(Default)]
pub(super) struct Receiver<C> {
    pub(super) inner: Counted<C>,
    pub(super) held: Held,
    /// How much of that the codec has said is too little.
    seen: usize,
    /// The frame is lost, and the rest of it is being skipped.
    skipping: bool,
    /// When the last input came, or 0.
    pub(super) heard_at: u64,
    /// The codec's timeout has passed since.
    is_idle: bool,
    /// When this frame was last found to be overdue.
    overdue_at: u64,
    /// How far the search for a good frame inside it has got, or 0.
    searched: usize,
    /// That search has found none, and nothing has changed since.
    is_searched: bool,
    /// There is work to do, and service has been asked for.
    is_stalled: bool,
}

impl<C: Codec> Receiver<C> {
    pub(super) fn splits(&self) -> bool {
        self.has_headers() || matches!(self.inner.codec.boundary(), Boundary::Delimiter(_))
    }

    fn has_headers(&self) -> bool {
        matches!(self.inner.codec.boundary(), Boundary::Header)
    }

    pub(super) fn is_begun(&self) -> bool {
        self.skipping || !self.held.bytes.is_empty()
    }

    /// Whether a frame may be found with no more input, and no wait.
    #[inline]
    fn is_behind(&self) -> bool {
        self.splits() && (self.seen < self.held.bytes.len() || self.searched > 0)
    }

    pub(super) fn is_stalled(&self) -> bool {
        self.is_stalled
    }

    /// When something is next to be done if no input comes.
    #[inline]
    pub(super) fn deadline(&self) -> Option<u64> {
        if let Boundary::Silence(silence) = self.inner.codec.boundary() {
            return self.is_begun().then_some(self.heard_at + silence);
        }
        let timeout = self.inner.codec.timeout().filter(|_| !self.held.bytes.is_empty())?;
        let old_at = (self.held.since + MAX_AGE).max(self.overdue_at);
        let idle_at = Some(self.heard_at + timeout).filter(|&time| time > self.overdue_at)?;
        Some(if self.has_headers() { idle_at.min(old_at + timeout) } else { idle_at })
    }

    /// How many bytes may yet make a frame with no more input.
    pub(super) fn pending(&self) -> usize {
        let is_pending = self.is_behind() || self.deadline().is_some();
        if is_pending { self.held.bytes.len() } else { 0 }
    }

    /// Has the codec look afresh at what is held, because its settings or its state have changed.
    pub(super) fn restart(&mut self) {
        (self.seen, self.searched, self.overdue_at, self.is_searched) = (0, 0, 0, false);
        self.skipping &= !self.has_headers();
        self.held.renumber();
    }

    #[inline]
    fn advance(&mut self, len: usize) {
        self.held.advance(len);
        (self.seen, self.is_searched) = (0, false);
        // Among false headers that are all overdue, one search serves many.
        match self.held.bytes.is_empty() {
            true => (self.searched, self.overdue_at) = (0, 0),
            false if self.searched > 0 => self.searched = self.searched.saturating_sub(len).max(1),
            false => {}
        }
    }

    /// Drops the frame that is arriving, but for its last `keep` bytes.
    #[cold]
    pub(super) fn skip(&mut self, loss: Loss, keep: usize) {
        if !self.skipping {
            self.inner.lose(loss, 0);
        }
        self.skipping = !self.has_headers();
        let len = self.held.bytes.len().saturating_sub(keep);
        self.inner.dropped_bytes += len as u64;
        self.advance(len);
        self.seen = self.held.bytes.len();
    }

    /// Drops the frame that is arriving, so that the next byte starts another.
    #[cold]
    pub(super) fn abandon(&mut self) {
        if self.is_begun() {
            self.skip(Loss::Unfinished, 0);
            self.skipping = false;
        }
        self.restart();
    }

    /// Notes that input has come.
    #[inline]
    pub(super) fn hear(&mut self, time: u64) {
        (self.heard_at, self.is_idle, self.is_searched) = (time, false, false);
        // It may have waited in a queue.
        self.overdue_at = self.overdue_at.min(time);
    }

    /// Adds `bytes` to an unfinished frame, within its limit.
    pub(super) fn hold(&mut self, bytes: &[u8], from: Origin) -> Result {
        self.held.extend(bytes, from).map(|()| self.keep_to_limit())
    }

    /// Follows a split of all that is held which has found nothing.
    #[inline(always)]
    fn keep_to_limit(&mut self) {
        self.seen = self.held.bytes.len();
        // The last bytes may be the start of a delimiter.
        let keep = match self.inner.codec.boundary() {
            Boundary::Delimiter(len) => len.saturating_sub(1),
            _ => 0,
        };
        let is_too_long = self.seen > self.inner.codec.max_wire() + keep;
        if is_too_long && self.has_headers() {
            self.inner.lose(Loss::TooLong, 1);
            self.advance(1);
        } else if self.skipping || is_too_long {
            self.skip(Loss::TooLong, keep);
        }
    }

    /// Makes a frame of all that is held. It ignores the water mark, since no more input is taken
    /// until there is room.
    pub(super) fn end_frame(&mut self, cx: &mut Context<'_>) -> Result {
        if !self.held.bytes.is_empty() {
            self.inner.deliver(&self.held.bytes, self.held.origin(), cx)?;
        }
        self.skipping = false;
        self.advance(self.held.bytes.len());
        Ok(())
    }

    /// Deals with the frame or the noise that `input` starts with, and returns its length. That is
    /// 0 if it is too soon to say.
    #[inline(always)]
    fn take_first(
        inner: &mut Counted<C>,
        skipping: &mut bool,
        (input, from): (Input<'_>, Origin),
        cx: &mut Context<'_>,
    ) -> Result<usize> {
        let (split, split_cost) = (inner.codec.split(input), inner.codec.split_cost());
        if split_cost > 0 {
            cx.spend(split_cost);
        }
        let (work, used) = match split {
            Split::Frame { end: end @ 1.., next } if !*skipping => {
                inner.deliver(input.bytes.get(..end).unwrap_or(input.bytes), from, cx)?;
                return Ok(next);
            }
            Split::More => (input.bytes.len() - input.seen, 0),
            Split::Lost(loss, len) => {
                inner.lose(loss, len);
                (len, len)
            }
            Split::Frame { end, next } | Split::Noise(end @ next) => {
                inner.dropped_bytes += end as u64;
                *skipping = false;
                (next, next)
            }
        };
        cx.spend(cost(work));
        Ok(used)
    }

    #[inline]
    fn place(&self) -> Place {
        if self.is_idle { Place::Idle } else { Place::Front }
    }

    /// With nothing held: deals with the next frame or noise where it lies, or holds its start.
    /// Returns how much of `input` that takes.
    #[inline(always)]
    fn take_in_place(&mut self, input: &[u8], from: Origin, cx: &mut Context<'_>) -> Result<usize> {
        let bytes = input.get(..WINDOW).unwrap_or(input);
        let input = Input { bytes, seen: 0, position: self.held.position, place: self.place() };
        match Self::take_first(&mut self.inner, &mut self.skipping, (input, from), cx)? {
            0 => self.hold(bytes, from).map(|()| bytes.len()),
            used => {
                self.held.position += used as u64;
                Ok(used)
            }
        }
    }

    /// The same for one that starts in what is held.
    #[inline(never)]
    fn take_held(&mut self, input: &[u8], from: Origin, cx: &mut Context<'_>) -> Result<usize> {
        let before = self.held.bytes.len();
        let new = input.get(..if self.seen < before { 0 } else { BATCH }).unwrap_or(input);
        self.held.extend(new, from)?;
        let (bytes, position) = (&*self.held.bytes, self.held.position);
        let input =
            (Input { bytes, seen: self.seen, position, place: self.place() }, self.held.origin());
        let used = Self::take_first(&mut self.inner, &mut self.skipping, input, cx)
            .inspect_err(|_| self.held.bytes.truncate(before))?;
        if used >= before {
            self.held.bytes.truncate(used);
            self.advance(used);
            return Ok(used - before);
        }
        if used == 0 {
            self.keep_to_limit();
        }
        if self.has_headers() {
            self.held.note_piece(new.len(), from.time);
        }
        if used > 0 {
            self.advance(used);
        }
        Ok(new.len())
    }

    /// Takes frames from the front of `input` while there is room, budget and memory.
    #[inline]
    pub(super) fn take_frames(
        &mut self,
        input: &mut &[u8],
        from: Origin,
        cx: &mut Context<'_>,
    ) -> Result {
        // The timer may be late.
        if self.deadline().is_some_and(|deadline| deadline <= from.time) {
            self.catch_up(false, cx)?;
        }
        self.hear(from.time);
        let (mut rest, after_batch) = (*input, input.len().saturating_sub(BATCH));
        while !rest.is_empty() {
            let taken = match self.held.bytes.is_empty() {
                true => self.take_in_place(rest, from, cx),
                false => self.take_held(rest, from, cx),
            };
            rest = rest.get(taken.inspect_err(|_| *input = rest)?..).unwrap_or_default();
            if cx.is_spent() || (rest.len() <= after_batch && !cx.can_up(Lane::Ordinary)) {
                break;
            }
        }
        *input = rest;
        if self.is_behind() {
            self.catch_up(false, cx).map_or_else(|_| cx.retry_later(), drop);
        }
        Ok(())
    }

    /// Does what needs no input. `is_ending` says that nothing more can join what is held. Returns
    /// whether it has finished, and if not asks for service.
    #[inline(never)]
    pub(super) fn catch_up(&mut self, is_ending: bool, cx: &mut Context<'_>) -> Result<bool> {
        let now = sys::now();
        self.is_stalled = false;
        if !self.splits() {
            let is_due = self.deadline().is_some_and(|deadline| deadline <= now);
            return if is_due { self.end_frame(cx) } else { Ok(()) }.map(|()| true);
        }
        if is_ending && !core::mem::replace(&mut self.is_idle, true) {
            self.seen = 0;
        }
        loop {
            let is_overdue = self.deadline().is_some_and(|deadline| deadline <= now);
            let must_search =
                is_ending && self.has_headers() && self.is_begun() && !self.is_searched;
            if !self.is_behind() && !is_overdue && !must_search {
                return Ok(true);
            } else if cx.is_spent() || !cx.can_up(Lane::Ordinary) {
                self.is_stalled = true;
                cx.wait();
                return Ok(false);
            } else if self.seen < self.held.bytes.len() {
                self.take_held(&[], self.held.origin(), cx)?;
            } else if self.searched > 0 {
                self.search_inside(cx);
            } else {
                self.is_idle |=
                    self.inner.codec.timeout().is_some_and(|it| self.heard_at + it <= now);
                (self.overdue_at, self.seen, self.searched) = (now, 0, self.has_headers().into());
            }
        }
    }

    /// Looks at one more place inside an overdue frame. That frame is given up only for a good one,
    /// since its sender may just be slow.
    fn search_inside(&mut self, cx: &mut Context<'_>) {
        let at = self.searched;
        let Some(bytes @ [_, ..]) = self.held.bytes.get(at..) else {
            return (self.searched, self.is_searched) = (0, true);
        };
        let position = self.held.position + at as u64;
        let step = match self.inner.codec.split(Input {
            bytes,
            seen: 0,
            position,
            place: Place::Inside,
        }) {
            Split::More => 1,
            Split::Noise(len) | Split::Lost(_, len) | Split::Frame { end: 0, next: len } => len,
            Split::Frame { .. } => {
                self.inner.lose(Loss::Unfinished, at);
                (self.searched, self.overdue_at) = (0, 0);
                return self.advance(at);
            }
        };
        cx.spend(cost(step) + self.inner.codec.split_cost());
        self.searched += step.max(1);
    }
}
