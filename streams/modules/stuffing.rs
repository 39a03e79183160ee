// SPDX-License-Identifier: GPL-2.0

//! Framing by a delimiter byte, which a [`Code`] keeps out of the frames.

use super::frames::{data_start, Frames, Loss, KEPT, MAX_FRAME};
use crate::{scan, Bytes, Context, Direction, End, Flush, Lane, Message, Module, Put, Result};
use core::marker::PhantomData;

/// This much input is decoded without looking for room, so a driver's batch is taken whole.
const BATCH: usize = 2048;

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
    /// Adds the frame in `wire` to `frame`, and says what is wrong with it.
    #[inline(always)]
    fn decode(wire: &[u8], frame: &mut Bytes) -> Result<Option<Loss>> {
        let before = frame.len();
        if wire.len() > C::longest(MAX_FRAME) {
            return Ok(Some(Loss::TooLong));
        }
        Ok(match (C::decode(wire, frame)?, frame.len() - before) {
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

    /// Takes `input` as far as the end of its first frame, and returns how much that is. On failure
    /// nothing has changed.
    #[inline(always)]
    fn take_frame(&mut self, input: &[u8], secret: bool, cx: &mut Context<'_>) -> Result<usize> {
        let len = scan::until(input, [C::DELIMITER]);
        let piece = input.get(..len).unwrap_or_default();
        if len == input.len() || (len > 0 && self.frames.is_begun()) {
            return self.frames.hold(piece, secret, C::longest(MAX_FRAME)).map(|()| len);
        }
        let wire = if len == 0 { &self.frames.held } else { piece };
        if !wire.is_empty() {
            let mut frame = cx.block(wire.len())?;
            frame.bytes.conceal(secret || self.frames.held.is_secret());
            if let Some(loss) = Self::decode(wire, &mut frame.bytes)? {
                self.frames.lose(loss, wire.len());
                cx.recycle(frame);
            } else {
                self.frames.received += 1;
                frame.end = End::Delim;
                cx.up(frame);
            }
        }
        if len == 0 {
            self.frames.restart();
        }
        Ok(len + 1)
    }

    /// Takes frames from `input` while there is room for them, and returns how many bytes that is.
    fn take_frames(&mut self, input: &[u8], secret: bool, cx: &mut Context<'_>) -> usize {
        let mut taken = 0;
        while let Some(rest @ [_, ..]) = input.get(taken..) {
            if taken >= BATCH && !cx.can_up(Lane::Ordinary) {
                break;
            }
            let Ok(len) = self.take_frame(rest, secret, cx) else {
                cx.retry_later();
                break;
            };
            taken += len;
        }
        taken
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
            Some(loss) => {
                self.frames.lose(loss, data.len());
                self.scratch.release(KEPT);
            }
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
            Some(_) => {
                let taken = self.take_frames(&message.bytes, message.bytes.is_secret(), cx);
                if taken < message.bytes.len() {
                    message.bytes.advance(taken);
                    return Err(message);
                }
                Ok(false)
            }
        };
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

    fn offer(
        &mut self,
        way: Direction,
        bytes: &[u8],
        cx: &mut Context<'_>,
    ) -> Option<Result<usize>> {
        (way == Direction::Up && bytes.len() <= BATCH)
            .then(|| Ok(self.take_frames(bytes, cx.is_secret(), cx)))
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
