// SPDX-License-Identifier: GPL-2.0

//! `crc32`: the CRC of Ethernet and zlib, low byte first.

use super::checksum::{Check, Checksum};
use crate::sys::{self, boxed};
use crate::Definition;

/// The module.
pub static CRC32: Definition =
    Definition { framed: true, ..Definition::new("crc32", || Ok(boxed(Checksum::new(Crc32))?)) };

struct Crc32;

impl Check<4> for Crc32 {
    fn sum(&self, bytes: &[u8]) -> [u8; 4] {
        (!sys::crc32_le(!0, bytes)).to_le_bytes()
    }
}
