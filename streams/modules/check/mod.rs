// SPDX-License-Identifier: GPL-2.0

//! `check`: a checksum at the end of each frame. `hdlc` and `packet` take the same arguments.

mod algorithm;
mod catalogue;
mod checksum;
mod windows;

use super::zeros::Zeros;
use crate::{Arguments, Bytes, Codec, Decoded, Definition, Encoded, Loss, Needs, Result};
use algorithm::Algorithm;
pub(super) use checksum::{Checksum, ChecksumSettings, Order};
pub(super) use windows::Windows;

/// The module.
pub static CHECK: Definition = Definition::framer::<Check>("check");

#[derive(Default)]
struct Check {
    checksum: Checksum,
    payload: bool,
    zeros: Option<Zeros>,
}

impl Check {
    fn check(&self, wire: &[u8], zeros: Option<Zeros>) -> Decoded {
        match self.checksum.verify(wire, zeros) {
            Some(len) => Decoded::Part(0..if self.payload || len == 0 { len } else { wire.len() }),
            None => Decoded::Lost(Loss::Corrupt),
        }
    }
}

impl Codec for Check {
    const NEEDS: Needs = Needs::REWRITES.and(Needs::CHECKS);

    fn parse(arguments: &mut Arguments<'_>) -> Result<Self> {
        let mut settings = ChecksumSettings::with_default(b"crc-32");
        let (mut payload, mut zeros) = (true, None);
        arguments.each(|it| {
            settings.take(it)?;
            Zeros::take(it, &mut zeros)?;
            it.flag("payload", &mut payload)
        })?;
        Ok(Self { checksum: settings.finish(arguments)?, payload, zeros })
    }

    fn decode(&mut self, wire: &[u8], _: &mut Bytes) -> Result<Decoded> {
        Ok(self.check(wire, self.zeros))
    }

    fn decode_timed(&mut self, wire: &[u8], _: &mut Bytes) -> Result<Decoded> {
        Ok(self.check(wire, self.zeros.or(Some(Zeros::Drop))))
    }

    fn encode(&mut self, frame: &[u8], _: &mut Bytes) -> Result<Encoded> {
        if !self.payload {
            return Ok(Encoded::UNCHANGED);
        }
        Ok(self.checksum.of(frame).map_or(Encoded::Lost(Loss::Corrupt), |sum| sum.as_trailer()))
    }
}
