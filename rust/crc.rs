// SPDX-License-Identifier: GPL-2.0

//! The kernel's CRC routines, which use the processor's instructions where it has them.
//!
//! C header: [`include/linux/crc32.h`](srctree/include/linux/crc32.h)

use crate::bindings;

/// Runs `bytes` through the IEEE CRC-32 `register`, low bit first. It inverts nothing.
#[inline]
pub fn crc32_le(register: u32, bytes: &[u8]) -> u32 {
    // SAFETY: The callee only reads that many bytes.
    unsafe { bindings::crc32_le(register, bytes.as_ptr().cast(), bytes.len()) }
}
