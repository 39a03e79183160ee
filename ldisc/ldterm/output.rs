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
    block: Message,
    room: usize,
    /// The work of filling it, apart from plain text.
    pub(super) cost: usize,
}

impl OutputBlock {
    /// A block for what `len` bytes are likely to become.
    #[inline]
    pub(super) fn new(len: usize, cx: &mut Context<'_>) -> Result<Self> {
        let room = cx.terminal().room().min(MAX_BLOCK).min(len + len / 4 + TAB as usize);
        Ok(Self { block: cx.block(room)?, room, cost: MESSAGE_COST + len })
    }

    /// Adds all of `bytes`, or returns `false`.
    #[inline]
    pub(super) fn add(&mut self, bytes: &[u8]) -> bool {
        let fits = bytes.len() <= self.room && self.block.bytes.extend(bytes).is_ok();
        if fits {
            self.room -= bytes.len();
        }
        fits
    }

    /// As much of `bytes` as would fit.
    #[inline]
    pub(super) fn clip<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        bytes.get(..self.room).unwrap_or(bytes)
    }

    #[inline]
    pub(super) fn send(self, cx: &mut Context<'_>) {
        cx.spend(self.cost + self.block.bytes.len() * BYTE_COST);
        if self.block.bytes.is_empty() {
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

    /// Adds to `out` what OPOST makes of as many of `bytes` as fit, and returns how many.
    pub(super) fn map(&mut self, termios: &Termios, bytes: &[u8], out: &mut OutputBlock) -> usize {
        let (mut rest, keeps_text) = (bytes, !termios.output(OLCUC));
        let adds_return = termios.output(ONLCR);
        loop {
            if keeps_text {
                let fits = out.clip(rest);
                let ascii = scan::printable(fits);
                // Nobody will ask about the columns of a line that ends here.
                if let Some((line, [b'\n', after @ ..])) = rest.split_at_checked(ascii) {
                    if adds_return && ascii + 2 <= out.room {
                        out.add(line);
                        out.add(b"\r\n");
                        (*self, rest) = (Self::default(), after);
                        continue;
                    }
                }
                let run = self.pass_text(termios, fits, ascii);
                let Some((text, after)) = rest.split_at_checked(run) else { break };
                out.add(text);
                rest = after;
            }
            match rest.split_first() {
                Some((&byte, after)) if out.room > 0 && self.map_byte(termios, byte, out) => {
                    rest = after
                }
                _ => break,
            }
        }
        bytes.len() - rest.len()
    }

    /// Moves over the bytes before the first control character, and returns how many they are. The
    /// first `ascii` are printable ASCII.
    #[inline]
    fn pass_text(&mut self, termios: &Termios, bytes: &[u8], ascii: usize) -> usize {
        let (mut run, mut columns) = (ascii, ascii as u32);
        for &byte in bytes.iter().skip(run).take_while(|byte| !byte.is_ascii_control()) {
            run += 1;
            columns += u32::from(!continues(termios, byte));
        }
        self.advance(columns);
        run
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
