// SPDX-License-Identifier: GPL-2.0

//! A link's worker: the order in which it takes its locks, and the pace of its output.
//!
//! Whatever the lower stream has taken is ahead of the next keystroke. So its driver is given a
//! batch only when it is down to its last, and a batch is one frame unless the driver has shown that
//! it gets rid of more in a moment, as a pty's does.

use crate::frame::{Deframer, OVERHEAD};
use crate::users::Update;
use crate::{Link, MEMORY_TIME, User, after};
use abi::mux::MuxOptions;
use streams::{Bytes, HIGH_WATER, Result, Stream, sys};

/// The most output in one write, give or take a frame.
const MAX_BATCH: usize = 4096;
/// That moment, in milliseconds.
const DRAIN_TIME: u32 = 2;
/// The longest wait before a full lower stream is tried again, in milliseconds.
const MAX_PROBE: u32 = 256;
/// The most rounds before a worker lets other work in.
const MAX_ROUNDS: usize = 64;

/// How a worker reaches a link and the streams around it. It makes one call at a time, so a lock
/// that a call takes is the only one held.
pub trait LinkIo {
    /// Calls `visit` with the link.
    fn link<T>(&self, visit: impl FnOnce(&mut Link) -> T) -> T;
    /// Calls `visit` with the lower stream, and then runs that.
    fn lower<T>(&self, visit: impl FnOnce(&mut Stream) -> T) -> T;
    /// Calls `visit` with a channel's stream, and then runs that.
    fn upper(&self, user: &User, visit: impl FnOnce(&mut Stream));
}

/// The part of a link that only its worker touches.
pub struct Transport {
    deframer: Deframer,
    /// How long the line must be quiet before an incomplete frame is overdue, in milliseconds.
    frame_timeout: u32,
    /// A frame that is longer than this is overdue after that time, quiet or not. Its length is
    /// likely to be wrong, and a trickle of input would take minutes to show it.
    expected_size: usize,
    resync_at: Option<u64>,
    /// Frames that the lower stream has yet to take.
    out: Bytes,
    /// The size of a full frame on a channel that has not negotiated.
    frame: usize,
    batch: usize,
    /// The size of the last write: what the driver may still hold when it is given the next.
    last_write: usize,
    /// When the driver should be done with a full batch that it has queued.
    drain_by: Option<u64>,
    /// A pty whose other side is on n_gsm never says that it has room again, so it is asked.
    probe_at: Option<u64>,
    probe_after: u32,
}

impl Transport {
    /// One for a link with `options`.
    pub fn new(options: &MuxOptions) -> Result<Self> {
        let mut out = Bytes::new();
        out.reserve(MAX_BATCH + options.max_frame_size as usize + OVERHEAD)?;
        Ok(Self {
            deframer: Deframer::new()?,
            frame_timeout: options.timeout / 2,
            expected_size: options.max_frame_size as usize,
            resync_at: None,
            out,
            frame: options.frame_size as usize + OVERHEAD,
            batch: 1,
            last_write: 0,
            drain_by: None,
            probe_at: None,
            probe_after: 1,
        })
    }

    /// When it next needs a turn, even if nothing happens.
    pub fn deadline(&self) -> Option<u64> {
        self.resync_at.filter(|&at| at != u64::MAX).into_iter().chain(self.probe_at).min()
    }

    /// Moves what can move. Returns whether it has stopped only to let other work in.
    pub fn pump(&mut self, io: &impl LinkIo) -> bool {
        io.link(Link::tick);
        if self.probe_at.take_if(|at| *at <= sys::now()).is_some() {
            io.lower(Stream::driver_ready);
        }
        (0..MAX_ROUNDS).all(|_| self.round(io))
    }

    /// Input comes first, so that a request to pause is heeded before more is sent.
    fn round(&mut self, io: &impl LinkIo) -> bool {
        let room = self.deframer.room();
        let (unread, lost) = io.lower(|lower| (self.read(lower), has_failed(lower)));
        if lost {
            self.deframer.abandon_all();
        }
        let blocked = io.link(|link| {
            if self.deframer.room() < room {
                link.end_sleep();
            }
            self.deliver(link);
            if lost && link.is_listening() {
                link.hang_up();
            }
            !link.is_listening()
        });
        let more_updates = update_users(io);
        let wanted = !self.out.is_empty() || io.link(|link| link.has_output());
        let limit = if wanted { io.lower(|lower| self.next_batch(lower)) } else { 0 };
        let sent = limit > 0 && {
            if self.out.is_empty() {
                self.out.clear();
                io.link(|link| link.transmit(&mut self.out, limit));
            }
            io.lower(|lower| self.write(lower))
        };
        sent || more_updates || if blocked { io.link(|link| link.is_listening()) } else { unread }
    }

    /// Ends the link at once. Its last frames are queued on the lower stream, and its channels hang
    /// up.
    pub fn finish(&mut self, io: &impl LinkIo) {
        io.link(|link| link.close_now(&mut self.out, HIGH_WATER / 2));
        io.lower(|lower| self.flush(lower));
        while update_users(io) {}
    }

    /// Takes some of `lower`'s input. Returns whether there is more.
    fn read(&mut self, lower: &mut Stream) -> bool {
        // A read that began before the link may not have ended.
        if lower.head().inbox.is_empty() || lower.head().inbox.awaits_loan() {
            return false;
        }
        if self.resync_at == Some(u64::MAX) || !self.deframer.awaits_more_than(self.expected_size) {
            self.resync_at = None;
        }
        let room = self.deframer.room();
        if lower.read(room, false, |bytes| self.deframer.feed(bytes) == bytes.len()).is_err() {
            // A control part or a file, which means nothing here.
            lower.consume(Some(usize::MAX), Some(usize::MAX));
        }
        !lower.head().inbox.is_empty()
    }

    /// Gives `link` the frames that have been read.
    fn deliver(&mut self, link: &mut Link) {
        let room = self.deframer.room();
        link.receive(&mut self.deframer);
        let is_new_frame = self.deframer.room() > room;
        if !link.is_listening() || !self.deframer.is_within_frame() {
            self.resync_at = None;
        } else if self.resync_at.is_none() || is_new_frame {
            self.resync_at = Some(after(self.frame_timeout));
        } else if self.resync_at.is_some_and(|at| at <= sys::now()) {
            self.deframer.abandon_frame();
            link.receive(&mut self.deframer);
            // Nothing can change until there is more input.
            self.resync_at = Some(u64::MAX);
        }
    }

    /// How many bytes of frames `lower` should be given now. If none, it will say when to ask again.
    fn next_batch(&mut self, lower: &mut Stream) -> usize {
        let backlog = lower.driver_unsent();
        if backlog > self.last_write.max(self.frame) {
            lower.await_room();
            // Not every driver reports its progress.
            self.probe_at.get_or_insert_with(|| after(MAX_PROBE));
            return 0;
        }
        match self.drain_by.take() {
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

    /// Gives `lower` the frames in hand. Returns whether it took any.
    fn write(&mut self, lower: &mut Stream) -> bool {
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
        (self.last_write, self.probe_at, self.probe_after) = (taken, None, 1);
        match lower.driver_unsent() {
            _ if taken < self.batch => {}
            0 => self.grow(),
            _ => self.drain_by = Some(after(DRAIN_TIME)),
        }
        true
    }

    fn grow(&mut self) {
        self.batch = (self.last_write * 2).min(MAX_BATCH);
    }

    /// Queues what is left on `lower`, even if that has no room.
    fn flush(&mut self, lower: &mut Stream) {
        if self.out.is_empty() || !lower.can_put_ioctl() {
            return;
        }
        if let Ok(mut message) = lower.block(0) {
            message.bytes = core::mem::take(&mut self.out);
            lower.put(message);
        }
    }
}

/// Whether nothing more will come of `lower`.
fn has_failed(lower: &mut Stream) -> bool {
    let head = lower.head();
    head.inbox.is_empty() && (head.hung_up || head.read_error.or(head.write_error).is_some())
}

/// Users can keep causing updates, so it stops after a while. Returns whether it did.
fn update_users(io: &impl LinkIo) -> bool {
    for _ in 0..MAX_ROUNDS {
        match io.link(Link::take_update) {
            None => return false,
            Some(Update::Ready(user)) => io.upper(&user, Stream::driver_ready),
            Some(Update::Ended { user, mut input, error }) => io.upper(&user, |stream| {
                // A stream that has closed meanwhile must be given nothing.
                if stream.is_disconnected() {
                    return;
                }
                while let Some(message) = input.pop() {
                    stream.receive(message);
                }
                let head = stream.head();
                (head.read_error, head.write_error) = (error, error);
                stream.disconnect();
            }),
        }
    }
    true
}
