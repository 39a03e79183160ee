// SPDX-License-Identifier: GPL-2.0

//! Streams in the kernel: their lock, their sleepers, and the system calls on them.

mod file;
mod handle;
mod host;
mod ioctl;
mod loops;
mod messages;
mod mux;
mod passing;
mod registry;
mod request;
mod shared;
mod status;
mod subscribers;
mod tap;
pub mod user;

pub use file::{Device, FileHost, StreamFile};
pub use handle::{Handle, Locked, Watcher};
pub use host::{Access, Host, Presence};
pub use loops::{echo_device, pipe_device};
pub use mux::mux_device;
pub use registry::Registry;
pub use shared::{Description, Wiring};
