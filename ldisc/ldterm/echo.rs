// SPDX-License-Identifier: GPL-2.0

//! Echo that waits to be shown.
//!
//! It is mapped only when it goes out. Until then a signal can discard it without the cursor having
//! moved, and how far a tab reached is not yet known.

use super::CONTROL_COST;
use super::output::{Cursor, OutputBlock, TAB};
use abi::termios::{ECHOCTL, OPOST, Termios};
use streams::{Bytes, Context, Result, scan};

/// When this much cannot be shown the oldest is dropped, at the point where n_tty drops it.
const MAX_BACKLOG: usize = 3808;
/// An idle terminal keeps a buffer of up to this size.
const IDLE_CAPACITY: usize = 256;

/// In the backlog, what follows is an [`EchoOp`].
const ESCAPE: u8 = 0xff;

/// Echo that is not text to be mapped.
#[derive(Clone, Copy)]
pub(super) enum EchoOp {
    /// The byte 0xff, which goes out as it is.
    Escape,
    /// A control character, as `^X`.
    Caret(u8),
    /// Notes the column in which a line begins.
    StartLine,
    /// Takes back the column that was counted for a later byte of a character.
    MoveBackColumn,
    /// Backs over a tab that was typed so many columns after an earlier tab.
    EraseTabAfterTab(u8),
    /// Backs over a tab that was typed so many columns into the line.
    EraseFirstTab(u8),
}

impl EchoOp {
    fn encode(self) -> ([u8; 3], usize) {
        match self {
            Self::Escape => ([ESCAPE, ESCAPE, 0], 2),
            Self::Caret(byte) => ([ESCAPE, byte, 0], 2),
            Self::StartLine => ([ESCAPE, b'S', 0], 2),
            Self::MoveBackColumn => ([ESCAPE, b'U', 0], 2),
            Self::EraseTabAfterTab(columns) => ([ESCAPE, b'T', columns], 3),
            Self::EraseFirstTab(columns) => ([ESCAPE, b'L', columns], 3),
        }
    }

    /// The operation at the start of `bytes`, and its length.
    fn decode(bytes: &[u8]) -> Option<(Self, usize)> {
        Some(match *bytes {
            [ESCAPE, ESCAPE, ..] => (Self::Escape, 2),
            [ESCAPE, b'S', ..] => (Self::StartLine, 2),
            [ESCAPE, b'U', ..] => (Self::MoveBackColumn, 2),
            [ESCAPE, b'T', columns, ..] => (Self::EraseTabAfterTab(columns), 3),
            [ESCAPE, b'L', columns, ..] => (Self::EraseFirstTab(columns), 3),
            [ESCAPE, byte, ..] if byte.is_ascii_control() => (Self::Caret(byte), 2),
            _ => return None,
        })
    }

    /// Returns whether it fitted.
    fn perform(self, cursor: &mut Cursor, out: &mut OutputBlock) -> bool {
        let mut next = *cursor;
        let mut erase_tab = |from: u32| {
            let width = TAB - from % TAB;
            next.retreat(width);
            out.add([b'\x08'; TAB as usize].get(..width as usize).unwrap_or_default())
        };
        let fitted = match self {
            Self::EraseTabAfterTab(columns) => erase_tab(columns.into()),
            Self::EraseFirstTab(columns) => {
                erase_tab(cursor.line_start.wrapping_add(columns.into()))
            }
            Self::Escape => {
                next.advance(1);
                out.add(&[ESCAPE])
            }
            Self::Caret(byte) => {
                next.advance(2);
                out.add(&[b'^', byte ^ 0x40])
            }
            Self::StartLine => {
                next.line_start = next.column;
                true
            }
            Self::MoveBackColumn => {
                next.retreat(1);
                true
            }
        };
        if fitted {
            *cursor = next;
        }
        fitted
    }
}

/// Echo is the one thing that a terminal drops under pressure, so adding to it does not fail.
#[derive(Default)]
pub(super) struct Echo {
    backlog: Bytes,
    /// Something has been added since the last attempt to show it.
    pub(super) is_fresh: bool,
}

impl Echo {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.backlog.len()
    }

    /// Adds bytes, none of which is 0xff, to be mapped like any output.
    #[inline]
    pub(super) fn text(&mut self, bytes: &[u8]) {
        self.is_fresh |= self.backlog.extend(bytes).is_ok();
    }

    #[inline]
    pub(super) fn op(&mut self, op: EchoOp) {
        let (bytes, len) = op.encode();
        self.text(bytes.get(..len).unwrap_or_default());
    }

    /// Adds a whole `line` of printable ASCII, with its newline.
    #[inline]
    pub(super) fn line(&mut self, line: &[u8]) {
        self.op(EchoOp::StartLine);
        self.text(line);
    }

    /// Adds typed bytes, with control characters shown as ECHOCTL has it.
    #[inline]
    pub(super) fn typed(&mut self, termios: &Termios, mut bytes: &[u8]) {
        let is_caret =
            |byte: u8| byte.is_ascii_control() && byte != b'\t' && termios.local(ECHOCTL);
        loop {
            let ascii = scan::printable(bytes);
            let others =
                bytes.iter().skip(ascii).take_while(|&&byte| byte != ESCAPE && !is_caret(byte));
            let Some((text, rest)) = bytes.split_at_checked(ascii + others.count()) else { return };
            self.text(text);
            let Some((&byte, rest)) = rest.split_first() else { return };
            self.op(if byte == ESCAPE { EchoOp::Escape } else { EchoOp::Caret(byte) });
            bytes = rest;
        }
    }

    pub(super) fn clear(&mut self) {
        self.backlog.release(IDLE_CAPACITY);
    }

    /// Sends down up to `limit` bytes of the backlog, as far as there is room.
    pub(super) fn show(
        &mut self,
        mut limit: usize,
        termios: &Termios,
        cursor: &mut Cursor,
        cx: &mut Context<'_>,
    ) -> Result {
        while limit > 0 && !self.backlog.is_empty() {
            let due = self.backlog.get(..limit).unwrap_or(&self.backlog);
            let mut out = OutputBlock::new(due.len(), cx)?;
            let shown = render(due, termios, cursor, &mut out);
            out.send(cx);
            self.backlog.advance(shown);
            limit = if shown == 0 { 0 } else { limit - shown };
        }
        Ok(())
    }

    /// Drops the oldest echo if too much waits.
    pub(super) fn trim(&mut self, cx: &mut Context<'_>) {
        while let Some(excess) = self.backlog.len().checked_sub(MAX_BACKLOG) {
            cx.spend(CONTROL_COST);
            let text = scan::until(self.backlog.get(..=excess).unwrap_or_default(), [ESCAPE]);
            self.backlog.advance(EchoOp::decode(&self.backlog).map_or(text.max(1), |(_, len)| len));
        }
        if self.backlog.is_empty() {
            self.clear();
        }
    }
}

/// Adds to `out` as much of `backlog` as fits, and returns how much.
fn render(backlog: &[u8], termios: &Termios, cursor: &mut Cursor, out: &mut OutputBlock) -> usize {
    let mut done = 0;
    loop {
        let rest = backlog.get(done..).unwrap_or_default();
        let step = match EchoOp::decode(rest) {
            Some((op, len)) if op.perform(cursor, out) => {
                out.cost += CONTROL_COST;
                len
            }
            Some(_) => 0,
            None if termios.output(OPOST) => cursor.map(termios, rest, Some(ESCAPE), out),
            None => out.add_some(rest.get(..scan::until(rest, [ESCAPE])).unwrap_or_default()),
        };
        if step == 0 {
            return done;
        }
        done += step;
    }
}
