// SPDX-License-Identifier: GPL-2.0

//! `cobs`: Consistent Overhead Byte Stuffing, with a zero after each frame.
//!
//! A code stands where a zero stood, so both ways copy many runs at once and then patch them.

use crate::{Boundary, Bytes, Codec, Decoded, Definition, Encoded, Loss, Result, scan};
use crate::{Input, MAX_FRAME, Split};

/// The module.
pub static COBS: Definition = Definition::framer::<Cobs>("cobs");

/// A run of this many bytes, the most that one code can count, has no zero after it.
const FULL_RUN: usize = 254;

const fn longest(len: usize) -> usize {
    len + len / FULL_RUN + 2
}

/// Writes the code at `code` for a run that stops before `end`.
#[inline]
fn close_run(wire: &mut [u8], code: usize, end: usize) {
    if let Some(byte) = wire.get_mut(code) {
        *byte = end.wrapping_sub(code) as u8;
    }
}

#[derive(Default)]
struct Cobs;

impl Codec for Cobs {
    fn boundary(&self) -> Boundary {
        Boundary::Delimiter(1)
    }

    fn max_wire(&self) -> usize {
        longest(MAX_FRAME)
    }

    #[inline(always)]
    fn split(&mut self, input: Input<'_>) -> Split {
        Split::at_byte(input, 0)
    }

    #[inline(always)]
    fn decode(&mut self, mut wire: &[u8], out: &mut Bytes) -> Result<Decoded> {
        // One run, and so no zero to put back.
        if wire.first().is_some_and(|&code| usize::from(code) == wire.len()) {
            return Ok(Decoded::Part(1..wire.len()));
        }
        out.reserve(wire.len())?;
        while let Some(&first) = wire.first() {
            // As far as the end of the next full run.
            let mut end = 0usize;
            while let Some(&code) = wire.get(end) {
                end = end.wrapping_add(code.into());
                if matches!(code, 0 | 0xff) {
                    break;
                }
            }
            let Some(([_, runs @ ..], rest)) = wire.split_at_checked(end) else {
                return Ok(Decoded::Lost(Loss::Corrupt));
            };
            let mut at = out.len() + usize::from(first) - 1;
            out.extend(runs)?;
            let frame = &mut **out;
            while let Some(code) = frame.get_mut(at) {
                at = at.wrapping_add(core::mem::take(code).into());
            }
            wire = rest;
        }
        Ok(Decoded::Out)
    }

    #[inline(always)]
    fn encode(&mut self, mut frame: &[u8], out: &mut Bytes) -> Result<Encoded> {
        out.reserve(longest(frame.len()))?;
        out.extend(&[0])?;
        let mut code = 0;
        loop {
            // No more than would fill the open run.
            let start = out.len();
            let (piece, rest) = frame.split_at(frame.len().min(code + 1 + FULL_RUN - start));
            out.extend(piece)?;
            let wire = &mut **out;
            scan::each_zero(piece, start, |zero| {
                close_run(wire, core::mem::replace(&mut code, zero), zero)
            });
            let end = wire.len();
            if rest.is_empty() || end - code > FULL_RUN {
                close_run(wire, core::mem::replace(&mut code, end), end);
                // The delimiter, or the next code's place.
                out.extend(&[0])?;
            }
            if rest.is_empty() {
                return Ok(Encoded::Out);
            }
            frame = rest;
        }
    }
}
