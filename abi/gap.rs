// SPDX-License-Identifier: MIT

//! The silence that ends a frame in `gap`.

use crate::ioctl::{get, set};

/// Returns the silence now in force, in microseconds, rounded up.
pub const GAP_GET_SILENCE: u32 = get::<u32>(0x2c);
/// Sets the silence in microseconds. 0 is the default: 3.5 characters at the port's rate.
pub const GAP_SET_SILENCE: u32 = set::<u32>(0x2d);

/// The longest silence that can be set.
pub const GAP_MAX_SILENCE: u32 = 10_000_000;
