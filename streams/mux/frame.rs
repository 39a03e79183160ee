// SPDX-License-Identifier: GPL-2.0

//! Frames, and finding them in a stream of bytes.
//!
//! ```text
//! flag | address | control | length (1 or 2) | data | FCS | flag
//! ```
//!
//! Nothing is escaped, so a flag may be data. Only the length says where a frame ends.

use crate::sys::Array;
use crate::{Bytes, Result};

const FLAG: u8 = 0xf9;
/// Set in the last octet of a field.
pub(super) const EA: u8 = 0x01;
/// The command/response bit.
pub(super) const CR: u8 = 0x02;
const POLL: u8 = 0x10;

/// The most that a frame adds to its data.
pub const OVERHEAD: usize = 7;

/// A frame's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// Connect.
    Sabm = 0x2f,
    /// Yes.
    Ua = 0x63,
    /// No, or not connected.
    Dm = 0x0f,
    /// Disconnect.
    Disc = 0x43,
    /// Data, with a check on the header alone.
    Uih = 0xef,
    /// Data, with a check on all of it.
    Ui = 0x03,
}

impl Type {
    /// Every type.
    pub const ALL: [Self; 6] = [Self::Uih, Self::Ui, Self::Sabm, Self::Ua, Self::Dm, Self::Disc];
}

/// A frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// The channel, below 64. Channel 0 controls the link.
    pub dlci: u8,
    /// Set in the initiator's commands and in the responder's responses.
    pub cr: bool,
    /// The type.
    pub kind: Type,
    /// The poll/final bit: a command wants an answer, or a response is one.
    pub poll: bool,
    /// Less than 32 KiB.
    pub data: &'a [u8],
}

/// The CRC with the polynomial x⁸ + x² + x + 1, least significant bit first.
#[allow(clippy::indexing_slicing)] // It is evaluated by the compiler.
const CRC: [u8; 256] = {
    let mut table = [0; 256];
    let mut index = 0;
    while index < 256 {
        let (mut crc, mut bit) = (index as u8, 0);
        while bit < 8 {
            crc = (crc >> 1) ^ if crc & 1 != 0 { 0xe0 } else { 0 };
            bit += 1;
        }
        table[index] = crc;
        index += 1;
    }
    table
};

#[inline]
fn fcs(kind: Type, header: &[u8], data: &[u8]) -> u8 {
    let step = |crc: u8, byte: &u8| CRC.get(usize::from(crc ^ byte)).copied().unwrap_or(0);
    let crc = header.iter().fold(0xff, step);
    !if kind == Type::Uih { crc } else { data.iter().fold(crc, step) }
}

impl Frame<'_> {
    /// Adds the whole frame to `out`, or nothing.
    #[inline]
    pub fn encode(&self, out: &mut Bytes) -> Result {
        let len = self.data.len();
        let address = (self.dlci << 2) | (CR * u8::from(self.cr)) | EA;
        let control = self.kind as u8 | (POLL * u8::from(self.poll));
        out.reserve(len + OVERHEAD)?;
        let check = if len < 0x80 {
            let header = [FLAG, address, control, ((len as u8) << 1) | EA];
            out.extend(&header)?;
            fcs(self.kind, &header[1..], self.data)
        } else {
            let header = [FLAG, address, control, (len as u8) << 1, (len >> 7) as u8];
            out.extend(&header)?;
            fcs(self.kind, &header[1..], self.data)
        };
        out.extend(self.data)?;
        out.extend(&[check, FLAG])
    }
}

/// What some input starts with.
enum Start<'a> {
    /// A frame, and its length up to its closing flag, which may also open the next.
    Frame(Frame<'a>, usize),
    /// One flag of several.
    Fill,
    Damage,
    /// Too little to tell.
    Unknown,
}

#[inline]
fn parse(bytes: &[u8], limit: usize) -> Start<'_> {
    let (address, control, low, rest) = match *bytes {
        [FLAG, FLAG, ..] => return Start::Fill,
        [FLAG, address, control, low, ref rest @ ..] => (address, control, low, rest),
        [] | [FLAG, ..] => return Start::Unknown,
        _ => return Start::Damage,
    };
    let known = Type::ALL.into_iter().find(|&kind| kind as u8 == control & !POLL);
    let Some(kind) = known.filter(|_| address & EA != 0) else { return Start::Damage };
    let (header, len) = match rest.first() {
        _ if low & EA != 0 => (4, usize::from(low >> 1)),
        Some(&high) => (5, usize::from(low >> 1) | (usize::from(high) << 7)),
        None => return Start::Unknown,
    };
    if len > limit || (len > 0 && !matches!(kind, Type::Uih | Type::Ui)) {
        return Start::Damage;
    }
    let parts = bytes.get(1..header).zip(bytes.get(header..header + len + 2));
    let Some((checked, [data @ .., check, end])) = parts else { return Start::Unknown };
    if *end != FLAG || *check != fcs(kind, checked, data) {
        return Start::Damage;
    }
    let (cr, poll) = (address & CR != 0, control & POLL != 0);
    Start::Frame(Frame { dlci: address >> 2, cr, kind, poll, data }, header + len + 1)
}

/// Finds the frames in input that comes in any pieces.
///
/// After damage it searches again from the byte after the bad frame's flag, so a wrong length costs
/// none of the good frames that it seemed to cover.
pub struct Receiver {
    held: Array<u8>,
    limit: usize,
    /// The last thing found was damage, which has been counted.
    hunting: bool,
    damaged: u64,
}

impl Receiver {
    /// How much is taken at once, beside a frame that is incomplete.
    const BATCH: usize = 4096;

    /// A receiver for frames with up to `limit` bytes of data. It never allocates again.
    pub fn new(limit: usize) -> Result<Self> {
        let mut held = Array::new();
        held.reserve(limit + OVERHEAD + Self::BATCH)?;
        Ok(Self { held, limit, hunting: false, damaged: 0 })
    }

    /// How many stretches of input were no good frame.
    pub fn damaged(&self) -> u64 {
        self.damaged
    }

    /// How many bytes [`Self::feed`] would take.
    pub fn room(&self) -> usize {
        self.held.capacity() - self.held.len()
    }

    /// Takes what it can of `bytes`, and returns how many.
    pub fn feed(&mut self, bytes: &[u8]) -> usize {
        let bytes = bytes.get(..self.room()).unwrap_or(bytes);
        self.held.extend_reserved(bytes);
        bytes.len()
    }

    /// Offers `take` each complete frame. One that it refuses comes first in the next call.
    #[inline]
    pub fn drain(&mut self, mut take: impl FnMut(Frame<'_>) -> bool) {
        let mut done = 0;
        while let Some(rest) = self.held.get(done..) {
            done += match parse(rest, self.limit) {
                Start::Frame(frame, len) if take(frame) => {
                    self.hunting = false;
                    len
                }
                Start::Frame(..) | Start::Unknown => break,
                Start::Fill => 1,
                Start::Damage => {
                    self.damaged += u64::from(!core::mem::replace(&mut self.hunting, true));
                    1 + rest.iter().skip(1).take_while(|&&byte| byte != FLAG).count()
                }
            };
        }
        self.discard(done);
    }

    fn discard(&mut self, count: usize) {
        let Some(left) = self.held.len().checked_sub(count) else { return };
        self.held.copy_within(count.., 0);
        self.held.truncate(left);
    }

    /// Whether it holds the start of a frame, and so may be waiting because of a wrong length.
    pub fn is_within_frame(&self) -> bool {
        self.held.len() > 1
    }

    /// For when the line has gone quiet: gives up the incomplete frame, if what came last is a
    /// complete one. Otherwise the sender may only have been held up. Returns whether it did.
    pub fn abandon_frame(&mut self) -> bool {
        let ends_input = |start| {
            let rest = self.held.get(start..).unwrap_or_default();
            matches!(parse(rest, self.limit), Start::Frame(_, len) if len + 1 == rest.len())
        };
        let stuck = matches!(parse(&self.held, self.limit), Start::Unknown)
            && (1..self.held.len()).any(ends_input);
        if stuck {
            self.discard(1);
        }
        stuck
    }
}
