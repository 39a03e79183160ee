// SPDX-License-Identifier: GPL-2.0

//! `cobs`: Consistent Overhead Byte Stuffing, with a zero after each frame.

use super::stuffing::{Code, Stuffing};
use crate::sys::boxed;
use crate::{scan, Bytes, Definition, Result};

/// The module.
pub static COBS: Definition = Definition {
    framed: true,
    ..Definition::new("cobs", || Ok(boxed(Stuffing::<Cobs>::default())?))
};

/// A run of this many bytes, the most that one code can count, has no zero after it.
const FULL_RUN: usize = 254;

#[derive(Default)]
struct Cobs;

impl Code for Cobs {
    const DELIMITER: u8 = 0;

    fn longest(len: usize) -> usize {
        len + len / FULL_RUN + 2
    }

    fn encode(mut frame: &[u8], wire: &mut Bytes) -> Result {
        loop {
            let len = scan::until(frame.get(..FULL_RUN).unwrap_or(frame), [0]);
            let (run, rest) = frame.split_at_checked(len).unwrap_or_default();
            wire.push(len as u8 + 1)?;
            if len > 0 {
                wire.extend(run)?;
            }
            frame = match rest {
                [] => return wire.push(Self::DELIMITER),
                _ if len == FULL_RUN => rest,
                [_zero, rest @ ..] => rest,
            };
        }
    }

    #[inline(always)]
    fn decode(mut wire: &[u8], frame: &mut Bytes) -> Result<bool> {
        while let Some((code, rest)) = wire.split_first() {
            let len = usize::from(code.wrapping_sub(1));
            let Some((run, rest)) = rest.split_at_checked(len) else { return Ok(false) };
            if len > 0 {
                frame.extend(run)?;
            }
            if len != FULL_RUN && !rest.is_empty() {
                frame.push(0)?;
            }
            wire = rest;
        }
        Ok(true)
    }
}
