// SPDX-License-Identifier: GPL-2.0

//! Between a link and its lower stream: the bytes on their way, and the pace of the output.
//!
//! Whatever the lower stream has taken is ahead of the next keystroke. So its driver is given a
//! batch only when it is down to its last, and a batch is one frame unless the driver has shown that
//! it gets rid of more in a moment, as a pty's does.

use super::frame::{Receiver, OVERHEAD};
use super::{after, Link, MEMORY_TIME};
use crate::{sys, Bytes, Result, Stream, HIGH_WATER};
use abi::mux::MuxOptions;

/// The most output in one write, give or take a frame.
const MAX_BATCH: usize = 4096;
/// That moment, in milliseconds.
const MOMENT: u32 = 2;
/// The longest wait before a full lower stream is tried again, in milliseconds.
const MAX_PROBE: u32 = 256;

/// The part of a link that only its worker touches.
pub struct Wire {
    receiver: Receiver,
    /// How long the line must be quiet before an incomplete frame is doubted, in milliseconds.
    patience: u32,
    doubt_at: Option<u64>,
    /// Frames that the lower stream has yet to take.
    out: Bytes,
    /// The size of a full frame on a channel that has not negotiated.
    frame: usize,
    batch: usize,
    /// The size of the last write: what the driver may still hold when it is given the next.
    slack: usize,
    /// When the driver should be done with a full batch that it has queued.
    prompt_until: Option<u64>,
    /// A pty whose other side is on n_gsm never says that it has room again, so it is asked.
    probe_at: Option<u64>,
    probe_after: u32,
}

impl Wire {
    /// One for a link with `options`.
    pub fn new(options: &MuxOptions) -> Result<Self> {
        let mut out = Bytes::new();
        out.reserve(MAX_BATCH + options.max_frame_size as usize + OVERHEAD)?;
        Ok(Self {
            receiver: Receiver::new(options.max_frame_size as usize)?,
            patience: options.timeout / 2,
            doubt_at: None,
            out,
            frame: options.frame_size as usize + OVERHEAD,
            batch: 1,
            slack: 0,
            prompt_until: None,
            probe_at: None,
            probe_after: 1,
        })
    }

    /// When it next needs a turn, even if nothing happens.
    pub fn deadline(&self) -> Option<u64> {
        self.doubt_at.filter(|&at| at != u64::MAX).into_iter().chain(self.probe_at).min()
    }

    /// Takes some of `lower`'s input. Returns whether there is more.
    pub(super) fn read(&mut self, lower: &mut Stream) -> bool {
        if lower.head().inbox.is_empty() {
            return false;
        }
        if lower.read(self.receiver.room(), false, |bytes| self.receiver.feed(bytes)).is_err() {
            // A control part or a file, which means nothing here.
            lower.consume(Some(usize::MAX), Some(usize::MAX));
        }
        self.doubt_at = None;
        !lower.head().inbox.is_empty()
    }

    /// Gives `link` the frames that have been read.
    pub(super) fn deliver<U>(&mut self, link: &mut Link<U>) {
        link.receive(&mut self.receiver);
        if !link.is_listening() || !self.receiver.is_within_frame() {
            self.doubt_at = None;
        } else if self.doubt_at.is_none() {
            self.doubt_at = Some(after(self.patience));
        } else if self.doubt_at.is_some_and(|at| at <= sys::now()) {
            while self.receiver.abandon_frame() {
                link.receive(&mut self.receiver);
            }
            // Nothing can change until there is more input.
            self.doubt_at = Some(u64::MAX);
        }
    }

    pub(super) fn is_time_to_probe(&mut self) -> bool {
        self.probe_at.take_if(|at| *at <= sys::now()).is_some()
    }

    /// How many bytes of frames `lower` should be given now. If none, it will say when to ask again.
    pub(super) fn budget(&mut self, lower: &mut Stream) -> usize {
        let backlog = lower.driver_backlog();
        if backlog > self.slack.max(self.frame) {
            lower.await_room();
            // Not every driver reports its progress.
            self.probe_at.get_or_insert_with(|| after(MAX_PROBE));
            return 0;
        }
        match self.prompt_until.take() {
            Some(until) if sys::now() > until => self.batch = self.batch.div_ceil(2),
            Some(_) if backlog == 0 => self.grow(),
            _ => {}
        }
        let room = lower.room();
        if room == 0 {
            self.wait_for(lower);
        }
        room.min(self.batch)
    }

    fn wait_for(&mut self, lower: &mut Stream) {
        lower.await_room();
        if self.probe_at.is_none() {
            self.probe_at = Some(after(self.probe_after));
            self.probe_after = (self.probe_after * 2).min(MAX_PROBE);
        }
    }

    /// Whether it holds frames that the lower stream has yet to take.
    pub(super) fn has_output(&self) -> bool {
        !self.out.is_empty()
    }

    /// Takes about `budget` bytes of frames from `link`, unless it still holds some.
    pub(super) fn collect<U>(&mut self, link: &mut Link<U>, budget: usize) {
        if self.out.is_empty() {
            self.out.clear();
            link.transmit(&mut self.out, budget);
        }
    }

    /// Gives `lower` what has been collected. Returns whether it took any.
    pub(super) fn write(&mut self, lower: &mut Stream) -> bool {
        if self.out.is_empty() {
            return false;
        }
        let taken = lower.write(&self.out).unwrap_or_else(|_| {
            self.probe_after = self.probe_after.max(MEMORY_TIME);
            0
        });
        lower.run();
        if taken == 0 {
            self.wait_for(lower);
            return false;
        }
        self.out.advance(taken);
        (self.slack, self.probe_at, self.probe_after) = (taken, None, 1);
        match lower.driver_backlog() {
            _ if taken < self.batch => {}
            0 => self.grow(),
            _ => self.prompt_until = Some(after(MOMENT)),
        }
        true
    }

    fn grow(&mut self) {
        self.batch = (self.slack * 2).min(MAX_BATCH);
    }

    /// Ends `link`, and keeps its last words for [`Self::flush`].
    pub(super) fn farewell<U>(&mut self, link: &mut Link<U>) {
        link.farewell(&mut self.out, HIGH_WATER / 2);
    }

    /// Queues what is left on `lower`, even if that has no room.
    pub(super) fn flush(&mut self, lower: &mut Stream) {
        if self.out.is_empty() || !lower.can_put_ioctl() {
            return;
        }
        if let Ok(mut message) = lower.block(0) {
            message.bytes = core::mem::take(&mut self.out);
            lower.put(message);
        }
    }
}
