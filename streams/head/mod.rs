// SPDX-License-Identifier: GPL-2.0

//! The stream head: where messages wait for a reader, and the state that POSIX gives it.

mod inbox;
mod packed;
mod terminal;

use crate::sys::Array;
use crate::{End, Errno, Events, Kind, Lane, Message, Result};
use abi::stropts::*;
pub use inbox::{Front, Inbox, Part, Taken};
pub use terminal::{Patience, Terminal};

/// The most ioctls that may await their answers on one stream.
const MAX_IOCTLS: usize = 64;
const SIGPOLL: u8 = 29;

/// How `read` treats messages, as `I_SRDOPT` sets it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadMode(i32);

impl ReadMode {
    /// A byte stream, in which a control part is an error.
    pub const NORMAL: Self = Self(RNORM | RPROTNORM);

    /// This mode with `options` applied. Naming no way to treat control parts keeps the present one.
    pub fn with(self, options: i32) -> Result<Self> {
        let (bounds, control) = (options & !RPROTMASK, options & RPROTMASK);
        if !matches!(bounds, RNORM | RMSGD | RMSGN) || control.count_ones() > 1 {
            return Err(Errno::INVAL);
        }
        Ok(Self(if control == 0 { bounds | (self.0 & RPROTMASK) } else { options }))
    }

    /// The mode as `I_GRDOPT` gives it.
    pub fn bits(self) -> i32 {
        self.0
    }

    /// Whether a read throws away the part of a message that it has no room for.
    pub fn discards(self) -> bool {
        self.0 & RMSGD != 0
    }

    #[inline]
    fn stops_at(self, end: End) -> bool {
        matches!(end, End::Delim | End::Eof) || self.0 & (RMSGD | RMSGN) != 0
    }
}

struct Awaited {
    id: u32,
    answer: Option<Message>,
}

/// The top of a stream.
pub struct Head {
    /// What waits to be read.
    pub inbox: Inbox,
    /// From `I_SRDOPT`.
    pub read_mode: ReadMode,
    /// From `I_SWROPT`.
    pub write_options: i32,
    /// From `I_SETCLTIME`, in milliseconds.
    pub close_time: u32,
    /// How reads wait, while a terminal module is pushed.
    pub terminal: Option<Terminal>,
    /// What an ERROR message made reads fail with.
    pub read_error: Option<Errno>,
    /// What an ERROR message made writes fail with.
    pub write_error: Option<Errno>,
    /// A HANGUP has arrived: once the inbox is empty, reads find the end of the file.
    pub hung_up: bool,
    /// A band above 0 has been written to. Until then `poll` leaves bands out, as POSIX has it:
    /// `select` would take their room for room to `write`.
    pub has_written_band: bool,
    /// Set by a flush. A reader who lets go of the stream between steps clears it at the first.
    pub was_flushed: bool,
    signals: u32,
    awaited: Array<Awaited>,
    last_id: u32,
}

impl Head {
    pub(crate) fn new() -> Self {
        Self {
            inbox: Inbox::default(),
            read_mode: ReadMode::NORMAL,
            write_options: 0,
            close_time: 15_000,
            terminal: None,
            read_error: None,
            write_error: None,
            hung_up: false,
            has_written_band: false,
            was_flushed: false,
            signals: 0,
            awaited: Array::new(),
            last_id: 0,
        }
    }

    /// One step of [`crate::Stream::read`]. The last is followed by [`crate::Stream::was_read`].
    #[inline(always)]
    pub fn read(
        &mut self,
        limit: usize,
        begun: bool,
        mut sink: impl FnMut(&[u8]) -> usize,
    ) -> Result<Taken> {
        if let Some(count) = self.inbox.nibble(limit, &mut sink) {
            return Ok(Taken { count, more: true, ended: false });
        }
        match self.inbox.finish(limit, self.read_mode, &mut sink) {
            Some(taken) => Ok(taken),
            None if self.inbox.is_empty() => Ok(Taken { count: 0, more: false, ended: false }),
            None => self.inbox.read(limit, self.read_mode, begun, sink),
        }
    }

    /// Fills `buffer` from the middle of a message, if it can. It is a step as [`Self::read`] is.
    #[inline(always)]
    pub fn nibble<const N: usize>(&mut self, buffer: &mut [u8; N]) -> bool {
        let mut sink =
            |bytes: &[u8]| bytes.first_chunk().inspect(|&bytes| *buffer = *bytes).map_or(0, |_| N);
        self.inbox.nibble(N, &mut sink).is_some()
    }

    /// Takes the signals that modules have sent: bit N for signal N.
    pub fn take_signals(&mut self) -> u32 {
        core::mem::take(&mut self.signals)
    }

    /// Gives an id to an ioctl that is about to go down. Follow it with [`Self::forget_ioctl`].
    pub fn await_ioctl(&mut self) -> Result<u32> {
        if self.awaited.len() >= MAX_IOCTLS {
            return Err(Errno::NOSR);
        }
        self.last_id = self.last_id.wrapping_add(1);
        self.awaited.push(Awaited { id: self.last_id, answer: None })?;
        Ok(self.last_id)
    }

    /// Takes the answer to ioctl `id`, if it has come.
    pub fn take_answer(&mut self, id: u32) -> Option<Message> {
        self.awaited.iter_mut().find(|awaited| awaited.id == id)?.answer.take()
    }

    /// Stops waiting for ioctl `id`, so that a late answer is dropped.
    pub fn forget_ioctl(&mut self, id: u32) {
        self.awaited.retain(|awaited| awaited.id != id);
    }

    /// Acts on a message that is not for a reader.
    pub(crate) fn obey(&mut self, message: Message) -> Events {
        match message.kind {
            Kind::Ack { id, .. } | Kind::Nak { id, .. } => {
                let Some(awaited) = self.awaited.iter_mut().find(|awaited| awaited.id == id) else {
                    return Events::NONE;
                };
                awaited.answer.get_or_insert(message);
                Events::CHANGE
            }
            Kind::Signal(SIGPOLL) => Events::POLL_SIGNAL,
            Kind::Signal(signal @ 1..32) => {
                self.signals |= 1 << signal;
                Events::SIGNALS
            }
            Kind::Hangup => {
                self.hung_up = true;
                Events::HANGUP
            }
            Kind::Error { read, write } => {
                (self.read_error, self.write_error) = (read, write);
                Events::ERROR
            }
            _ => Events::NONE,
        }
    }
}

/// The event for an arrival in `lane`.
pub(crate) fn arrival(lane: Lane) -> Events {
    match lane {
        Lane::Ordinary => Events::INPUT,
        Lane::Banded => Events::BAND_INPUT,
        Lane::Urgent | Lane::Control => Events::URGENT_INPUT,
    }
}
