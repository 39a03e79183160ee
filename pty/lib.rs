// SPDX-License-Identifier: GPL-2.0

//! The pty pair: a stream on the owner's side, and a Linux tty on the other.
//!
//! A [`Line`] is the state of the wire between them, with what the terminal has sent. A
//! [`Backlog`] is what the owner has sent and the terminal has had no room for. Both are plain
//! data; `linux` gives them their locks and their two ends.

#![cfg_attr(kernel, no_std)]
#![deny(unsafe_code)]
#![deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod backlog;
mod line;
#[cfg(kernel)]
pub mod linux;
mod modem;
pub mod names;
mod output;
mod packet;

pub use backlog::{Backlog, Batch, Receiver, INPUT_LIMIT};
pub use line::{Call, Line, Role};
pub use modem::Modem;
pub use output::{Event, Next, Output, Placed, OUTPUT_LIMIT};
pub use packet::Packet;
