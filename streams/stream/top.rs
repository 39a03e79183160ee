// SPDX-License-Identifier: GPL-2.0

//! What a process does to a stream.

use super::Stream;
use crate::head::{Loan, Taken};
use crate::message::MAX_BLOCK;
use crate::queue::FLOODED;
use crate::sys::Box;
use crate::{Bytes, Direction, Errno, Event, Flush, Kind, Lane, Message, Request, Result, Wakeups};
use abi::head::MAX_DATA;

impl Stream {
    /// Gives `sink` up to `limit` bytes, as the read mode has it. If `sink` refuses some, their
    /// message stays whole, with EFAULT. `begun` says that this continues a read which has some.
    #[inline(always)]
    pub fn read(
        &mut self,
        limit: usize,
        begun: bool,
        sink: impl FnMut(&[u8]) -> bool,
    ) -> Result<Taken> {
        let taken = self.head().read(limit, begun, sink)?;
        if taken.count > 0 || taken.ended {
            self.was_read();
        }
        Ok(taken)
    }

    /// Removes up to so many bytes from each part of the first message, as `getmsg` does, and
    /// returns its result. `None` leaves a part alone.
    pub fn consume(&mut self, control: Option<usize>, data: Option<usize>) -> i32 {
        let more = self.queues.head.inbox.consume(control, data);
        self.was_read();
        more
    }

    /// Removes `count` of [`crate::head::Inbox::frames`], of which a reader has taken `len` bytes.
    pub fn consume_frames(&mut self, count: usize, len: usize) {
        self.queues.head.inbox.consume_frames(count, len);
        self.was_read();
    }

    /// Ends `loan`. What has been taken of it is read, and [`Self::was_read`] must follow.
    pub fn take_back(&mut self, loan: Box<Loan>) {
        let is_awaited = self.queues.head.inbox.take_back(loan);
        self.queues.wakeups |= Wakeups::INPUT.only_if(is_awaited);
    }

    /// Ends a read that left part of a message, which one mode throws away.
    pub fn finish_read(&mut self) {
        if self.queues.head.read_mode.discards() {
            self.consume(Some(usize::MAX), Some(usize::MAX));
        }
    }

    /// Asks for [`Wakeups::CONSUMED`] after reads.
    pub fn report_reads(&mut self) {
        self.when_consumed = Wakeups::CONSUMED;
    }

    /// Makes use of the room that [`crate::head::Head::read`] has made. The timer is for a reader
    /// who stops short of [`crate::Terminal::refill_at`].
    #[inline]
    pub fn was_read(&mut self) {
        self.queues.head.inbox.wipe_taken();
        if self.defers_input() && self.queues.head.inbox.backlog() > self.queues.refill_at {
            return self.queues.retry_later();
        }
        self.input_may_fit();
        if self.is_nearly_empty() {
            self.queues.wakeups |= self.when_consumed;
        }
    }

    /// Whether reads have left anything to do, on a stream that has no peer and was settled before.
    #[inline]
    pub fn has_work_after_read(&self) -> bool {
        let queues = &self.queues;
        queues.ready != 0
            || self.has_wakeups()
            || self.driver_has_input
            || (queues.throttled && self.is_nearly_empty())
    }

    /// Takes [`Wakeups::INPUT_ROOM`] if that is due, for a caller who will act on it.
    #[inline]
    pub fn take_input_room(&mut self) -> bool {
        let is_due = self.queues.wakeups.any(Wakeups::INPUT_ROOM)
            && self.input_waits
            && self.queues.is_still()
            && self.can_receive();
        if is_due {
            self.queues.wakeups = self.queues.wakeups.without(Wakeups::INPUT_ROOM);
            self.input_waits = false;
        }
        is_due
    }

    #[inline]
    fn defers_input(&self) -> bool {
        let queues = &self.queues;
        self.input_waits
            && queues.refill_at != usize::MAX
            && queues.looked_ahead > 0
            && queues.is_still()
    }

    /// Lets in the input that reads have made room for, before something that could tell. Returns
    /// whether there may be any.
    pub fn refill(&mut self) -> bool {
        let is_due = self.defers_input();
        if is_due {
            self.input_may_fit();
        }
        is_due
    }

    /// Whether nothing can be read yet, but a module or a queue holds input. If so,
    /// [`Wakeups::RECEIVED`] follows.
    pub fn awaits_input(&mut self) -> bool {
        let is_receiving = self.is_receiving();
        self.unmet |= Wakeups::RECEIVED.only_if(is_receiving);
        is_receiving
    }

    pub(super) fn is_receiving(&self) -> bool {
        let queues = &self.queues;
        let is_queued = queues.pairs.iter().any(|pair| pair.up.occupied != 0);
        queues.head.inbox.is_empty()
            && (is_queued || queues.unreceived.occupied != 0 || self.held(Direction::Up) > 0)
    }

    #[inline]
    fn held(&self, direction: Direction) -> usize {
        self.slots.iter().map(|slot| slot.module.held(direction)).sum()
    }

    /// Whether a message in `lane` may be sent.
    #[inline]
    pub fn can_put(&self, lane: Lane) -> bool {
        self.queues.blocked_below(0) & lane.bit() == 0
    }

    /// Whether an ioctl may be sent. It keeps its place among data, but needs no room.
    pub fn can_put_ioctl(&self) -> bool {
        self.queues.blocked_below(0) & FLOODED == 0
    }

    /// An empty data message with room for `capacity` bytes.
    #[inline]
    pub fn block(&mut self, capacity: usize) -> Result<Message> {
        self.queues.pool().take(capacity)
    }

    /// Sends `message` down. Ask [`Self::can_put`] first.
    #[inline]
    pub fn put(&mut self, message: Message) {
        self.queues.head.has_written_band |= message.band != 0;
        if let Some(message) = self.put_direct::<true>(message) {
            self.queues.send_down(self.slots.len(), message);
        }
    }

    /// The serial number of the last message that was put.
    #[inline]
    pub fn last_serial(&self) -> u32 {
        self.queues.last_serial
    }

    /// Whether no module has rejected a message, or has any to look at.
    #[inline]
    pub fn is_confirmed(&self) -> bool {
        self.queues.ready == 0 && self.queues.rejected.is_none()
    }

    /// Takes the message numbered `serial` as far as it can go, and fails if a module rejects it.
    /// `None` means that the budget was spent first.
    #[inline]
    pub fn confirm(&mut self, serial: u32) -> Option<Result> {
        self.run();
        match self.queues.rejected.take_if(|rejected| rejected.0 == serial) {
            Some((_, errno)) => Some(Err(errno)),
            None => (self.queues.ready == 0 || self.is_paused).then_some(Ok(())),
        }
    }

    /// As [`Self::put`], for band 0 of a pipe whose other end is `other`.
    #[inline]
    pub fn put_across(&mut self, other: &mut Self, message: Message) {
        let Some(message) = self.put_direct::<true>(message) else { return };
        if self.queues.output.occupied != 0 || self.is_disconnected() || !message.is_data() {
            return self.queues.send_down(self.slots.len(), message);
        }
        other.queues.budget = self.queues.budget;
        other.receive(message);
        self.queues.pool().borrow_from(other.queues.pool());
    }

    /// The short cut through a pipe with no modules: has `fill` add a write of `len` bytes at the
    /// head of `other`, whose readers the caller must wake. On `false` nothing has happened.
    #[inline(always)]
    pub fn write_across(
        &self,
        other: &mut Self,
        len: usize,
        fill: impl FnOnce(&mut Bytes) -> Result,
    ) -> bool {
        let (near, far) = (&self.queues, &mut other.queues);
        (1..=MAX_BLOCK).contains(&len)
            && self.slots.len() | other.slots.len() == 0
            && near.output.occupied | near.far_full | far.unreceived.occupied == 0
            && !(self.is_disconnected() | near.head.hung_up | near.head.write_error.is_some())
            && far.head.inbox.fill(len, fill)
    }

    /// Sends as many of `bytes` as can leave the stream now, and returns how many. A framed stream
    /// takes a whole message or nothing.
    #[inline(always)]
    pub fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        let taken = if self.is_framed() {
            self.write_frame(bytes.get(..MAX_DATA).unwrap_or(bytes))
        } else {
            let idle = self.queues.pairs.first().is_some_and(|pair| pair.down.occupied == 0);
            let put = if idle { self.put_bytes::<true>(0, bytes) } else { None };
            put.unwrap_or_else(|| self.queues.write_down(0, bytes))
        }?;
        self.writer_waits |= taken < bytes.len();
        Ok(taken)
    }

    #[inline(always)]
    fn write_frame(&mut self, bytes: &[u8]) -> Result<usize> {
        if !self.can_put(Lane::Ordinary) {
            return Ok(0);
        }
        // The slack is for a checksum.
        let mut frame = self.block(bytes.len() + 8)?;
        frame.bytes.extend(bytes)?;
        if let Some(frame) = self.put_direct::<true>(frame) {
            self.queues.send_down(self.slots.len(), frame);
        }
        Ok(bytes.len())
    }

    /// How many bytes could leave the stream now.
    pub fn room(&mut self) -> usize {
        self.queues.room_down(0)
    }

    /// Asks for [`Wakeups::OUTPUT`] when the driver next makes progress.
    pub fn await_room(&mut self) {
        self.writer_waits = true;
    }

    /// How many bytes the driver has taken and has yet to send.
    pub fn driver_unsent(&mut self) -> usize {
        self.queues.bottom.driver().map_or(0, |driver| driver.unsent())
    }

    /// Whether all output has gone to the driver.
    #[inline]
    pub fn is_drained(&self) -> bool {
        let queues = &self.queues;
        queues.output.occupied == 0
            && (queues.is_still() || queues.pairs.iter().all(|pair| pair.down.occupied == 0))
            && self.held(Direction::Down) == 0
    }

    /// Whether some has not. If so, [`Wakeups::DRAINED`] follows.
    #[inline]
    pub fn awaits_drain(&mut self) -> bool {
        let is_waiting = !self.is_drained();
        self.unmet |= Wakeups::DRAINED.only_if(is_waiting);
        is_waiting
    }

    /// Whether output waits for the bottom, and not only for a module.
    pub fn is_backed_up(&self) -> bool {
        self.queues.output.occupied != 0
    }

    /// How many bytes have not gone to the driver.
    pub fn unsent(&self) -> usize {
        let queued: usize = self.queues.pairs.iter().map(|pair| pair.down.bytes()).sum();
        queued + self.queues.output.bytes() + self.held(Direction::Down)
    }

    /// Offers `request` to each module from the top, and then to the driver. `None` means that
    /// nobody took it.
    pub fn ioctl(&mut self, request: &mut Request<'_>) -> Option<Result<i32>> {
        let before = self.queues.termios;
        let result = (0..self.slots.len())
            .find_map(|at| self.module(at).and_then(|(it, mut cx)| it.ioctl(request, &mut cx)))
            .or_else(|| self.queues.bottom.driver()?.ioctl(request))?;
        request.finish();
        let termios = self.queues.termios;
        if termios != before {
            self.configure(&termios);
        }
        self.input_may_fit();
        Some(result)
    }

    /// Discards what `flush` names, and tells the far end to do likewise.
    pub fn flush(&mut self, flush: Flush) -> Result {
        if !self.can_put(Lane::Control) {
            return Err(Errno::NOSR);
        }
        // In a full cgroup, the message needs the memory that discarding frees.
        self.discard(flush);
        self.put(Message::new(Kind::Flush(flush))?);
        // It must reach the far end before that runs again, whatever budget is left.
        let budget = self.queues.budget;
        self.renew();
        (0..self.slots.len()).for_each(|at| _ = self.put_queued::<true>(at, !Lane::Control.bit()));
        self.queues.budget = budget;
        Ok(())
    }

    /// Discards what `flush` names from this stream alone.
    pub fn discard(&mut self, flush: Flush) {
        self.queues.flush_ceiling(0, flush);
        self.discard_from(0, flush);
        if flush.read {
            self.queues.looked_ahead = 0;
        }
    }

    /// Discards what `flush` names from the module at `position` down.
    pub(super) fn discard_from(&mut self, position: usize, flush: Flush) {
        self.queues.flush_from(position, flush);
        self.tell(position..self.slots.len(), Event::Flush(flush));
        self.input_may_fit();
    }
}
