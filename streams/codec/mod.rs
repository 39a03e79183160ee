// SPDX-License-Identifier: GPL-2.0

//! Framers. A [`Codec`] knows a wire format, and `Framed` makes a module of it.

mod counted;
mod framed;
mod held;
mod receiver;
mod send_time;

use crate::sys::boxed;
use crate::{Arguments, Bytes, Definition, Needs, Request, Result, scan};
use abi::termios::Termios;
use core::fmt;
use core::ops::Range;

/// The longest frame that is sent or passed up.
pub const MAX_FRAME: usize = abi::frame::FRAME_MAX as usize;

impl Definition {
    /// The module for a codec.
    pub const fn framer<C: Codec>(name: &'static str) -> Self {
        let needs = Needs::FRAMED.and(Needs::EAGER).and(C::NEEDS);
        Self { name, needs, open: |_| Ok(boxed(framed::Framed::<C>::default())?) }
    }
}

/// A wire format. Times are in nanoseconds.
///
/// A frame may cost up to 16 instructions a byte. `out` starts empty: reserve it all at once. An
/// error is taken for lack of memory, and after any such failure the same bytes come again.
pub trait Codec: Default + Send + 'static {
    /// Whether data with a control part, a band or a mark goes up without being decoded.
    const ONLY_PLAIN: bool = false;

    /// What it needs beside what every framer does. [`Needs::CHECKS`] is for one whose frames end
    /// with their messages, and are never decoded into `out`.
    const NEEDS: Needs = Needs::NONE;

    /// Makes one with the settings in `arguments`.
    fn parse(arguments: &mut Arguments<'_>) -> Result<Self> {
        arguments.each(|_| Ok(())).map(|()| Self::default())
    }

    /// Where a frame that arrives ends.
    fn boundary(&self) -> Boundary {
        Boundary::Message
    }

    /// The most bytes that are given to [`Self::decode`]. More are dropped as too long.
    fn max_wire(&self) -> usize {
        MAX_FRAME
    }

    /// Says what `input` starts with.
    fn split(&mut self, _input: Input<'_>) -> Split {
        Split::More
    }

    /// About the most instructions that a split takes, beside a pass over bytes that are new to it.
    fn split_cost(&self) -> usize {
        0
    }

    /// How long a pause makes a frame that has begun overdue: see [`Place`].
    fn timeout(&self) -> Option<u64> {
        None
    }

    /// Finds the frame in `wire`, which the last split has just picked.
    fn decode(&mut self, wire: &[u8], out: &mut Bytes) -> Result<Decoded>;

    /// The same for a frame that only silences have set apart, which noise may have joined.
    fn decode_timed(&mut self, wire: &[u8], out: &mut Bytes) -> Result<Decoded> {
        self.decode(wire, out)
    }

    /// Says what to send for `frame`.
    fn encode(&mut self, frame: &[u8], out: &mut Bytes) -> Result<Encoded>;

    /// The silence that `frame` needs before it, if it needs any.
    fn spacing(&self, _frame: &[u8]) -> Option<Spacing> {
        None
    }

    /// Is told the terminal's settings, at the push and at each change.
    fn configure(&mut self, _termios: &Termios) {}

    /// As [`crate::Module::ioctl`].
    fn ioctl(&mut self, _request: &mut Request<'_>) -> Option<Result<i32>> {
        None
    }

    /// As [`crate::Module::arguments`].
    fn arguments(&self, _out: &mut dyn fmt::Write) -> Option<fmt::Result> {
        None
    }
}

/// What ends a frame.
#[derive(Clone, Copy)]
pub enum Boundary {
    /// The end of a message, so a framer belongs below.
    Message,
    /// A delimiter of this many bytes, which [`Codec::split`] finds. A loss lasts until the next.
    Delimiter(usize),
    /// Whatever [`Codec::split`] reads in a header. After a loss it looks for another at once.
    Header,
    /// A pause of this length.
    Silence(u64),
}

/// What keeps a frame that is sent apart from others, in either direction.
#[derive(Clone, Copy)]
pub struct Spacing {
    /// The pause before it.
    pub silence: u64,
    /// How long it takes on the line.
    pub sending: u64,
}

/// Input that may start with a frame.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    /// It may be empty.
    pub bytes: &'a [u8],
    /// The last call said [`Split::More`] of this many of them.
    pub seen: usize,
    /// The first one's place in all the input. The byte at a position never changes.
    pub position: u64,
    /// What comes before and after.
    pub place: Place,
}

/// The circumstances of a split.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// All earlier input has been dealt with, and more may follow.
    Front,
    /// The same, but nothing has followed for [`Codec::timeout`].
    Idle,
    /// Inside a frame that is overdue. Finding one here shows that its header was false.
    Inside,
}

/// What some input starts with.
#[derive(Clone, Copy)]
pub enum Split {
    /// It is too soon to say.
    More,
    /// This many bytes that belong to no frame.
    Noise(usize),
    /// A bad frame, after this many bytes of which a good one may start.
    Lost(Loss, usize),
    /// A frame, or if `end` is 0 a delimiter alone.
    Frame {
        /// How many bytes to decode.
        end: usize,
        /// Where the next may start.
        next: usize,
    },
}

impl Split {
    /// A frame of `len` bytes, all of which are decoded.
    #[inline]
    pub fn whole(len: usize) -> Self {
        Self::Frame { end: len, next: len }
    }

    /// For frames that end at `delimiter`.
    #[inline(always)]
    pub fn at_byte(Input { bytes, seen, .. }: Input<'_>, delimiter: u8) -> Self {
        match seen + scan::until(bytes.get(seen..).unwrap_or_default(), [delimiter]) {
            end if end < bytes.len() => Self::Frame { end, next: end + 1 },
            _ => Self::More,
        }
    }
}

/// The result of [`Codec::decode`].
pub enum Decoded {
    /// The frame is in `out`.
    Out,
    /// The frame is this part of the wire, which need not be copied.
    Part(Range<usize>),
    /// There is none.
    Lost(Loss),
}

impl Decoded {
    /// What comes before the checksum that ends `wire`, if `sum` agrees with that.
    #[inline]
    pub fn checked<const N: usize>(wire: &[u8], sum: impl FnOnce(&[u8]) -> [u8; N]) -> Self {
        match wire.split_last_chunk() {
            Some((frame, found)) if sum(frame) == *found => Self::Part(0..frame.len()),
            _ => Self::Lost(Loss::Corrupt),
        }
    }

    /// `wire` as it came, with a `flag` on each side.
    pub fn between(flag: u8, wire: &[u8], out: &mut Bytes) -> Result<Self> {
        out.truncate(0);
        out.reserve(wire.len() + 2)?;
        [&[flag], wire, &[flag]].into_iter().try_for_each(|piece| out.extend(piece))?;
        Ok(Self::Out)
    }
}

/// The result of [`Codec::encode`].
pub enum Encoded {
    /// `out` replaces the frame.
    Out,
    /// The frame is followed by so many of this number's bytes, the lowest first.
    Trailer(u64, usize),
    /// The format cannot carry it, so its write fails.
    Lost(Loss),
}

impl Encoded {
    /// The frame goes as it is.
    pub const UNCHANGED: Self = Self::Trailer(0, 0);
}

/// Why a frame is dropped.
#[derive(Clone, Copy)]
pub enum Loss {
    /// It does not decode, or its checksum is wrong.
    Corrupt,
    /// It is past a limit.
    TooLong,
    /// A break, or a parity or framing error, fell inside it.
    RxError,
    /// A read would take it for the end of the file, and noise makes such frames easily.
    Empty,
    /// A flush, a hangup or another frame cut it short.
    Unfinished,
}
