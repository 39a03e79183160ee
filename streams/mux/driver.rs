// SPDX-License-Identifier: GPL-2.0

//! A channel as the driver of a stream.

use super::{Link, Ticket};
use crate::{Blocks, Driver, Message, Outcome, Request, Result};

/// How a channel's stream reaches its link.
pub trait Reach: Send {
    /// Stands for a channel's stream.
    type User: Clone;

    /// Calls `visit` with the link, and then has the link's worker run if that has made work.
    fn reach<T>(&self, visit: impl FnOnce(&mut Link<Self::User>) -> T) -> T;
}

/// The driver. Dropping it gives the channel up.
pub struct ChannelDriver<R: Reach> {
    /// The way to the link.
    pub link: R,
    /// The channel.
    pub ticket: Ticket,
}

impl<R: Reach> Driver for ChannelDriver<R> {
    fn room(&mut self) -> usize {
        self.link.reach(|link| link.room(self.ticket))
    }

    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        Ok(self.link.reach(|link| link.write(self.ticket, bytes)))
    }

    fn backlog(&mut self) -> usize {
        self.link.reach(|link| link.unsent(self.ticket))
    }

    fn bequeath(&mut self, bytes: &[u8]) {
        self.link.reach(|link| link.bequeath(self.ticket, bytes));
    }

    fn put(&mut self, message: Message) -> Outcome {
        self.link.reach(|link| link.put(self.ticket, message))
    }

    fn pull(&mut self, _: Blocks<'_>) -> Option<Message> {
        self.link.reach(|link| link.pull(self.ticket))
    }

    fn control(&mut self, request: &mut Request<'_>) -> Option<Result<i32>> {
        self.link.reach(|link| link.control(self.ticket, request))
    }
}

impl<R: Reach> Drop for ChannelDriver<R> {
    fn drop(&mut self) {
        self.link.reach(|link| link.release(self.ticket));
    }
}
