// SPDX-License-Identifier: GPL-2.0

//! Appends a [`Check`] to each frame going down, and verifies and strips it coming up.

use super::frames::{data_start, Frames, Loss, MAX_FRAME};
use crate::{Context, End, Flush, Message, Module, Put, Request, Result};

/// A checksum of `N` bytes.
pub(super) trait Check<const N: usize>: Send {
    /// The checksum of `bytes`, in the order in which it is sent.
    fn sum(&self, bytes: &[u8]) -> [u8; N];

    /// As [`Module::control`].
    fn control(&mut self, _request: &mut Request<'_>) -> Option<Result<i32>> {
        None
    }
}

pub(super) struct Checksum<C, const N: usize> {
    check: C,
    frames: Frames,
}

impl<C: Check<N>, const N: usize> Checksum<C, N> {
    pub(super) fn new(check: C) -> Self {
        Self { check, frames: Frames::default() }
    }

    /// Joins `piece` to those before it. Returns whether it has become a whole frame.
    #[cold]
    fn gather(&mut self, piece: &mut Message) -> Result<bool> {
        self.frames.hold(&piece.bytes, piece.bytes.is_secret(), MAX_FRAME)?;
        if piece.end == End::Open {
            return Ok(false);
        }
        core::mem::swap(&mut piece.bytes, &mut self.frames.held);
        self.frames.restart();
        Ok(!piece.bytes.is_empty())
    }

    /// Strips the checksum from the frame at `start` in `message`, and returns whether it is good.
    fn verify(&mut self, message: &mut Message, start: usize) -> bool {
        let frame = message.bytes.get(start..).unwrap_or_default();
        let loss = match frame.split_last_chunk() {
            _ if frame.len() > MAX_FRAME => Loss::TooLong,
            Some((data, sum)) if self.check.sum(data) == *sum => {
                if !data.is_empty() {
                    let len = start + data.len();
                    message.bytes.truncate(len);
                    message.end = End::Delim;
                    self.frames.received += 1;
                    return true;
                }
                Loss::Empty
            }
            _ => Loss::Corrupt,
        };
        self.frames.lose(loss, frame.len());
        false
    }
}

impl<C: Check<N>, const N: usize> Module for Checksum<C, N> {
    fn up(&mut self, mut message: Message, cx: &mut Context<'_>) -> Put {
        let in_pieces = message.is_plain() && (message.end == End::Open || self.frames.is_begun());
        let passes = match data_start(&message) {
            None => self.frames.witness(&message),
            Some(start) if !in_pieces => self.verify(&mut message, start),
            Some(start) => match self.gather(&mut message) {
                Ok(whole) => whole && self.verify(&mut message, start),
                Err(_) => return cx.postpone(message),
            },
        };
        match passes {
            true => cx.up(message),
            false => cx.recycle(message),
        }
        Ok(())
    }

    fn down(&mut self, mut message: Message, cx: &mut Context<'_>) -> Put {
        if let Some(frame) = data_start(&message).and_then(|start| message.bytes.get(start..)) {
            let sum = self.check.sum(frame);
            if message.bytes.extend(&sum).is_err() {
                return cx.postpone(message);
            }
            message.end = End::Write;
            self.frames.sent += 1;
        }
        cx.down(message);
        Ok(())
    }

    fn control(&mut self, request: &mut Request<'_>, _: &mut Context<'_>) -> Option<Result<i32>> {
        self.check.control(request)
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
