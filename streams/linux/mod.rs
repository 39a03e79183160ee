// SPDX-License-Identifier: GPL-2.0

//! Streams in the kernel: their lock, their sleepers, and the system calls on them.

mod file;
mod frames;
mod handle;
mod host;
mod ioctl;
mod link;
mod locked;
mod loops;
mod messages;
mod module_text;
mod passing;
mod registry;
mod request;
mod shared;
mod status;
mod subscribers;
mod typing;
pub mod user;

pub use handle::{Description, Handle};
pub use host::{Access, Host, Presence};
pub use link::*;
pub use locked::{HeadLock, Locked, LockedTty, Watcher};
pub use loops::{echo_device, pipe_device};
pub use registry::{Catalog, IoctlHandler, Registry};
pub use typing::{TtyUse, Typist};
