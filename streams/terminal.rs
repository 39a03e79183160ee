// SPDX-License-Identifier: GPL-2.0

//! What a terminal module needs of a stream, and what it tells the head about reading.

use crate::stream::Queues;
use crate::{Flush, Result, TtyState, Wakeups};
use abi::termios::Termios;

/// A terminal module's services, from [`crate::Context::terminal`].
pub struct Terminal<'a> {
    pub(crate) queues: &'a mut Queues,
    pub(crate) at: usize,
}

impl Terminal<'_> {
    /// If the driver is a Linux tty, the state of its output.
    #[inline]
    pub fn tty(self) -> Option<TtyState> {
        self.queues.bottom.tty()
    }

    /// Whether the driver comes next.
    pub fn is_lowest(self) -> bool {
        self.at + 1 == self.queues.pairs.len()
    }

    /// While answering an ioctl, changes the settings of a stream that is no tty.
    pub fn set_termios(self, termios: &Termios) {
        self.queues.termios = *termios;
    }

    /// Tells the head how to read.
    pub fn set_reading(self, settings: Option<ReadSettings>) {
        self.queues.head.settings = settings;
        self.queues.wakeups |= Wakeups::CHANGE;
    }

    /// How many bytes the module has sent up that nobody has read.
    #[inline]
    pub fn unread(self) -> usize {
        let above = self.queues.pairs.get(..self.at).unwrap_or_default();
        self.queues.head.inbox.backlog() + above.iter().map(|pair| pair.up.bytes()).sum::<usize>()
    }

    /// Makes the unread input a run of bytes or, with `line`, one line.
    pub fn regroup(self, line: bool) {
        self.queues.head.inbox.regroup(line);
    }

    /// How many of the bytes now being put the module has seen in [`crate::Event::Lookahead`].
    #[inline]
    pub fn looked_ahead(self) -> usize {
        self.queues.looked_ahead
    }

    /// During that event: says that this input need not be let in until only `unread` bytes are
    /// left, or the reader pauses.
    pub fn refill_at(self, unread: usize) {
        self.queues.refill_at = unread;
    }

    /// Asks the far end to pause until the input has been read.
    pub fn throttle(self) {
        self.queues.throttled = true;
    }

    /// How many bytes sent down could leave the stream now.
    #[inline]
    pub fn room(self) -> usize {
        self.queues.room_down(self.at + 1)
    }

    /// Sends down as many of `bytes` as can leave the stream now, and returns how many.
    #[inline(always)]
    pub fn write(self, bytes: &[u8]) -> Result<usize> {
        self.queues.write_down(self.at + 1, bytes)
    }

    /// Has the output that the module refused put to it again.
    pub fn resume_output(self) {
        self.queues.ready |= 1 << self.at;
    }

    /// Discards what `flush` names from the module's own output queue and everything above it.
    pub fn flush_above(self, flush: Flush) {
        let top = self.queues.flush_ceiling(self.at, flush);
        self.queues.flush_pairs(top..self.at, flush);
        self.queues.flush_pairs(self.at..self.at + 1, Flush { read: false, ..flush });
    }
}

/// How the head is to read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReadSettings {
    /// VMIN. It is 1 for reading lines.
    pub min: u8,
    /// VTIME, in tenths of a second. It is 0 for reading lines.
    pub time: u8,
    /// How many bytes make `poll` report input.
    pub poll_min: u8,
    /// A byte that is the end of the file when a read finds it alone, for EXTPROC.
    pub eof: Option<u8>,
    /// Echo is off, so the input may be a password.
    pub sensitive: bool,
    /// With exactly this much unread, `FIONREAD` counts each end of file as a byte.
    pub capacity: Option<u16>,
}

/// What one read will wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadTiming {
    /// The read returns once it has this many bytes.
    pub enough: usize,
    /// Milliseconds to wait for the first byte, if there is a limit.
    pub first: Option<u32>,
    /// Milliseconds to wait for each later one, if there is a limit.
    pub between: Option<u32>,
}

impl ReadTiming {
    /// That of a read that starts now.
    #[inline]
    pub fn of(settings: Option<ReadSettings>) -> Self {
        let (min, time) = settings.map_or((1, 0), |t| (t.min, u32::from(t.time) * 100));
        Self {
            enough: min.max(1).into(),
            first: (min == 0).then_some(time),
            between: (time != 0).then_some(time),
        }
    }
}
