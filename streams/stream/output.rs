// SPDX-License-Identifier: GPL-2.0

//! Output that has left the modules, on its way to the bottom.

use super::queues::{ORDINARY, Queues, SEARCH_COST, enqueue, overflows};
use crate::queue::MESSAGE_WEIGHT;
use crate::{Bottom, HIGH_WATER, Kind, Message, Outcome, Result, Wakeups, sys};

/// The longest that one DELAY holds the output, in microseconds.
const MAX_DELAY: u32 = 10_000_000;

impl Queues {
    /// Sends to `level` as many of `bytes` as can leave the stream now.
    #[inline(always)]
    pub(crate) fn write_down(&mut self, level: usize, bytes: &[u8]) -> Result<usize> {
        let is_clear = level == self.pairs.len() && self.is_clear_to_driver() && !self.forced;
        let driver = self.bottom.driver().filter(|_| is_clear);
        driver.and_then(|it| it.write(bytes)).unwrap_or_else(|| self.send_copy_down(level, bytes))
    }

    #[inline(never)]
    fn send_copy_down(&mut self, level: usize, bytes: &[u8]) -> Result<usize> {
        let bytes = bytes.get(..self.room_down(level)).unwrap_or(bytes);
        if !bytes.is_empty() {
            let mut block = self.pool().take(bytes.len())?;
            block.bytes.extend(bytes)?;
            self.send_down(level, block);
        }
        Ok(bytes.len())
    }

    /// The lanes that a DELAY holds.
    #[inline]
    fn delayed(&self) -> u8 {
        self.delayed_until.map_or(0, |_| ORDINARY)
    }

    #[inline]
    fn is_clear_to_driver(&self) -> bool {
        self.output.occupied == 0 && self.delayed_until.is_none()
    }

    #[inline(never)]
    pub(super) fn reach_bottom(&mut self, message: Message) {
        if !(message.is_plain() && self.is_clear_to_driver() && self.bottom.driver().is_some()) {
            self.reach_bottom_slowly(message);
        } else if let Some(rest) = self.give_data(message) {
            self.output.push(rest);
        }
    }

    #[inline(never)]
    fn reach_bottom_slowly(&mut self, mut message: Message) {
        match self.bottom {
            Bottom::Closed => return,
            Bottom::Peer | Bottom::Loopback if overflows(self.far_full, &message) => return,
            Bottom::Peer | Bottom::Loopback => {
                // It will cross whatever budget is left, and may have to search a full lane.
                if message.band != 0 {
                    self.spend(HIGH_WATER / MESSAGE_WEIGHT * SEARCH_COST);
                }
                return enqueue(&mut self.output, message, &mut self.budget);
            }
            // Nothing may pass data that is partly on the wire.
            Bottom::Line(_) => {
                message.strip_control();
                message.band = 0;
            }
            Bottom::Device(_) => {}
        }
        if (self.output.occupied | self.delayed()) & message.lane().bit() != 0 {
            enqueue(&mut self.output, message, &mut self.budget);
        } else if let Some(rest) = self.give_driver(message) {
            self.output.push(rest);
        } else if self.output.occupied != 0 {
            self.transmit();
        }
    }

    /// Gives the driver what it will take of the output.
    pub(super) fn transmit(&mut self) {
        let mut held = 0;
        while self.bottom.driver().is_some() {
            let Some(message) = self.output.pop(held | self.delayed()) else { break };
            if let Some(rest) = self.give_driver(message) {
                held |= self.output.put_back(rest);
            }
        }
        self.output.settle();
    }

    /// Returns what the driver does not take of `message`.
    fn give_driver(&mut self, message: Message) -> Option<Message> {
        match message.kind {
            Kind::Data => self.give_data(message),
            Kind::Delay { microseconds } => {
                let delay = u64::from(microseconds.min(MAX_DELAY)) * 1000;
                self.delayed_until = Some(sys::now().saturating_add(delay));
                self.wakeups |= Wakeups::DEADLINE;
                None
            }
            _ => self.give_message(message),
        }
    }

    #[inline(always)]
    fn give_data(&mut self, mut message: Message) -> Option<Message> {
        let driver = self.bottom.driver()?;
        while let Some(written) = driver.write(&message.bytes) {
            // A driver that fails has nobody to tell, and would fail again.
            match written.unwrap_or(usize::MAX) {
                count if count >= message.bytes.len() => {
                    self.pool().keep(message);
                    return None;
                }
                0 => return Some(message),
                count => message.bytes.advance(count),
            }
        }
        self.give_message(message)
    }

    #[inline(always)]
    fn give_message(&mut self, message: Message) -> Option<Message> {
        let (driver, pool) = (self.bottom.driver()?, &mut self.head.inbox.pool);
        match driver.put(message, pool) {
            Outcome::Done => {}
            Outcome::Reply(reply) => self.send_up(self.pairs.len(), reply),
            Outcome::Hold(message) => return Some(message),
        }
        self.wakeups |= Wakeups::DRIVER;
        None
    }
}
