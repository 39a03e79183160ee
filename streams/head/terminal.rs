// SPDX-License-Identifier: GPL-2.0

//! How long a read waits: VMIN and VTIME.

/// What a terminal module tells the head about reading.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Terminal {
    /// VMIN. It is 1 for reading lines.
    pub min: u8,
    /// VTIME, in tenths of a second. It is 0 for reading lines.
    pub time: u8,
    /// How many bytes make `poll` report input.
    pub poll_min: u8,
    /// A byte that is the end of the file when a read finds it alone, for EXTPROC.
    pub eof: Option<u8>,
    /// Echo is off, so the input may be a password.
    pub secret: bool,
    /// With exactly this much unread, `FIONREAD` counts each end of file as a byte.
    pub brim: Option<u16>,
}

/// What one read will wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Patience {
    /// The read returns once it has this many bytes.
    pub enough: usize,
    /// Milliseconds to wait for the first byte, if there is a limit.
    pub first: Option<u32>,
    /// Milliseconds to wait for each later one, if there is a limit.
    pub between: Option<u32>,
}

impl Patience {
    /// The patience of a read that starts now.
    #[inline]
    pub fn of(terminal: Option<Terminal>) -> Self {
        let (min, time) = terminal.map_or((1, 0), |t| (t.min, u32::from(t.time) * 100));
        Self {
            enough: min.max(1).into(),
            first: (min == 0).then_some(time),
            between: (time != 0).then_some(time),
        }
    }
}
