// SPDX-License-Identifier: GPL-2.0

//! What a driver, or the other end of a pipe, does to a stream.

use super::queues::QueuePair;
use super::{MESSAGE_COST, ORDINARY, Stream};
use crate::{Bottom, End, Event, Flush, Kind, Lane, Message, Needs, Wakeups};

impl Stream {
    /// Takes as many of a driver's `bytes` as there is room and budget for, and returns how many.
    /// Unless [`Self::is_spent`], [`Wakeups::INPUT_ROOM`] says when to offer the rest.
    ///
    /// Passive modules add no queue to the way up, which would hide a full terminal's ^S and ^Q.
    #[inline]
    pub fn input(&mut self, bytes: &[u8]) -> usize {
        let depth = self.slots.len() - self.passive;
        let mut taken = 0;
        if self.can_input(depth) {
            let put = self.put_bytes::<false>(depth.wrapping_sub(1), bytes);
            let copy = || self.queues.write_up(depth, bytes, End::Open).map(|()| bytes.len());
            match put.unwrap_or_else(copy) {
                Ok(count) => taken = count,
                Err(_) => self.queues.retry_later(),
            }
        }
        if self.passive > 0 && taken > 0 {
            self.tell(depth..self.slots.len(), Event::Observe(bytes.get(..taken).unwrap_or(bytes)));
        }
        self.count_input(taken, bytes.len())
    }

    /// As [`Self::input`], for a break or a byte with an error. Returns whether it was taken.
    pub fn input_fault(&mut self, kind: Kind, byte: u8) -> bool {
        let mut taken = 0;
        if self.can_input(self.slots.len()) {
            let bytes = matches!(kind, Kind::RxError { .. }).then_some(byte);
            match Message::with(kind, bytes.as_slice()) {
                Ok(message) => {
                    self.receive(message);
                    taken = 1;
                }
                Err(_) => self.queues.retry_later(),
            }
        }
        self.count_input(taken, 1) == 1
    }

    /// Whether input for the module above `level` has room, and would pass none that is queued.
    #[inline]
    fn can_input(&self, level: usize) -> bool {
        let mut lowest = self.queues.pairs.iter().skip(level.saturating_sub(1));
        // A slow module's queue has to fill, or the driver would not be throttled.
        let is_clear = |pair: &QueuePair| pair.up.occupied == 0 || pair.needs.has(Needs::SLOW);
        (self.queues.is_still() || lowest.all(is_clear)) && self.can_receive() && !self.is_spent()
    }

    #[inline]
    fn count_input(&mut self, taken: usize, offered: usize) -> usize {
        self.queues.looked_ahead = self.queues.looked_ahead.saturating_sub(taken);
        if taken < offered && !self.is_spent() {
            (self.input_waits, self.queues.throttled) = (true, true);
        }
        taken
    }

    /// Shows the lowest module `bytes` that wait in the driver, so that a full terminal still hears
    /// ^S and ^Q. They stand for `count` of the bytes and faults that will be offered later.
    pub fn lookahead(&mut self, bytes: &[u8], count: usize) {
        let earlier = core::mem::replace(&mut self.queues.refill_at, usize::MAX);
        let earlier = if self.queues.looked_ahead > 0 { earlier } else { 0 };
        self.queues.looked_ahead = self.queues.looked_ahead.saturating_add(count);
        let depth = self.slots.len() - self.passive;
        self.tell(depth.saturating_sub(1)..depth, Event::Lookahead(bytes));
        let least = if bytes.len() == count { earlier } else { usize::MAX };
        self.queues.refill_at = self.queues.refill_at.max(least);
    }

    /// Whether ordinary input has room all the way up.
    #[inline]
    pub fn can_receive(&self) -> bool {
        self.queues.blocked_above() & ORDINARY == 0
    }

    /// Sends `message` up from the bottom. Ask [`Self::can_receive`] first.
    #[inline]
    pub fn receive(&mut self, message: Message) {
        if let Kind::Flush(flush) = message.kind {
            let top = self.queues.flush_ceiling(self.slots.len(), flush);
            self.discard_from(top, flush);
        }
        if let Some(message) = self.put_direct::<false>(message) {
            self.queues.send_up(0, message);
        }
    }

    /// Says that the driver may have room for output, or input to pull.
    #[inline]
    pub fn driver_ready(&mut self) {
        self.driver_has_input = true;
        self.resume_output();
    }

    fn resume_output(&mut self) {
        if self.queues.output.occupied | self.queues.output.full != 0 {
            self.queues.transmit();
        }
        self.queues.enable_waiting();
        if core::mem::take(&mut self.writer_waits) {
            self.queues.wakeups |= Wakeups::OUTPUT;
        }
    }

    /// Notes that the far end has gone for good. Output is dropped from now on, and a HANGUP
    /// follows the input.
    pub fn disconnect(&mut self) {
        let mut bottom = core::mem::replace(&mut self.queues.bottom, Bottom::Closed);
        if matches!(bottom, Bottom::Closed) {
            return;
        }
        if let Some(driver) = bottom.driver() {
            let data = self.queues.output.lane(Lane::Ordinary).iter().filter(|it| it.is_data());
            data.for_each(|message| driver.take_unsent(&message.bytes));
        }
        while let Some(message) = self.queues.output.pop(0) {
            self.queues.discarded.push_front(message);
        }
        self.queues.far_full = 0;
        self.queues.wakeups |= Wakeups::CHANGE | Wakeups::OUTPUT;
        self.discard_from(0, Flush::WRITE);
        self.owes_hangup = true;
        self.announce_hangup();
    }

    /// Whether [`Self::disconnect`] has been called.
    #[inline]
    pub fn is_disconnected(&self) -> bool {
        matches!(self.queues.bottom, Bottom::Closed)
    }

    pub(super) fn announce_hangup(&mut self) {
        if self.owes_hangup {
            let Ok(hangup) = Message::new(Kind::Hangup) else { return self.queues.retry_later() };
            self.owes_hangup = false;
            self.receive(hangup);
        }
    }

    /// Runs the stream, with its `peer` if it is a pipe's, and moves messages across its bottom
    /// until none can move or the budget is spent. What has left the modules always crosses.
    #[inline]
    pub fn settle(&mut self, mut peer: Option<&mut Self>) {
        loop {
            let has_moved = match peer.as_deref_mut() {
                Some(peer) => self.send_to(peer) | peer.send_to(self),
                None if matches!(self.queues.bottom, Bottom::Loopback) => self.send_to_itself(),
                None => self.queues.ready == 0 && self.pull(),
            };
            if !has_moved && self.queues.ready | peer.as_ref().map_or(0, |it| it.queues.ready) == 0
            {
                break;
            }
            self.run();
            if let Some(peer) = peer.as_deref_mut() {
                self.share_budget(peer);
                peer.run();
                self.share_budget(peer);
            }
            let output = |stream: &Self| stream.queues.output.occupied;
            let must_cross = peer.as_deref().is_some_and(|peer| output(peer) | output(self) != 0);
            if self.is_spent() && !must_cross {
                return;
            }
        }
        self.queues.free_discarded();
        if let Some(peer) = peer {
            self.share_budget(peer);
            peer.queues.free_discarded();
            self.share_budget(peer);
        }
    }

    /// The two ends of a pipe have one lock.
    fn share_budget(&mut self, peer: &mut Self) {
        let budget = self.queues.budget.min(peer.queues.budget);
        (self.queues.budget, peer.queues.budget) = (budget, budget);
    }

    /// Returns whether there was any output.
    #[inline]
    fn send_to(&mut self, peer: &mut Self) -> bool {
        let has_output = self.queues.output.occupied != 0;
        self.share_budget(peer);
        while let Some(mut message) = self.queues.output.pop(0) {
            if let Kind::Flush(flush) = &mut message.kind {
                *flush = flush.turned();
            }
            peer.queues.spend(MESSAGE_COST);
            peer.receive(message);
            self.queues.pool().borrow_from(peer.queues.pool());
        }
        self.follow(peer.queues.blocked_above());
        has_output
    }

    /// Returns whether there was any output.
    fn send_to_itself(&mut self) -> bool {
        let mut output = core::mem::take(&mut self.queues.output);
        let has_output = output.occupied != 0;
        while let Some(message) = output.pop(0) {
            self.queues.spend(MESSAGE_COST);
            // What has come back is input, which flushing the output must spare.
            if !matches!(message.kind, Kind::Flush(_)) {
                self.receive(message);
            }
        }
        if has_output {
            self.queues.enable_waiting();
        }
        self.follow(self.queues.blocked_above());
        has_output
    }

    /// Notes which lanes the far end has no room in.
    #[inline]
    fn follow(&mut self, far_full: u8) {
        let far_full = if self.is_disconnected() { 0 } else { far_full };
        let freed = core::mem::replace(&mut self.queues.far_full, far_full) & !far_full != 0;
        if freed | self.queues.output.settle() {
            self.resume_output();
        }
    }

    /// Receives a message from the driver if there is one and it has room, and says whether it has.
    #[inline]
    fn pull(&mut self) -> bool {
        if !self.driver_has_input || !self.can_receive() || self.is_spent() {
            return false;
        }
        let queues = &mut self.queues;
        match queues.bottom.driver().map(|driver| driver.pull(&mut queues.head.inbox.pool)) {
            Some(Ok(Some(message))) => {
                queues.spend(super::cost(&message));
                self.receive(message);
                return true;
            }
            Some(Err(_)) => queues.retry_later(),
            _ => {}
        }
        self.driver_has_input = false;
        false
    }
}
