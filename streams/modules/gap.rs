// SPDX-License-Identifier: GPL-2.0

//! `gap`: frames that are set apart by silence, as in Modbus RTU. Times are in nanoseconds.

use super::frames::{data_start, Frames, MAX_FRAME};
use crate::sys::{self, boxed};
use crate::{Context, Definition, End, Errno, Flush, Kind, Message, Module, Put, Request, Result};
use abi::gap::*;
use abi::termios::{Termios, CSIZE, CSTOPB, PARENB};

/// The module.
pub static GAP: Definition =
    Definition { framed: true, ..Definition::new("gap", || Ok(boxed(Gap::default())?)) };

#[derive(Default)]
struct Gap {
    frames: Frames,
    /// From `GAP_SET_SILENCE`.
    chosen: Option<u64>,
    /// How long one character takes on the line.
    character: u64,
    /// When the last input came.
    heard_at: u64,
    /// When the last frame that was sent will have left the line, if nothing holds it up.
    sent_by: Option<u64>,
    /// A frame waits for the silence after that one.
    sender_waits: bool,
}

impl Gap {
    fn silence(&self) -> u64 {
        self.chosen.unwrap_or(self.character * 7 / 2)
    }

    fn frame_ends_at(&self) -> Option<u64> {
        self.frames.is_begun().then(|| self.heard_at + self.silence())
    }

    fn line_free_at(&self) -> Option<u64> {
        self.sent_by.map(|time| time + self.silence())
    }

    fn set_timer(&self, cx: &mut Context<'_>) {
        let sending = self.line_free_at().filter(|_| self.sender_waits);
        cx.wake_at(self.frame_ends_at().into_iter().chain(sending).min());
    }

    /// It ignores the water mark, since no more input is taken until there is room.
    fn end_frame(&mut self, cx: &mut Context<'_>) -> Result {
        let good = !self.frames.held.is_empty();
        self.frames.hand_on(End::Delim, cx)?;
        self.frames.received += u64::from(good);
        Ok(())
    }

    /// Returns whether `message` goes on up.
    fn hear(&mut self, message: &Message, cx: &mut Context<'_>) -> Result<bool> {
        let now = sys::now();
        // The timer may be late.
        if self.frame_ends_at().is_some_and(|end| end <= now)
            || matches!(message.kind, Kind::Hangup)
        {
            self.end_frame(cx)?;
        }
        if message.is_plain() {
            self.frames.hold(&message.bytes, message.bytes.is_secret(), MAX_FRAME)?;
        }
        let passes = !message.is_plain() && self.frames.witness(message);
        if !passes {
            self.heard_at = now;
        }
        self.set_timer(cx);
        Ok(passes)
    }

    fn choose(&mut self, microseconds: u32, cx: &mut Context<'_>) -> Result<i32> {
        if microseconds > GAP_MAX_SILENCE {
            return Err(Errno::INVAL);
        }
        self.chosen = (microseconds != 0).then_some(u64::from(microseconds) * 1000);
        self.set_timer(cx);
        Ok(0)
    }
}

impl Module for Gap {
    fn up(&mut self, message: Message, cx: &mut Context<'_>) -> Put {
        match self.hear(&message, cx) {
            Ok(true) => cx.up(message),
            Ok(false) => cx.recycle(message),
            Err(_) => return cx.postpone(message),
        }
        Ok(())
    }

    fn down(&mut self, message: Message, cx: &mut Context<'_>) -> Put {
        if let Some(start) = data_start(&message) {
            let now = sys::now();
            self.sender_waits =
                self.line_free_at().is_some_and(|free| now < free) && !cx.is_leaving();
            if self.sender_waits {
                self.set_timer(cx);
                return Err(message);
            }
            let len = message.bytes.len().saturating_sub(start) as u64;
            self.sent_by = Some(now + len * self.character);
            self.frames.sent += 1;
        }
        cx.down(message);
        Ok(())
    }

    fn timeout(&mut self, cx: &mut Context<'_>) {
        if core::mem::take(&mut self.sender_waits) {
            cx.resume_output();
        }
        if self.frame_ends_at().is_some_and(|end| end <= sys::now()) && self.end_frame(cx).is_err()
        {
            cx.wait();
            return cx.retry_later();
        }
        self.set_timer(cx);
    }

    fn service(&mut self, cx: &mut Context<'_>) {
        self.timeout(cx);
    }

    fn configure(&mut self, termios: &Termios, cx: &mut Context<'_>) {
        let optional = |flag| u32::from(termios.cflag & flag != 0);
        let data_bits = 5 + ((termios.cflag & CSIZE) >> CSIZE.trailing_zeros());
        let bits = 2 + data_bits + optional(PARENB) + optional(CSTOPB);
        // B0 hangs up, and leaves the rate as it was.
        let rate = [termios.ispeed, termios.ospeed].into_iter().find(|&rate| rate != 0);
        if let Some(rate) = rate.or((self.character == 0).then_some(Termios::STANDARD.ispeed)) {
            self.character = (u64::from(bits) * 1_000_000_000).div_ceil(rate.into());
        }
        self.set_timer(cx);
    }

    fn control(&mut self, request: &mut Request<'_>, cx: &mut Context<'_>) -> Option<Result<i32>> {
        Some(match request.command {
            GAP_GET_SILENCE => request.reply(&(self.silence().div_ceil(1000) as u32)),
            GAP_SET_SILENCE => request.argument().and_then(|silence| self.choose(silence, cx)),
            _ => return None,
        })
    }

    fn flush(&mut self, flush: Flush, cx: &mut Context<'_>) {
        self.frames.flush(flush);
        if flush.write && flush.band.is_none() {
            self.sent_by = self.sent_by.map(|time| time.min(sys::now()));
        }
        self.set_timer(cx);
    }

    fn close(&mut self, cx: &mut Context<'_>) -> Result {
        self.frames.hand_on(End::Open, cx)
    }

    fn counters(&self, report: &mut dyn FnMut(&str, u64)) {
        self.frames.report(report);
    }
}
