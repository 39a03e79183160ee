// SPDX-License-Identifier: GPL-2.0

//! STREAMS, after Ritchie's "A Stream Input-Output System".
//!
//! A [`Stream`] is a stack of [`Module`]s between a head, where processes read and write, and a
//! [`Driver`]. It is plain data that knows nothing of locks, sleeping or user memory, so it runs on
//! the host as well. `linux` gives it those.

#![cfg_attr(kernel, no_std)]
#![deny(unsafe_code)]
#![deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used, clippy::panic)]

pub mod arguments;
mod codec;
mod context;
mod driver;
mod errno;
pub mod head;
mod ioctl;
#[cfg(kernel)]
pub mod linux;
mod message;
mod module;
pub mod modules;
mod queue;
pub mod scan;
mod stream;
pub mod sys;
mod terminal;
mod wakeups;

pub use arguments::{Argument, Arguments};
pub use codec::*;
pub use context::Context;
pub use driver::{Bottom, Driver, Outcome, TtyState};
pub use errno::{Errno, Result};
pub use ioctl::{PendingIoctls, Request};
pub use message::{Block, BlockPool, Bytes, Direction, End, Flush, Kind, Lane, Message, Origin};
pub use module::{Definition, Event, Module, Needs, Open, Put, Refused, Waker};
pub use queue::{HIGH_WATER, LOW_WATER, Queue};
pub use stream::{Layer, RETRY_AFTER, Stream};
pub use terminal::{ReadSettings, ReadTiming, Terminal};
pub use wakeups::Wakeups;
