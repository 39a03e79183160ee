// SPDX-License-Identifier: GPL-2.0

//! The general modules. `sluice.rs` lists those that can be pushed.

mod checksum;
pub mod cobs;
pub mod crc16;
pub mod crc32;
mod frames;
pub mod gap;
pub mod mesg;
pub mod relay;
pub mod slip;
mod stuffing;
pub mod tap;
