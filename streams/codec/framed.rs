// SPDX-License-Identifier: GPL-2.0

//! The module for a codec: messages, retries, back-pressure and timers.

use super::counted::cost;
use super::receiver::{BATCH, Receiver};
use super::send_time::SendTime;
use super::{Boundary, Codec, Decoded, Encoded, Input, Loss, Place, Split};
use crate::{Arguments, Context, Direction, End, Event, Kind, Message, Module, Put, sys};
use crate::{Errno, Needs, Origin, Refused, Request, Result};
use core::fmt;

/// Where the data part of `message` starts, if it has one.
fn data_start(message: &Message) -> Option<usize> {
    match message.kind {
        Kind::Data => Some(0),
        Kind::Proto { control, data: true, .. } => Some(control.into()),
        _ => None,
    }
}

#[derive(Default)]
pub(super) struct Framed<C> {
    receiver: Receiver<C>,
    send_time: SendTime,
    /// When the timer fires. It is not moved later for each piece of input, which costs more than
    /// letting it fire.
    timer: Option<u64>,
}

impl<C: Codec> Framed<C> {
    fn codec(&mut self) -> &mut C {
        &mut self.receiver.inner.codec
    }

    #[inline]
    fn set_timer(&mut self, cx: &mut Context<'_>) {
        // Without room a deadline that has passed would fire for ever, and room brings service.
        let receiving = self.receiver.deadline().filter(|_| !self.receiver.is_stalled());
        if let Some(time) = receiving.into_iter().chain(self.send_time.due_at).min() {
            if self.timer.is_none_or(|timer| time < timer) {
                self.timer = Some(time);
                cx.wake_at(self.timer);
            }
        }
    }

    /// Makes what the codec has made the data part of `message`. Their buffers change places, so
    /// that a steady flow allocates nothing.
    #[inline(always)]
    fn replace_data(&mut self, message: &mut Message, start: usize) -> Result {
        let out = &mut self.receiver.inner.out;
        match message.bytes.len() {
            _ if start == 0 => core::mem::swap(&mut message.bytes, out),
            end => message.bytes.extend(out).map(|()| message.bytes.remove(start..end))?,
        }
        self.receiver.inner.clear();
        Ok(())
    }

    /// Where the one frame in `data` is, if that is all that it holds.
    #[cold]
    fn split_whole(&mut self, data: &[u8], cx: &mut Context<'_>) -> Option<(usize, usize)> {
        let mut split = |bytes: &[u8]| {
            self.receiver.restart();
            let position = self.receiver.held.position;
            self.codec().split(Input { bytes, seen: 0, position, place: Place::Idle })
        };
        let (start, found) = match split(data) {
            Split::Frame { end: 0, next } => (next, split(data.get(next..)?)),
            found => (0, found),
        };
        self.receiver.restart();
        cx.wait();
        let Split::Frame { end, next } = found else { return None };
        (start + next == data.len()).then_some((start, start + end))
    }

    /// Decodes a message that has come in one piece, maybe in the middle of another frame. Returns
    /// whether its data part was a frame.
    #[inline(always)]
    fn take_whole(
        &mut self,
        message: &mut Message,
        start: usize,
        cx: &mut Context<'_>,
    ) -> Result<bool> {
        let data = message.bytes.get(start..).unwrap_or_default();
        cx.spend(cost(data.len()));
        let found =
            if self.receiver.splits() { self.split_whole(data, cx) } else { Some((0, data.len())) };
        let Some((first, wire)) =
            found.and_then(|(at, end)| Some((start + at, data.get(at..end)?)))
        else {
            self.receiver.inner.lose(Loss::Corrupt, data.len());
            return Ok(false);
        };
        self.receiver.inner.out.mark_sensitive(message.bytes.is_sensitive());
        match self.receiver.inner.decode(wire, message.is_timed)? {
            Decoded::Out => self.replace_data(message, start)?,
            Decoded::Part(part) => {
                message.bytes.truncate(first + part.end);
                if first + part.start > start {
                    message.bytes.remove(start..first + part.start);
                }
            }
            Decoded::Lost(_) => return Ok(false),
        }
        self.receiver.inner.count_received();
        (message.end, message.is_timed) = (End::Delim, false);
        Ok(true)
    }

    /// Deals with any message but plain data that is to be split.
    #[inline(always)]
    fn take(&mut self, message: &mut Message, from: Origin, cx: &mut Context<'_>) -> Result<Fate> {
        let receiver = &mut self.receiver;
        let is_timed = matches!(receiver.inner.codec.boundary(), Boundary::Silence(_));
        let is_ending = matches!(message.kind, Kind::Hangup | Kind::RxError { .. } | Kind::Break);
        // The timer may be late, and good frames may lie behind a false header.
        if (is_timed || is_ending) && !receiver.catch_up(is_ending, cx)? {
            return Ok(Fate::Waits);
        }
        let is_open = is_timed || message.end == End::Open;
        if message.is_plain() && (is_open || receiver.is_begun()) {
            receiver.hold(&message.bytes, from)?;
            // If memory is short now, only the end comes again.
            message.bytes.clear();
            if !is_open {
                receiver.end_frame(cx)?;
            }
        } else if let Some(start) = data_start(message).filter(|_| !C::ONLY_PLAIN) {
            return self.take_whole(message, start, cx).map(Fate::passes_if);
        } else if matches!(message.kind, Kind::RxError { .. }) {
            receiver.skip(Loss::RxError, 0);
            receiver.inner.dropped_bytes += message.bytes.len() as u64;
        } else {
            match message.kind {
                Kind::Break if receiver.is_begun() => receiver.skip(Loss::RxError, 0),
                Kind::Hangup if is_timed => receiver.end_frame(cx)?,
                Kind::Hangup => receiver.abandon(),
                _ => {}
            }
            return Ok(Fate::Passes);
        }
        receiver.hear(if is_timed { sys::now() } else { from.time });
        Ok(Fate::Ends)
    }

    /// Encodes the data part of `message`.
    #[inline(always)]
    fn encode(
        &mut self,
        message: &mut Message,
        start: usize,
        cx: &mut Context<'_>,
    ) -> Result<Fate> {
        let frame = message.bytes.get(start..).unwrap_or_default();
        self.receiver.inner.out.mark_sensitive(message.bytes.is_sensitive());
        match self.receiver.inner.encode(frame)? {
            Encoded::Out => self.replace_data(message, start)?,
            Encoded::Trailer(value, len) => {
                message.bytes.extend(value.to_le_bytes().get(..len).unwrap_or_default())?
            }
            Encoded::Lost(loss) => {
                let is_too_long = matches!(loss, Loss::TooLong);
                cx.reject(message, if is_too_long { Errno::RANGE } else { Errno::INVAL });
                return Ok(Fate::Ends);
            }
        }
        self.receiver.inner.count_sent();
        message.end = End::Write;
        Ok(Fate::Passes)
    }

    /// Disposes of a message that does not go on.
    fn stop(&mut self, message: Message, fate: Result<Fate>, cx: &mut Context<'_>) -> Put {
        self.receiver.inner.clear();
        match fate {
            Err(_) => Err(Refused::NoMemory(message)),
            Ok(Fate::Waits) => Err(Refused::Full(message)),
            Ok(_) => {
                cx.recycle(message);
                Ok(())
            }
        }
    }
}

/// What becomes of a message.
#[derive(PartialEq)]
enum Fate {
    Passes,
    Waits,
    Ends,
}

impl Fate {
    fn passes_if(passes: bool) -> Self {
        if passes { Self::Passes } else { Self::Ends }
    }
}

impl<C: Codec> Module for Framed<C> {
    fn up(&mut self, mut message: Message, cx: &mut Context<'_>) -> Put {
        if message.time == 0 {
            message.time = sys::now();
        }
        let from = message.origin();
        let fate = if self.receiver.splits() && message.is_plain() {
            let mut rest = &*message.bytes;
            let result = self.receiver.take_frames(&mut rest, from, cx);
            let taken = message.bytes.len() - rest.len();
            message.bytes.advance(taken);
            result.map(|()| if message.bytes.is_empty() { Fate::Ends } else { Fate::Waits })
        } else {
            self.take(&mut message, from, cx)
        };
        if fate == Ok(Fate::Ends) || fate == Ok(Fate::Passes) {
            self.set_timer(cx);
        }
        if fate != Ok(Fate::Passes) {
            return self.stop(message, fate, cx);
        }
        cx.up(message);
        Ok(())
    }

    fn down(&mut self, mut message: Message, cx: &mut Context<'_>) -> Put {
        if let Some(start) = data_start(&message) {
            let spacing = self.codec().spacing(message.bytes.get(start..).unwrap_or_default());
            let heard_at = self.receiver.heard_at;
            if spacing.is_some_and(|it| !cx.is_leaving() && self.send_time.must_wait(it, heard_at))
            {
                self.set_timer(cx);
                return Err(Refused::Full(message));
            }
            cx.spend(cost(message.bytes.len()));
            let fate = self.encode(&mut message, start, cx);
            if fate != Ok(Fate::Passes) {
                return self.stop(message, fate, cx);
            }
            if let Some(spacing) = spacing {
                self.send_time.take(spacing);
            }
        }
        cx.down(message);
        Ok(())
    }

    fn put_bytes(
        &mut self,
        way: Direction,
        bytes: &[u8],
        cx: &mut Context<'_>,
    ) -> Option<Result<usize>> {
        (way == Direction::Up && self.receiver.splits() && bytes.len() <= BATCH).then(|| {
            let (mut rest, from) =
                (bytes, Origin { time: sys::now(), is_sensitive: cx.is_sensitive() });
            match self.receiver.take_frames(&mut rest, from, cx) {
                Ok(()) => self.set_timer(cx),
                Err(_) => cx.retry_later(),
            }
            Ok(bytes.len() - rest.len())
        })
    }

    fn check<'a>(&mut self, frame: &'a [u8], is_timed: bool) -> Option<&'a [u8]> {
        if !C::NEEDS.has(Needs::CHECKS) {
            return Some(frame);
        }
        // Bytes that came before there was a framer below.
        if self.receiver.is_begun() {
            self.receiver.abandon();
        }
        let Ok(Decoded::Part(part)) = self.receiver.inner.decode(frame, is_timed) else {
            return None;
        };
        self.receiver.inner.count_received();
        frame.get(part)
    }

    fn event(&mut self, event: Event<'_>, cx: &mut Context<'_>) -> Result {
        match event {
            Event::Service => {
                self.send_time.due_at = None;
                self.timer = self.timer.filter(|&time| time > sys::now());
                self.receiver.catch_up(false, cx)?;
            }
            Event::Termios(termios) => self.codec().configure(termios),
            Event::Flush(flush) => {
                // The next byte starts a frame, since a program flushes before it asks for one.
                if flush.read && flush.band.unwrap_or(0) == 0 {
                    self.receiver.abandon();
                }
                if flush.write && flush.band.is_none() {
                    self.send_time.flush();
                }
            }
            Event::Close if !self.receiver.held.bytes.is_empty() => {
                return cx.write_up(&self.receiver.held.bytes, End::Open);
            }
            _ => return Ok(()),
        }
        self.set_timer(cx);
        Ok(())
    }

    fn ioctl(&mut self, request: &mut Request<'_>, cx: &mut Context<'_>) -> Option<Result<i32>> {
        let result = self.codec().ioctl(request)?;
        self.set_timer(cx);
        Some(result)
    }

    fn set_arguments(&mut self, arguments: &mut Arguments<'_>) -> Result {
        *self.codec() = C::parse(arguments)?;
        self.receiver.restart();
        Ok(())
    }

    fn arguments(&self, out: &mut dyn fmt::Write) -> Option<fmt::Result> {
        self.receiver.inner.codec.arguments(out)
    }

    fn held(&self, way: Direction) -> usize {
        if way == Direction::Up { self.receiver.pending() } else { 0 }
    }

    fn counters(&self, report: &mut dyn FnMut(&str, u64)) {
        self.receiver.inner.report(report);
    }
}
