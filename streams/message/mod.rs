// SPDX-License-Identifier: GPL-2.0

//! Messages: all that passes between modules.

mod bytes;
mod list;
mod pool;

use crate::queue::MESSAGE_WEIGHT;
use crate::sys::{Box, Passed, boxed};
use crate::{Errno, Result};
use abi::stropts::{FLUSHR, FLUSHRW, FLUSHW};
pub use bytes::Bytes;
use core::ops::{Deref, DerefMut};
pub(crate) use list::List;
pub use pool::BlockPool;
pub(crate) use pool::MAX_BLOCK;

/// Which way a message travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the driver towards the head.
    Up,
    /// From the head towards the driver.
    Down,
}

impl Direction {
    /// The other one.
    pub fn reverse(self) -> Self {
        match self {
            Self::Up => Self::Down,
            Self::Down => Self::Up,
        }
    }
}

/// What follows a message's last byte. Ritchie's DELIM rides here, which saves a block per line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// Nothing: the next data may coalesce with this.
    Open,
    /// The end of a `write` or `putmsg`. `getmsg` stops here, and a byte-stream `read` goes on.
    Write,
    /// The end of a line or frame. Every `read` stops here.
    Delim,
    /// A delimiter that was typed as end-of-file. The last byte stands for it, and is not read.
    Eof,
}

/// What to discard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flush {
    /// What is on its way up.
    pub read: bool,
    /// What is on its way down.
    pub write: bool,
    /// Only the messages in this band.
    pub band: Option<u8>,
}

impl Flush {
    /// All input.
    pub const READ: Self = Self { read: true, write: false, band: None };
    /// All output.
    pub const WRITE: Self = Self { read: false, write: true, band: None };
    /// Everything.
    pub const BOTH: Self = Self { read: true, write: true, band: None };

    /// From `FLUSHR`, `FLUSHW` or `FLUSHRW`.
    pub fn from_flags(flags: i32, band: Option<u8>) -> Result<Self> {
        match flags {
            FLUSHR..=FLUSHRW => {
                Ok(Self { read: flags & FLUSHR != 0, write: flags & FLUSHW != 0, band })
            }
            _ => Err(Errno::INVAL),
        }
    }

    /// The same flush as the other end of a pipe sees it.
    pub fn turned(self) -> Self {
        Self { read: self.write, write: self.read, ..self }
    }
}

/// A message's type.
#[allow(missing_docs)]
pub enum Kind {
    /// Ordinary bytes.
    Data,
    /// A control part of `control` bytes and then, if `data`, a data part.
    Proto { control: u16, data: bool, urgent: bool },
    /// An open file, from `I_SENDFD`.
    File(Passed),
    /// A break on the line.
    Break,
    /// One byte that came with a `framing` error, or else a parity error.
    RxError { framing: bool },
    /// A pause in the output.
    Delay { microseconds: u32 },
    /// The far end has gone, and nothing follows.
    Hangup,
    /// The terminal's settings have changed to the `abi::termios::Termios` in the bytes.
    Termios,
    /// The modem lines have changed to these `TIOCM_` bits.
    Modem(u32),
    /// A request, with its argument in the bytes. `privileged` is the caller's `CAP_SYS_ADMIN`.
    Ioctl { id: u32, command: u32, privileged: bool },

    // The rest pass queued data.
    /// Success for request `id`, with any result in the bytes.
    Ack { id: u32, value: i32 },
    /// Failure for request `id`.
    Nak { id: u32, errno: Errno },
    /// A signal for the stream's users.
    Signal(u8),
    /// Queues have been flushed, and the far end should do likewise.
    Flush(Flush),
    /// Suspend output.
    Stop,
    /// Resume output.
    Start,
    /// From now on reads, writes or both fail.
    Error { read: Option<Errno>, write: Option<Errno> },
}

/// A class of messages that is queued and flow-controlled apart. Each passes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Band 0, and the control messages that keep their place among data.
    Ordinary,
    /// Bands 1 to 255, the higher first.
    Banded,
    /// High-priority messages from `putmsg`.
    Urgent,
    /// Priority control messages.
    Control,
}

impl Lane {
    pub(crate) const ALL: [Self; 4] = [Self::Ordinary, Self::Banded, Self::Urgent, Self::Control];

    /// The lane for a message in `band`.
    pub fn of_band(band: u8) -> Self {
        match band {
            0 => Self::Ordinary,
            _ => Self::Banded,
        }
    }

    pub(crate) const fn bit(self) -> u8 {
        1 << self as u8
    }
}

/// The contents of a [`Message`].
pub struct Block {
    pub(crate) next: Option<Message>,
    /// The type.
    pub kind: Kind,
    /// The priority band.
    pub band: u8,
    /// What follows the last byte.
    pub end: End,
    /// For `I_ATMARK`.
    pub marked: bool,
    /// Only silences have set it apart, so noise may have joined it at either end.
    pub(crate) is_timed: bool,
    /// Which of its stream's writes it is, or 0. A module that holds it may number it otherwise.
    pub(crate) serial: u32,
    /// When its first byte reached a framer, on [`crate::sys::now`], or 0.
    pub time: u64,
    /// The payload.
    pub bytes: Bytes,
}

/// What data inherits from the input that it is made of.
#[derive(Clone, Copy)]
pub struct Origin {
    /// As [`Block::time`].
    pub time: u64,
    /// It may be a password.
    pub is_sensitive: bool,
}

/// An owned message. Passing it on moves it, and queueing it allocates nothing.
pub struct Message(Box<Block>);

impl Message {
    /// A message with no bytes.
    pub fn new(kind: Kind) -> Result<Self> {
        let block = Block {
            next: None,
            kind,
            band: 0,
            end: End::Write,
            marked: false,
            is_timed: false,
            serial: 0,
            time: 0,
            bytes: Bytes::new(),
        };
        boxed(block).map(Self)
    }

    /// A message with a copy of `bytes`.
    pub fn with(kind: Kind, bytes: &[u8]) -> Result<Self> {
        let mut message = Self::new(kind)?;
        message.bytes.extend(bytes)?;
        Ok(message)
    }

    /// Turns a request into its answer, which cannot fail for want of memory.
    pub fn answer(mut self, id: u32, result: Result<i32>) -> Self {
        // An answer weighs little, so it must not keep a large request's memory.
        self.bytes.release(0);
        self.kind = match result {
            Ok(value) => Kind::Ack { id, value },
            Err(errno) => Kind::Nak { id, errno },
        };
        self
    }
}

impl Block {
    /// Whether this is [`Kind::Data`].
    #[inline]
    pub fn is_data(&self) -> bool {
        matches!(self.kind, Kind::Data)
    }

    /// That of data which is made of this.
    #[inline]
    pub fn origin(&self) -> Origin {
        Origin { time: self.time, is_sensitive: self.bytes.is_sensitive() }
    }

    /// The length of the control part, if there is one.
    #[inline]
    pub fn control_len(&self) -> Option<usize> {
        match self.kind {
            Kind::Proto { control, .. } => Some(control.into()),
            _ => None,
        }
    }

    /// Drops any control part, which leaves data.
    pub fn strip_control(&mut self) {
        if let Some(len) = self.control_len() {
            self.bytes.advance(len);
            self.kind = Kind::Data;
        }
    }

    /// The lane that the message travels in.
    #[inline]
    pub fn lane(&self) -> Lane {
        use Kind::*;
        match self.kind {
            Proto { urgent: true, .. } => Lane::Urgent,
            Ack { .. } | Nak { .. } | Signal(_) | Flush(_) | Stop | Start | Error { .. } => {
                Lane::Control
            }
            _ => Lane::of_band(self.band),
        }
    }

    /// Data with nothing to set it apart from its neighbours but its end.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.is_data() && self.band == 0 && !self.marked
    }

    /// Whether a flush of `band`, or of all, discards the message.
    pub(crate) fn is_flushed_by(&self, band: Option<u8>) -> bool {
        use Kind::*;
        matches!(self.kind, Data | Proto { .. } | File(_) | Break | RxError { .. } | Delay { .. })
            && band.is_none_or(|band| band == self.band && self.lane() != Lane::Urgent)
    }

    /// What the message counts for against a water mark. A file pins much more than its message.
    #[inline]
    pub(crate) fn weight(&self) -> usize {
        self.bytes.len() + if matches!(self.kind, Kind::File(_)) { 8 } else { 1 } * MESSAGE_WEIGHT
    }
}

impl Deref for Message {
    type Target = Block;

    #[inline]
    fn deref(&self) -> &Block {
        &self.0
    }
}

impl DerefMut for Message {
    #[inline]
    fn deref_mut(&mut self) -> &mut Block {
        &mut self.0
    }
}
