// SPDX-License-Identifier: GPL-2.0

//! Framing by a delimiter byte, which a [`Code`] keeps out of the frames.

use super::frames::{data_start, Frames, Loss, KEPT, MAX_FRAME};
use crate::{scan, Bytes, Context, End, Flush, Lane, Message, Module, Put, Result};
use core::marker::PhantomData;

/// A way to write a frame without one byte value.
pub(super) trait Code: Send {
    const DELIMITER: u8;

    /// The most bytes that [`Self::encode`] makes of `len`.
    fn longest(len: usize) -> usize;

    /// Adds `frame` to `wire`, with its delimiters.
    fn encode(frame: &[u8], wire: &mut Bytes) -> Result;

    /// Adds what `wire`, which has no delimiter, stands for to `frame`. Returns whether it is valid.
    fn decode(wire: &[u8], frame: &mut Bytes) -> Result<bool>;
}

#[derive(Default)]
pub(super) struct Stuffing<C> {
    frames: Frames,
    /// Takes the result, and then changes places with the message's buffer, so that a steady flow
    /// allocates nothing.
    scratch: Bytes,
    code: PhantomData<C>,
}

/// Leaves the control part of `message` in `scratch`, with room for `more`.
#[inline]
fn prepare(scratch: &mut Bytes, message: &Message, control: usize, more: usize) -> Result {
    scratch.clear();
    scratch.conceal(message.bytes.is_secret());
    scratch.reserve(control + more)?;
    match message.bytes.get(..control) {
        Some(control) if !control.is_empty() => scratch.extend(control),
        _ => Ok(()),
    }
}

impl<C: Code> Stuffing<C> {
    /// Adds the frame in `wire` to `scratch`, and says what is wrong with it.
    #[inline]
    fn decode(wire: &[u8], scratch: &mut Bytes) -> Result<Option<Loss>> {
        let before = scratch.len();
        if wire.len() > C::longest(MAX_FRAME) {
            return Ok(Some(Loss::TooLong));
        }
        Ok(match (C::decode(wire, scratch)?, scratch.len() - before) {
            (false, _) => Some(Loss::Corrupt),
            (true, 0) => Some(Loss::Empty),
            (true, len) => (len > MAX_FRAME).then_some(Loss::TooLong),
        })
    }

    #[inline]
    fn replace_bytes(&mut self, message: &mut Message, end: End) {
        core::mem::swap(&mut message.bytes, &mut self.scratch);
        self.scratch.release(KEPT);
        message.end = end;
    }

    /// Takes `input` up to and with its next delimiter. Returns whether that was its last byte and
    /// `input` has become the frame. After a failure it may be called again.
    fn take_frame(&mut self, input: &mut Message, cx: &mut Context<'_>) -> Result<bool> {
        let mut len = scan::until(&input.bytes, [C::DELIMITER]);
        if len == input.bytes.len() || self.frames.is_begun() {
            self.frames.hold(&input.bytes, len, C::longest(MAX_FRAME))?;
            input.bytes.advance(core::mem::take(&mut len));
            if input.bytes.is_empty() {
                return Ok(false);
            }
        }
        let wire =
            if len == 0 { &self.frames.held } else { input.bytes.get(..len).unwrap_or_default() };
        let last = len + 1 == input.bytes.len();
        let mut whole = false;
        if !wire.is_empty() {
            prepare(&mut self.scratch, input, 0, wire.len())?;
            if let Some(loss) = Self::decode(wire, &mut self.scratch)? {
                self.frames.lose(loss, wire.len());
            } else {
                if !last {
                    cx.write_up(&self.scratch, End::Delim)?;
                }
                self.frames.received += 1;
                whole = last;
            }
        }
        self.frames.restart();
        match whole {
            true => self.replace_bytes(input, End::Delim),
            false => input.bytes.advance(len + 1),
        }
        Ok(whole)
    }

    /// A message with a control part, a band or a mark has come through a pipe in one piece, maybe
    /// in the middle of another frame. Returns whether its data part was a frame.
    #[cold]
    fn take_alone(&mut self, message: &mut Message, start: usize) -> Result<bool> {
        let data = message.bytes.get(start..).unwrap_or_default();
        let wire = data.strip_prefix(&[C::DELIMITER]).unwrap_or(data).strip_suffix(&[C::DELIMITER]);
        prepare(&mut self.scratch, message, start, data.len())?;
        let loss = match wire.filter(|wire| !wire.contains(&C::DELIMITER)) {
            Some(wire) => Self::decode(wire, &mut self.scratch)?,
            None => Some(Loss::Corrupt),
        };
        match loss {
            Some(loss) => self.frames.lose(loss, data.len()),
            None => {
                self.frames.received += 1;
                self.replace_bytes(message, End::Delim);
            }
        }
        Ok(loss.is_none())
    }
}

impl<C: Code> Module for Stuffing<C> {
    fn up(&mut self, mut message: Message, cx: &mut Context<'_>) -> Put {
        let passes = match data_start(&message) {
            None => Ok(self.frames.witness(&message)),
            Some(start) if !message.is_plain() => self.take_alone(&mut message, start),
            Some(_) => loop {
                match self.take_frame(&mut message, cx) {
                    Ok(false) if message.bytes.is_empty() => break Ok(false),
                    Ok(false) if cx.can_up(Lane::Ordinary) => {}
                    Ok(false) => return Err(message),
                    done => break done,
                }
            },
        };
        self.scratch.release(KEPT);
        match passes {
            Ok(true) => cx.up(message),
            Ok(false) => cx.recycle(message),
            Err(_) => return cx.postpone(message),
        }
        Ok(())
    }

    fn down(&mut self, mut message: Message, cx: &mut Context<'_>) -> Put {
        if let Some(start) = data_start(&message) {
            let frame = message.bytes.get(start..).unwrap_or_default();
            let encoded = prepare(&mut self.scratch, &message, start, C::longest(frame.len()))
                .and_then(|()| C::encode(frame, &mut self.scratch));
            if encoded.is_err() {
                return cx.postpone(message);
            }
            self.replace_bytes(&mut message, End::Write);
            self.frames.sent += 1;
        }
        cx.down(message);
        Ok(())
    }

    fn flush(&mut self, flush: Flush, _: &mut Context<'_>) {
        self.frames.flush(flush);
    }

    fn close(&mut self, cx: &mut Context<'_>) -> Result {
        self.frames.hand_on(End::Open, cx)
    }

    fn counters(&self, report: &mut dyn FnMut(&str, u64)) {
        self.frames.report(report);
    }
}
