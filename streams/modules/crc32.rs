// SPDX-License-Identifier: GPL-2.0

//! `crc32`: the CRC of Ethernet and zlib, low byte first.

use crate::{Bytes, Codec, Decoded, Definition, Encoded, Needs, Result, sys};

/// The module.
pub static CRC32: Definition = Definition::framer::<Crc32>("crc32");

#[derive(Default)]
struct Crc32;

impl Codec for Crc32 {
    const NEEDS: Needs = Needs::CHECKS;

    #[inline]
    fn decode(&mut self, wire: &[u8], _: &mut Bytes) -> Result<Decoded> {
        Ok(Decoded::checked(wire, |frame| (!sys::crc32_le(!0, frame)).to_le_bytes()))
    }

    #[inline]
    fn encode(&mut self, frame: &[u8], _: &mut Bytes) -> Result<Encoded> {
        Ok(Encoded::Trailer((!sys::crc32_le(!0, frame)).into(), 4))
    }
}
