// SPDX-License-Identifier: GPL-2.0

//! `crc16`: the CRC of Modbus, or one of those on the CCITT polynomial.
//!
//! The kernel's 16-bit routines are in modules that `insmod` would not load, so the tables are here.

use super::modbus::{Summary, without_stray_zeros};
use super::zeros::Zeros;
use crate::{Arguments, Loss, Needs};
use crate::{Bytes, Codec, Decoded, Definition, Encoded, Errno, Request, Result};
use abi::crc16::*;
use core::fmt;

/// The module.
pub static CRC16: Definition = Definition::framer::<Crc16>("crc16");

type Table = [u16; 256];

/// What each byte does to the register, which is kept with the byte that is sent first at its low
/// end. One loop then serves both orders of bits.
const fn table(polynomial: u16, reflected: bool) -> Table {
    let mut table = [0; 256];
    let (mut rest, mut byte): (&mut [u16], u16) = (&mut table, 0);
    while let [entry, after @ ..] = rest {
        let mut register = if reflected { byte.reverse_bits() } else { byte << 8 };
        let mut bit = 0;
        while bit < 8 {
            register = (register << 1) ^ (polynomial * (register >> 15));
            bit += 1;
        }
        *entry = if reflected { register.reverse_bits() } else { register.swap_bytes() };
        (rest, byte) = (after, byte + 1);
    }
    table
}

static IBM_REFLECTED: Table = table(0x8005, true);
static CCITT: Table = table(0x1021, false);
static CCITT_REFLECTED: Table = table(0x1021, true);

#[inline]
fn run(table: &Table, register: u16, bytes: &[u8]) -> u16 {
    bytes.iter().fold(register, |register, byte| {
        (register >> 8) ^ table.get(usize::from(register as u8 ^ byte)).unwrap_or(&0)
    })
}

/// What `bytes` make of the register of Modbus's CRC. A frame with its CRC makes 0 of all ones.
#[inline]
pub(super) fn modbus_crc(register: u16, bytes: &[u8]) -> u16 {
    run(&IBM_REFLECTED, register, bytes)
}

/// Each variant's table, initial register and final inversion.
fn parameters(variant: u32) -> Option<(&'static Table, u16, u16)> {
    Some(match variant {
        CRC16_MODBUS => (&IBM_REFLECTED, !0, 0),
        CRC16_CCITT => (&CCITT, !0, 0),
        CRC16_KERMIT => (&CCITT_REFLECTED, 0, 0),
        CRC16_XMODEM => (&CCITT, 0, 0),
        CRC16_X25 => (&CCITT_REFLECTED, !0, !0),
        _ => return None,
    })
}

const NAMES: [(&str, u32); 5] = [
    ("modbus", CRC16_MODBUS),
    ("ccitt", CRC16_CCITT),
    ("kermit", CRC16_KERMIT),
    ("xmodem", CRC16_XMODEM),
    ("x25", CRC16_X25),
];

struct Crc16 {
    variant: u32,
    zeros: Option<Zeros>,
    /// The last frame that was sent, which may say how long its reply is.
    sent: Option<Summary>,
}

impl Default for Crc16 {
    fn default() -> Self {
        Self { variant: CRC16_MODBUS, zeros: None, sent: None }
    }
}

impl Crc16 {
    /// The byte that is sent first is the low one.
    fn sum(&self, bytes: &[u8]) -> u16 {
        let Some((table, initial, inverted)) = parameters(self.variant) else { return 0 };
        run(table, initial, bytes) ^ inverted
    }

    #[inline]
    fn check(&self, wire: &[u8]) -> Decoded {
        Decoded::checked(wire, |frame| self.sum(frame).to_le_bytes())
    }
}

impl Codec for Crc16 {
    const NEEDS: Needs = Needs::CHECKS;

    fn parse(arguments: &mut Arguments<'_>) -> Result<Self> {
        let mut this = Self::default();
        arguments.each(|it| {
            it.choice("variant", &NAMES, &mut this.variant)?;
            Zeros::take(it, &mut this.zeros)
        })?;
        Ok(this)
    }

    fn arguments(&self, out: &mut dyn fmt::Write) -> Option<fmt::Result> {
        let variant = NAMES.iter().skip(1).find(|it| it.1 == self.variant);
        let zeros = Zeros::NAMES.iter().find(|it| Some(it.1) == self.zeros);
        Some(match (variant, zeros) {
            (Some((variant, _)), Some((zeros, _))) => {
                write!(out, "variant={variant},zeros={zeros}")
            }
            (Some((variant, _)), None) => write!(out, "variant={variant}"),
            (None, Some((zeros, _))) => write!(out, "zeros={zeros}"),
            (None, None) => Ok(()),
        })
    }

    #[inline]
    fn decode(&mut self, wire: &[u8], _: &mut Bytes) -> Result<Decoded> {
        let is_good = |frame: &[u8]| matches!(self.check(frame), Decoded::Part(_));
        Ok(match Zeros::drops(self.zeros, wire, is_good) {
            true => Decoded::Lost(Loss::Corrupt),
            false => self.check(wire),
        })
    }

    /// Modbus's frames say how long they are, so there a stray zero can be told from their last byte.
    fn decode_timed(&mut self, wire: &[u8], out: &mut Bytes) -> Result<Decoded> {
        match (self.variant, self.zeros, wire) {
            (CRC16_MODBUS, None, [.., 0]) => Ok(self.check(without_stray_zeros(wire, self.sent))),
            _ => self.decode(wire, out),
        }
    }

    #[inline]
    fn encode(&mut self, frame: &[u8], _: &mut Bytes) -> Result<Encoded> {
        self.sent = Some(Summary::of(frame));
        Ok(Encoded::Trailer(self.sum(frame).into(), 2))
    }

    fn ioctl(&mut self, request: &mut Request<'_>) -> Option<Result<i32>> {
        Some(match request.command {
            CRC16_GET_VARIANT => request.reply(&self.variant),
            CRC16_SET_VARIANT => request.argument().and_then(|variant| {
                parameters(variant).ok_or(Errno::INVAL)?;
                self.variant = variant;
                Ok(0)
            }),
            _ => return None,
        })
    }
}
