// SPDX-License-Identifier: GPL-2.0

//! A codec within its limits, and its counters.

use super::{Boundary, Codec, Decoded, Encoded, Loss, MAX_FRAME};
use crate::message::MAX_BLOCK;
use crate::{Bytes, Context, Origin, Result};

/// The counters' names, in the order of [`Loss`].
const LOSSES: [&str; 5] = ["corrupt", "too_long", "garbled", "empty", "unfinished"];

/// About the most instructions that a frame of `len` bytes takes, with a new block.
pub(super) const fn cost(len: usize) -> usize {
    len.wrapping_mul(16).wrapping_add(600)
}

#[derive(Default)]
pub(super) struct Counted<C> {
    pub(super) codec: C,
    /// What the codec has made of a frame. It is empty between frames.
    pub(super) out: Bytes,
    received: u64,
    sent: u64,
    losses: [u64; LOSSES.len()],
    pub(super) dropped_bytes: u64,
}

impl<C: Codec> Counted<C> {
    #[cold]
    pub(super) fn lose(&mut self, loss: Loss, len: usize) {
        if let Some(count) = self.losses.get_mut(loss as usize) {
            *count += 1;
        }
        self.dropped_bytes += len as u64;
    }

    #[inline(always)]
    pub(super) fn decode(&mut self, wire: &[u8], is_timed: bool) -> Result<Decoded> {
        let out = &mut self.out;
        let decoded = match self.codec.boundary() {
            _ if wire.len() > self.codec.max_wire() => Decoded::Lost(Loss::TooLong),
            Boundary::Message if is_timed => self.codec.decode_timed(wire, out)?,
            _ => self.codec.decode(wire, out)?,
        };
        let loss = match decoded {
            Decoded::Out if out.len() > MAX_FRAME => Loss::TooLong,
            Decoded::Part(part) if part.len() > MAX_FRAME => Loss::TooLong,
            Decoded::Out if out.is_empty() => Loss::Empty,
            Decoded::Part(part) if part.is_empty() => Loss::Empty,
            Decoded::Lost(loss) => loss,
            _ => return Ok(decoded),
        };
        self.lose(loss, wire.len());
        Ok(Decoded::Lost(loss))
    }

    #[inline(always)]
    pub(super) fn encode(&mut self, frame: &[u8]) -> Result<Encoded> {
        let encoded = match frame.len() {
            ..=MAX_FRAME => self.codec.encode(frame, &mut self.out)?,
            _ => Encoded::Lost(Loss::TooLong),
        };
        let loss = match encoded {
            Encoded::Trailer(_, len) if frame.len() + len > MAX_FRAME => Loss::TooLong,
            Encoded::Lost(loss) => loss,
            _ => return Ok(encoded),
        };
        self.lose(loss, frame.len());
        Ok(Encoded::Lost(loss))
    }

    #[inline]
    pub(super) fn count_received(&mut self) {
        self.received += 1;
    }

    #[inline]
    pub(super) fn count_sent(&mut self) {
        self.sent += 1;
    }

    /// Empties [`Self::out`].
    #[inline]
    pub(super) fn clear(&mut self) {
        self.out.release(MAX_BLOCK);
    }

    /// Sends up the frame in `wire`, or counts its loss.
    #[inline(always)]
    pub(super) fn deliver(&mut self, wire: &[u8], from: Origin, cx: &mut Context<'_>) -> Result {
        // Modules above may check it on its way.
        cx.spend(cost(wire.len().wrapping_mul(cx.at() + 1)));
        let is_timed = matches!(self.codec.boundary(), Boundary::Silence(_));
        self.out.mark_sensitive(from.is_sensitive);
        let sent = self.decode(wire, false).and_then(
            #[inline(always)]
            |decoded| {
                let frame = match decoded {
                    Decoded::Out => &self.out,
                    Decoded::Part(part) => wire.get(part).unwrap_or(wire),
                    Decoded::Lost(_) => return Ok(()),
                };
                cx.write_frame(frame, from, is_timed).map(|()| self.received += 1)
            },
        );
        if !self.out.is_empty() {
            self.clear();
        }
        sent
    }

    pub(super) fn report(&self, report: &mut dyn FnMut(&str, u64)) {
        report("received", self.received);
        report("sent", self.sent);
        LOSSES.into_iter().zip(self.losses).for_each(|(name, count)| report(name, count));
        report("dropped_bytes", self.dropped_bytes);
    }
}
