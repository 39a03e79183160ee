// SPDX-License-Identifier: GPL-2.0

//! A module's view of its stream.

use crate::queue::FLOODED;
use crate::stream::{Pushed, Queues};
use crate::sys::Arc;
use crate::{
    Direction, End, Errno, Flush, Lane, Message, Origin, Result, Terminal, Waker, Wakeups,
};

/// All that a module can do to its surroundings. No other module runs until this one has returned.
pub struct Context<'a> {
    pub(crate) queues: &'a mut Queues,
    /// The modules between this one and the head.
    above: &'a mut [Pushed],
    /// One message that is sent this way need not be queued.
    pub(crate) direct: Option<Direction>,
    /// That message.
    pub(crate) passed: Option<Message>,
}

impl<'a> Context<'a> {
    #[inline]
    pub(crate) fn new(queues: &'a mut Queues, above: &'a mut [Pushed]) -> Self {
        Self { queues, above, direct: None, passed: None }
    }

    /// The module's position.
    #[inline]
    pub(crate) fn at(&self) -> usize {
        self.above.len()
    }

    /// The queues, with everything that has been sent in them.
    #[inline]
    pub(crate) fn settled(&mut self) -> &mut Queues {
        if self.passed.is_some() {
            self.enqueue_passed();
        }
        self.queues
    }

    #[cold]
    fn enqueue_passed(&mut self) {
        if let Some((message, direction)) = self.passed.take().zip(self.direct.take()) {
            self.enqueue(direction, message);
        }
    }

    #[inline]
    fn send(&mut self, direction: Direction, message: Message) {
        match self.passed {
            None if self.direct == Some(direction) => self.passed = Some(message),
            _ => self.enqueue(direction, message),
        }
    }

    #[inline(never)]
    fn enqueue(&mut self, direction: Direction, message: Message) {
        let at = self.at();
        match direction {
            Direction::Up => self.settled().send_up(at, message),
            Direction::Down => self.settled().send_down(at + 1, message),
        }
    }

    /// Sends `message` towards the head.
    #[inline]
    pub fn up(&mut self, message: Message) {
        self.send(Direction::Up, message);
    }

    /// Sends `message` towards the driver.
    #[inline]
    pub fn down(&mut self, message: Message) {
        self.send(Direction::Down, message);
    }

    /// Sends a copy of `bytes` up as data, or fails and sends nothing.
    #[inline(always)]
    pub fn write_up(&mut self, bytes: &[u8], end: End) -> Result {
        let at = self.at();
        self.settled().write_up(at, bytes, end)
    }

    /// Sends a copy of `frame` up, or fails and sends nothing. If the modules above only check
    /// frames and the way is clear, they see it in place and it is copied straight to the head.
    #[inline(always)]
    pub(crate) fn write_frame(&mut self, frame: &[u8], from: Origin, is_timed: bool) -> Result {
        let Self { queues, above, .. } = self;
        let is_clear = above.len() <= queues.checkers
            && queues.is_still()
            && queues.head.inbox.full() | queues.unreceived.occupied == 0;
        if !is_clear || self.passed.is_some() {
            return self.send_frame(frame, from, is_timed);
        }
        // They are asked once there is memory for it, so that none of them sees it twice.
        let added = queues.head.inbox.append_with(
            frame.len(),
            (End::Delim, from.time),
            #[inline(always)]
            |block| {
                let frame = Pushed::check(above, frame, is_timed).ok_or(Errno::BADMSG)?;
                block.mark_sensitive(from.is_sensitive);
                block.extend(frame).map(|()| frame.len())
            },
        );
        match added {
            Ok(()) => queues.wakeups |= Wakeups::INPUT,
            Err(Errno::BADMSG) => {}
            Err(errno) => return Err(errno),
        }
        Ok(())
    }

    #[inline(never)]
    fn send_frame(&mut self, frame: &[u8], from: Origin, is_timed: bool) -> Result {
        let mut message = self.block(frame.len())?;
        message.bytes.mark_sensitive(from.is_sensitive);
        message.bytes.extend(frame)?;
        (message.end, message.time, message.is_timed) = (End::Delim, from.time, is_timed);
        self.up(message);
        Ok(())
    }

    /// An empty data message with room for `capacity` bytes.
    #[inline]
    pub fn block(&mut self, capacity: usize) -> Result<Message> {
        self.queues.pool().take(capacity)
    }

    /// Drops a used message, or keeps it for [`Self::block`].
    #[inline]
    pub fn recycle(&mut self, message: Message) {
        self.queues.pool().keep(message);
    }

    /// Says that `message` can never be sent. Its write fails with `errno`, unless that has returned.
    pub fn reject(&mut self, message: &Message, errno: Errno) {
        self.queues.rejected = Some((message.serial, errno));
    }

    /// Whether the next queue up has room in `lane`. Ask before sending in another lane or
    /// direction than the message in hand, or many messages for one.
    #[inline]
    pub fn can_up(&self, lane: Lane) -> bool {
        self.queues.blocked_up(self.at()) & lane.bit() == 0
    }

    /// Whether the next queue down has room in `lane`.
    #[inline]
    pub fn can_down(&self, lane: Lane) -> bool {
        self.queues.blocked_down(self.at() + 1) & lane.bit() == 0
    }

    /// Whether that way is too full even for an ordinary message that ignores water marks.
    pub fn is_flooded(&self, direction: Direction) -> bool {
        let blocked = match direction {
            Direction::Up => self.queues.blocked_up(self.at()) | self.queues.unreceived.full,
            Direction::Down => self.queues.blocked_below(self.at() + 1),
        };
        blocked & FLOODED != 0
    }

    /// Counts work of about `cost` instructions, beyond a pass over the message in hand.
    #[inline]
    pub fn spend(&mut self, cost: usize) {
        self.queues.spend(cost);
        if self.is_spent() {
            self.queues.ready |= 1 << self.at();
        }
    }

    /// Whether this hold of the lock has done enough. What is refused now comes again at once.
    #[inline]
    pub fn is_spent(&self) -> bool {
        self.queues.budget == 0
    }

    /// Whether input may be a password, so that copies of it should be marked sensitive.
    #[inline]
    pub fn is_sensitive(&self) -> bool {
        self.queues.is_sensitive()
    }

    /// Whether the module is being popped, and should hold nothing back.
    pub fn is_leaving(&self) -> bool {
        self.queues.forced
    }

    /// Asks for [`crate::Event::Service`] when there may be room, a new budget if this one is
    /// spent, or the [`crate::Waker`] is used.
    pub fn wait(&mut self) {
        let bit = 1 << self.at();
        self.queues.wants_service |= bit;
        if self.is_spent() {
            self.queues.service_due |= bit;
            self.queues.ready |= bit;
        }
    }

    /// Asks for it, and for what was refused, shortly. Call it after an allocation has failed.
    pub fn retry_later(&mut self) {
        self.wait();
        self.queues.retry_later();
    }

    /// Asks for both at a time on [`crate::sys::now`], in place of any time given before.
    pub fn wake_at(&mut self, deadline: Option<u64>) {
        if let Some(pair) = self.queues.pairs.get_mut(self.above.len()) {
            pair.deadline = deadline;
            self.queues.wakeups |= Wakeups::DEADLINE;
        }
    }

    /// Uses `waker` once the lock is dropped, so that whoever it wakes need not wait for that.
    pub fn wake(&mut self, waker: &Arc<dyn Waker>) {
        let other = self.queues.to_wake.replace(waker.clone());
        if let Some(other) = other.filter(|other| !Arc::ptr_eq(other, waker)) {
            other.wake();
        }
        self.queues.wakeups |= Wakeups::OUTSIDE;
    }

    /// Has reads or writes fail until the module is popped. Unlike an ERROR, that stays possible.
    pub fn fail(&mut self, read: Option<Errno>, write: Option<Errno>) {
        self.queues.wakeups |= self.queues.head.fail(read, write);
    }

    /// Discards what `flush` names from the queues below. A FLUSH message tells the driver.
    pub fn flush_below(&mut self, flush: Flush) {
        let below = self.at() + 1;
        self.settled().flush_from(below, flush);
    }

    /// What only a terminal module needs.
    #[inline]
    pub fn terminal(&mut self) -> Terminal<'_> {
        let at = self.at();
        Terminal { queues: self.settled(), at }
    }
}
