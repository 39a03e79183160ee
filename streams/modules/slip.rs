// SPDX-License-Identifier: GPL-2.0

//! `slip`: the framing of RFC 1055.

use super::stuffing::{Code, Stuffing};
use crate::sys::boxed;
use crate::{scan, Bytes, Definition, Result};

/// The module.
pub static SLIP: Definition = Definition {
    framed: true,
    ..Definition::new("slip", || Ok(boxed(Stuffing::<Slip>::default())?))
};

const END: u8 = 0xc0;
const ESC: u8 = 0xdb;
const ESC_END: u8 = 0xdc;
const ESC_ESC: u8 = 0xdd;

#[derive(Default)]
struct Slip;

/// Adds `from` to `to` as far as the first of `stops`, and returns the rest.
#[inline]
fn copy_until<'a, const N: usize>(
    from: &'a [u8],
    stops: [u8; N],
    to: &mut Bytes,
) -> Result<&'a [u8]> {
    let (run, rest) = from.split_at_checked(scan::until(from, stops)).unwrap_or_default();
    to.extend(run).map(|()| rest)
}

impl Code for Slip {
    const DELIMITER: u8 = END;

    fn longest(len: usize) -> usize {
        2 * len + 2
    }

    fn encode(mut frame: &[u8], wire: &mut Bytes) -> Result {
        // This ends whatever noise the receiver has gathered.
        wire.push(END)?;
        while let [special, rest @ ..] = copy_until(frame, [END, ESC], wire)? {
            wire.extend(&[ESC, if *special == END { ESC_END } else { ESC_ESC }])?;
            frame = rest;
        }
        wire.push(END)
    }

    fn decode(mut wire: &[u8], frame: &mut Bytes) -> Result<bool> {
        loop {
            let (byte, rest) = match copy_until(wire, [ESC], frame)? {
                [] => return Ok(true),
                [ESC, ESC_END, rest @ ..] => (END, rest),
                [ESC, ESC_ESC, rest @ ..] => (ESC, rest),
                _ => return Ok(false),
            };
            frame.push(byte)?;
            wire = rest;
        }
    }
}
