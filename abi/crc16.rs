// SPDX-License-Identifier: MIT

//! The choice of checksum in `crc16`.

use crate::ioctl::{get, set};

/// Returns the variant.
pub const CRC16_GET_VARIANT: u32 = get::<u32>(0x28);
/// Sets the variant, for both directions.
pub const CRC16_SET_VARIANT: u32 = set::<u32>(0x29);

/// CRC-16/MODBUS, the default.
pub const CRC16_MODBUS: u32 = 0;
/// CRC-16/IBM-3740, or CCITT-FALSE: what "CRC-CCITT" most often means.
pub const CRC16_CCITT: u32 = 1;
/// CRC-16/KERMIT.
pub const CRC16_KERMIT: u32 = 2;
/// CRC-16/XMODEM.
pub const CRC16_XMODEM: u32 = 3;
/// CRC-16/IBM-SDLC: the frame check sequence of X.25, HDLC and PPP.
pub const CRC16_X25: u32 = 4;
