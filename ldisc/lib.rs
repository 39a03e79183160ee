// SPDX-License-Identifier: GPL-2.0

//! The terminal: `ldterm`, a module that behaves as n_tty does, and the line discipline that puts a
//! stream on a Linux tty.

#![cfg_attr(kernel, no_std)]
#![deny(unsafe_code)]
#![deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod ldterm;
#[cfg(kernel)]
pub mod linux;

pub use ldterm::LDTERM;

#[cfg(kernel)]
const __LOG_PREFIX: &[u8] = b"sluice\0";
