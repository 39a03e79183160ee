// SPDX-License-Identifier: GPL-2.0

//! What the framing and checksum modules share: the frame that is arriving, and the counts.

use crate::message::Block;
use crate::{Bytes, Context, End, Flush, Kind, Result};

/// The longest frame that is accepted from below.
pub(super) const MAX_FRAME: usize = abi::frame::FRAME_MAX as usize;
/// A larger buffer is not worth keeping between frames.
pub(super) const KEPT: usize = 4096;

/// Why a frame is dropped.
#[derive(Clone, Copy)]
pub(super) enum Loss {
    /// It does not decode, or its checksum is wrong.
    Corrupt,
    TooLong,
    /// A break, or a parity or framing error, fell inside it.
    Garbled,
    /// A read would take it for the end of the file, and noise makes such frames easily.
    Empty,
    /// A flush or a hangup cut it short.
    Unfinished,
}

/// The counters' names, in the order of [`Loss`].
const LOSSES: [&str; 5] = ["corrupt", "too_long", "garbled", "empty", "unfinished"];

#[derive(Default)]
pub(super) struct Frames {
    /// The frame so far, as it came.
    pub(super) held: Bytes,
    /// The frame is lost, and the rest of it is being skipped.
    spoilt: bool,
    pub(super) received: u64,
    pub(super) sent: u64,
    losses: [u64; LOSSES.len()],
    dropped_bytes: u64,
}

/// Where the data part of `message` starts, if it has one.
#[inline]
pub(super) fn data_start(message: &Block) -> Option<usize> {
    match message.kind {
        Kind::Data => Some(0),
        Kind::Proto { control, data: true, .. } => Some(control.into()),
        _ => None,
    }
}

impl Frames {
    /// Whether part of a frame has come.
    #[inline]
    pub(super) fn is_begun(&self) -> bool {
        self.spoilt || !self.held.is_empty()
    }

    /// Adds `bytes` to a frame that may have `limit` in all, or changes nothing.
    pub(super) fn hold(&mut self, bytes: &[u8], secret: bool, limit: usize) -> Result {
        if self.held.len() + bytes.len() > limit {
            self.spoil(Loss::TooLong);
        }
        if self.spoilt {
            self.dropped_bytes += bytes.len() as u64;
            return Ok(());
        }
        self.held.conceal(secret);
        self.held.extend(bytes)
    }

    /// Makes ready for the next frame.
    #[inline]
    pub(super) fn restart(&mut self) {
        self.held.release(KEPT);
        self.spoilt = false;
    }

    /// Sends up what is held, as it came, and makes ready for the next frame.
    pub(super) fn hand_on(&mut self, end: End, cx: &mut Context<'_>) -> Result {
        if !self.held.is_empty() {
            cx.write_up(&self.held, end)?;
        }
        self.restart();
        Ok(())
    }

    /// Counts a dropped frame of `len` bytes.
    #[cold]
    pub(super) fn lose(&mut self, loss: Loss, len: usize) {
        if let Some(count) = self.losses.get_mut(loss as usize) {
            *count += 1;
        }
        self.dropped_bytes += len as u64;
    }

    fn spoil(&mut self, loss: Loss) {
        if !core::mem::replace(&mut self.spoilt, true) {
            self.lose(loss, self.held.len());
            self.held.release(KEPT);
        }
    }

    fn abandon(&mut self) {
        if self.is_begun() {
            self.spoil(Loss::Unfinished);
            self.restart();
        }
    }

    /// Notes what a message without data means for the frame. Returns whether it goes on up.
    pub(super) fn witness(&mut self, message: &Block) -> bool {
        match message.kind {
            Kind::Garbled => {
                self.spoil(Loss::Garbled);
                self.dropped_bytes += message.bytes.len() as u64;
                return false;
            }
            Kind::Break if self.is_begun() => self.spoil(Loss::Garbled),
            Kind::Hangup => self.abandon(),
            _ => {}
        }
        true
    }

    /// After a flush the next byte starts a frame, since a program flushes before it asks for one.
    pub(super) fn flush(&mut self, flush: Flush) {
        if flush.read && flush.band.unwrap_or(0) == 0 {
            self.abandon();
        }
    }

    pub(super) fn report(&self, report: &mut dyn FnMut(&str, u64)) {
        report("received", self.received);
        report("sent", self.sent);
        for (name, count) in LOSSES.into_iter().zip(self.losses) {
            report(name, count);
        }
        report("dropped_bytes", self.dropped_bytes);
    }
}
