// SPDX-License-Identifier: GPL-2.0

//! `crc16`: the CRC of Modbus, or one of those on the CCITT polynomial.
//!
//! The kernel's 16-bit routines are in modules that `insmod` would not load, so the tables are here.

use super::checksum::{Check, Checksum};
use crate::sys::boxed;
use crate::{Definition, Errno, Request, Result};
use abi::crc16::*;

/// The module.
pub static CRC16: Definition = Definition {
    framed: true,
    ..Definition::new("crc16", || Ok(boxed(Checksum::new(Crc16::variant(CRC16_MODBUS)?))?))
};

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

struct Crc16 {
    variant: u32,
    table: &'static Table,
    initial: u16,
    inverted: u16,
}

impl Crc16 {
    fn variant(variant: u32) -> Result<Self> {
        let (table, initial, inverted) = match variant {
            CRC16_MODBUS => (&IBM_REFLECTED, !0, 0),
            CRC16_CCITT => (&CCITT, !0, 0),
            CRC16_KERMIT => (&CCITT_REFLECTED, 0, 0),
            CRC16_XMODEM => (&CCITT, 0, 0),
            CRC16_X25 => (&CCITT_REFLECTED, !0, !0),
            _ => return Err(Errno::INVAL),
        };
        Ok(Self { variant, table, initial, inverted })
    }
}

impl Check<2> for Crc16 {
    fn sum(&self, bytes: &[u8]) -> [u8; 2] {
        let step = |register: u16, byte: &u8| {
            (register >> 8) ^ self.table.get(usize::from(register as u8 ^ byte)).unwrap_or(&0)
        };
        (bytes.iter().fold(self.initial, step) ^ self.inverted).to_le_bytes()
    }

    fn control(&mut self, request: &mut Request<'_>) -> Option<Result<i32>> {
        Some(match request.command {
            CRC16_GET_VARIANT => request.reply(&self.variant),
            CRC16_SET_VARIANT => request.argument().and_then(Self::variant).map(|chosen| {
                *self = chosen;
                0
            }),
            _ => return None,
        })
    }
}
