// SPDX-License-Identifier: GPL-2.0

//! Output mapping, and the column that it keeps track of.

use super::ctype::{continues, to_upper};
use super::{BYTE_COST, CONTROL_COST, MESSAGE_COST};
use abi::termios::*;
use streams::{Context, Message, Result, scan};

/// Mapped output goes down in blocks no larger than this, which the stream can reuse.
pub(super) const MAX_BLOCK: usize = 4096;
pub(super) const TAB: u32 = 8;

/// Where the terminal's cursor is thought to be.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor {
    pub(super) column: u32,
    /// The column in which the line being typed began.
    pub(super) line_start: u32,
}

/// A block of output that may not outgrow the room below.
pub(super) struct OutputBlock {
    /// As long as it may become.
    block: Message,
    /// How much of that is filled.
    len: usize,
    /// The work of filling it, apart from plain text.
    pub(super) cost: usize,
}

impl OutputBlock {
    /// A block for what `len` bytes are likely to become.
    #[inline]
    pub(super) fn new(len: usize, cx: &mut Context<'_>) -> Result<Self> {
        let room = cx.terminal().room().min(MAX_BLOCK).min(len + len / 4 + TAB as usize);
        let mut block = cx.block(room)?;
        block.bytes.extend_zeroed(room)?;
        Ok(Self { block, len: 0, cost: MESSAGE_COST + len })
    }

    #[inline]
    fn room(&mut self) -> &mut [u8] {
        self.block.bytes.get_mut(self.len..).unwrap_or_default()
    }

    /// Adds all of `bytes`, or returns `false`.
    #[inline]
    pub(super) fn add(&mut self, bytes: &[u8]) -> bool {
        let Some(place) = self.room().get_mut(..bytes.len()) else { return false };
        place.copy_from_slice(bytes);
        self.len += bytes.len();
        true
    }

    /// Adds as many of `bytes` as fit, and returns how many.
    pub(super) fn add_some(&mut self, bytes: &[u8]) -> usize {
        let bytes = bytes.get(..self.room().len()).unwrap_or(bytes);
        self.add(bytes);
        bytes.len()
    }

    #[inline]
    pub(super) fn send(mut self, cx: &mut Context<'_>) {
        cx.spend(self.cost + self.len * BYTE_COST);
        self.block.bytes.truncate(self.len);
        if self.len == 0 {
            cx.recycle(self.block);
        } else {
            cx.down(self.block);
        }
    }
}

impl Cursor {
    pub(super) fn advance(&mut self, columns: u32) {
        self.column = self.column.wrapping_add(columns);
    }

    pub(super) fn retreat(&mut self, columns: u32) {
        self.column = self.column.saturating_sub(columns);
    }

    /// Adds to `out` what OPOST makes of as many of `bytes` as fit and come before any `stop`, which
    /// is no ASCII. Returns how many.
    #[inline(always)]
    pub(super) fn map(
        &mut self,
        termios: &Termios,
        bytes: &[u8],
        stop: Option<u8>,
        out: &mut OutputBlock,
    ) -> usize {
        let (mut rest, keeps_text) = (bytes, !termios.output(OLCUC));
        let (copies_lines, mut is_line_start) = (keeps_text && termios.output(ONLCR), true);
        while rest.first().is_some_and(|&first| Some(first) != stop) {
            if copies_lines && is_line_start {
                is_line_start = false;
                // Nobody will ask about the columns of these.
                if let (read @ 1.., written) = scan::copy_lines(rest, out.room()) {
                    (*self, rest) = (Self::default(), rest.get(read..).unwrap_or_default());
                    out.len += written;
                    continue;
                }
            }
            if keeps_text {
                rest = rest.get(self.pass_text(termios, rest, stop, out)..).unwrap_or_default();
            }
            let Some((&byte, after)) = rest.split_first() else { break };
            if Some(byte) == stop || out.room().is_empty() || !self.map_byte(termios, byte, out) {
                break;
            }
            (rest, is_line_start) = (after, byte == b'\n');
        }
        bytes.len() - rest.len()
    }

    /// Passes on what fits of the bytes before a control character or `stop`, and returns how many.
    #[inline]
    fn pass_text(
        &mut self,
        termios: &Termios,
        bytes: &[u8],
        stop: Option<u8>,
        out: &mut OutputBlock,
    ) -> usize {
        let fits = bytes.get(..out.room().len()).unwrap_or(bytes);
        let ascii = scan::printable(fits);
        let is_text = |&&byte: &&u8| !byte.is_ascii_control() && Some(byte) != stop;
        let (mut run, mut columns) = (ascii, ascii as u32);
        for &byte in fits.iter().skip(ascii).take_while(is_text) {
            run += 1;
            columns += u32::from(!continues(termios, byte));
        }
        self.advance(columns);
        out.add_some(fits.get(..run).unwrap_or(fits))
    }

    /// Returns whether the result fitted. If not, the cursor has not moved.
    #[inline]
    fn map_byte(&mut self, termios: &Termios, byte: u8, out: &mut OutputBlock) -> bool {
        let mut next = *self;
        // The commonest is paid for by the two bytes that it makes.
        if byte != b'\n' || !termios.output(ONLCR) {
            out.cost += CONTROL_COST;
        }
        let fitted = match byte {
            b'\n' if termios.output(ONLCR) => {
                next = Self::default();
                out.add(b"\r\n")
            }
            b'\n' => {
                next.column = if termios.output(ONLRET) { 0 } else { self.column };
                next.line_start = next.column;
                out.add(b"\n")
            }
            b'\r' if termios.output(ONOCR) && self.column == 0 => true,
            b'\r' => {
                if !termios.output(OCRNL) || termios.output(ONLRET) {
                    next = Self::default();
                }
                out.add(if termios.output(OCRNL) { b"\n" } else { b"\r" })
            }
            b'\t' => {
                let width = TAB - self.column % TAB;
                next.advance(width);
                let spaces = [b' '; TAB as usize].get(..width as usize).unwrap_or_default();
                out.add(if termios.oflag & XTABS == XTABS { spaces } else { b"\t" })
            }
            _ if byte.is_ascii_control() => {
                next.retreat(u32::from(byte == b'\x08'));
                out.add(&[byte])
            }
            _ => {
                let byte = if termios.output(OLCUC) { to_upper(byte) } else { byte };
                next.advance(u32::from(!continues(termios, byte)));
                out.add(&[byte])
            }
        };
        if fitted {
            *self = next;
        }
        fitted
    }
}
