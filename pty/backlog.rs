// SPDX-License-Identifier: GPL-2.0

//! What the owner has sent, and the terminal's discipline has had no room for.
//!
//! A discipline calls back into its driver, and may sleep for long. So whoever feeds it holds no
//! lock: it takes the whole backlog away as a [`Batch`], and brings back what is left. Others who
//! come meanwhile only leave word.

use streams::{Kind, List, Message, Result};

/// Once this many bytes wait, so must the owner.
pub const INPUT_LIMIT: usize = 16 * 1024;
/// The owner may go on when no more than this is left.
const LOW_WATER: usize = INPUT_LIMIT / 4;
/// What a break or a garbled byte counts for, since it takes up a message.
const FAULT_WEIGHT: usize = 64;
/// Input joins the last block unless that would outgrow this.
const BLOCK: usize = 4096;
/// So many used blocks are kept for as long as any input waits.
const MAX_SPARES: usize = INPUT_LIMIT / BLOCK;

/// A discipline. `kind` is `Data`, `Break` or `Garbled`.
pub trait Receiver {
    /// Takes what it has room for, and returns how much.
    fn receive(&mut self, kind: &Kind, bytes: &[u8]) -> usize;
    /// Has a first sight of input that must wait, so that ^S and ^Q need not.
    fn preview(&mut self, kind: &Kind, bytes: &[u8]);
}

/// Input, in order.
#[derive(Default)]
pub struct Batch {
    messages: List,
    len: usize,
    faults: usize,
    /// How many of the first bytes have been previewed.
    previewed: usize,
    spares: List,
}

impl Batch {
    /// Whether there is none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    fn weight(&self) -> usize {
        self.len + self.faults * FAULT_WEIGHT
    }

    /// Adds a copy of `bytes`, or nothing. A fault has one byte.
    pub fn push(&mut self, kind: Kind, bytes: &[u8]) -> Result {
        let is_data = matches!(kind, Kind::Data);
        match self.messages.last_mut() {
            Some(last) if is_data && last.is_data() && last.bytes.len() + bytes.len() <= BLOCK => {
                last.bytes.extend(bytes)?;
            }
            _ => {
                let mut message =
                    self.spares.pop_front().map_or_else(|| Message::new(Kind::Data), Ok)?;
                message.kind = kind;
                message.bytes.extend(bytes)?;
                // It may be a password that was typed ahead.
                message.bytes.conceal(true);
                self.messages.push_back(message);
            }
        }
        self.len += bytes.len();
        self.faults += usize::from(!is_data);
        Ok(())
    }

    fn append(&mut self, mut later: Self) {
        while let Some(message) = later.messages.pop_front() {
            self.messages.push_back(message);
        }
        self.len += later.len;
        self.faults += later.faults;
    }

    /// Gives `receiver` all that it will take, and shows it the rest once.
    pub fn feed(&mut self, receiver: &mut impl Receiver) {
        while let Some(first) = self.messages.first_mut() {
            let taken = receiver.receive(&first.kind, &first.bytes).min(first.bytes.len());
            first.bytes.advance(taken);
            self.len -= taken;
            self.previewed = self.previewed.saturating_sub(taken);
            if !first.bytes.is_empty() {
                break;
            }
            self.faults -= usize::from(!first.is_data());
            let has_place = first.bytes.capacity() <= BLOCK
                && self.spares.unordered().nth(MAX_SPARES - 1).is_none();
            if let Some(mut used) = self.messages.pop_front().filter(|_| has_place) {
                used.bytes.clear();
                self.spares.push_front(used);
            }
        }
        self.preview(receiver);
    }

    /// Shows `receiver` what it has not seen.
    fn preview(&mut self, receiver: &mut impl Receiver) {
        let mut seen = core::mem::replace(&mut self.previewed, self.len);
        if seen == self.len {
            return;
        }
        for message in self.messages.iter() {
            if let Some(unseen @ [_, ..]) = message.bytes.get(seen..) {
                receiver.preview(&message.kind, unseen);
            }
            seen = seen.saturating_sub(message.bytes.len());
        }
    }
}

/// The input that waits, and whose turn it is to feed it.
#[derive(Default)]
pub struct Backlog {
    waiting: Batch,
    /// The weight of the batch that is out, if one is.
    out: Option<usize>,
    /// Since it went out, somebody has had cause to feed again.
    is_overtaken: bool,
    /// Since it went out, the input has been flushed.
    is_flushed: bool,
    is_full: bool,
}

impl Backlog {
    /// Roughly how many bytes wait.
    #[inline]
    pub fn weight(&self) -> usize {
        self.waiting.weight() + self.out.unwrap_or(0)
    }

    /// Whether the owner must wait.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.is_full
    }

    /// Whether nothing waits and nobody is feeding, so that new input may go straight on.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.out.is_none()
    }

    /// As [`Batch::push`].
    pub fn push(&mut self, kind: Kind, bytes: &[u8]) -> Result {
        self.waiting.push(kind, bytes)?;
        self.is_full |= self.weight() >= INPUT_LIMIT;
        Ok(())
    }

    /// Starts the caller's turn, or else has whoever's turn it is go round again.
    #[inline]
    pub fn take_turn(&mut self) -> Option<Batch> {
        self.is_overtaken = self.out.is_some();
        if self.is_overtaken {
            return None;
        }
        self.out = Some(self.waiting.weight());
        Some(core::mem::take(&mut self.waiting))
    }

    /// Ends the turn, with what is `left` of its batch. Returns whether another is due.
    #[inline]
    pub fn end_turn(&mut self, mut left: Batch) -> bool {
        self.out = None;
        if !core::mem::take(&mut self.is_flushed) && !left.is_empty() {
            left.append(core::mem::take(&mut self.waiting));
            self.waiting = left;
        }
        self.is_full &= self.weight() > LOW_WATER;
        core::mem::take(&mut self.is_overtaken) && !self.waiting.is_empty()
    }

    /// Discards all that waits.
    pub fn flush(&mut self) {
        self.waiting = Batch::default();
        self.is_flushed = self.out.is_some();
        self.out = self.out.map(|_| 0);
        self.is_full = false;
    }
}
