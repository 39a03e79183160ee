// SPDX-License-Identifier: GPL-2.0

//! The stream head: where messages wait for a reader, and the state that POSIX gives it.

mod inbox;
mod loan;
mod packed;

use crate::{End, Errno, Kind, Message, PendingIoctls, ReadSettings, Result, Wakeups};
use abi::stropts::*;
pub use inbox::{Front, Inbox, Part, Taken};
pub use loan::Loan;
pub use packed::Record;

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
    pub settings: Option<ReadSettings>,
    /// What an ERROR message made reads fail with.
    pub read_error: Option<Errno>,
    /// What an ERROR message made writes fail with.
    pub write_error: Option<Errno>,
    /// Those errors are a module's on this stream, and end when it is popped.
    pub has_failed_module: bool,
    /// How many messages modules have had to pass on without doing their work.
    pub bypassed: u64,
    /// How many they have had to discard instead.
    pub lost: u64,
    /// A HANGUP has arrived: once the inbox is empty, reads find the end of the file.
    pub hung_up: bool,
    /// A band above 0 has been written to. Until then `poll` leaves bands out, as POSIX has it:
    /// `select` would take their room for room to `write`.
    pub has_written_band: bool,
    /// Set by a flush. A reader who lets go of the stream between steps clears it at the first.
    pub was_flushed: bool,
    /// The ioctls that have gone down as messages.
    pub ioctls: PendingIoctls<MAX_IOCTLS>,
    signals: u32,
}

impl Head {
    pub(crate) fn new() -> Self {
        Self {
            inbox: Inbox::default(),
            read_mode: ReadMode::NORMAL,
            write_options: 0,
            close_time: 15_000,
            settings: None,
            read_error: None,
            write_error: None,
            has_failed_module: false,
            bypassed: 0,
            lost: 0,
            hung_up: false,
            has_written_band: false,
            was_flushed: false,
            signals: 0,
            ioctls: PendingIoctls::default(),
        }
    }

    /// One step of [`crate::Stream::read`]. The last is followed by [`crate::Stream::was_read`].
    #[inline(always)]
    pub fn read(
        &mut self,
        limit: usize,
        begun: bool,
        mut sink: impl FnMut(&[u8]) -> bool,
    ) -> Result<Taken> {
        if self.inbox.is_empty() {
            return Ok(Taken::NOTHING);
        }
        self.inbox.read(limit, self.read_mode, begun, &mut sink)
    }

    /// As [`Self::read`], if the read concerns the first message alone, and finds what it takes of
    /// that in one block. Most do.
    #[inline(always)]
    pub fn read_first(&mut self, buffer: &mut [u8]) -> Option<Taken> {
        let limit = buffer.len();
        let mut sink = |bytes: &[u8]| {
            buffer.get_mut(..bytes.len()).map(|to| to.copy_from_slice(bytes)).is_some()
        };
        self.inbox.read_first(limit, self.read_mode, &mut sink)?.ok()
    }

    /// Takes the signals that modules have sent: bit N for signal N.
    pub fn take_signals(&mut self) -> u32 {
        core::mem::take(&mut self.signals)
    }

    /// As [`crate::Context::fail`].
    pub(crate) fn fail(&mut self, read: Option<Errno>, write: Option<Errno>) -> Wakeups {
        let is_new = (self.read_error, self.write_error) != (read, write);
        (self.read_error, self.write_error) = (read, write);
        self.has_failed_module = read.or(write).is_some();
        Wakeups::ERROR.only_if(is_new && self.has_failed_module)
    }

    /// Acts on a message that is not for a reader.
    pub(crate) fn obey(&mut self, message: Message) -> Wakeups {
        match message.kind {
            Kind::Ack { id, .. } | Kind::Nak { id, .. } => {
                self.ioctls.answer(id, message);
                Wakeups::CHANGE
            }
            Kind::Signal(SIGPOLL) => Wakeups::POLL_SIGNAL,
            Kind::Signal(signal @ 1..32) => {
                self.signals |= 1 << signal;
                Wakeups::SIGNALS
            }
            Kind::Hangup => {
                self.hung_up = true;
                Wakeups::HANGUP
            }
            Kind::Error { read, write } => {
                (self.read_error, self.write_error) = (read, write);
                Wakeups::ERROR
            }
            _ => Wakeups::NONE,
        }
    }
}
