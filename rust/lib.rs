// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers for what the `kernel` crate lacks. All of the module's `unsafe` is here.

#![no_std]
#![deny(clippy::undocumented_unsafe_blocks, unsafe_op_in_unsafe_fn)]
#![deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used, clippy::panic)]

pub mod chrdev;
#[cfg(mini_uart)]
mod clk;
pub mod crc;
pub mod deferred;
pub mod file;
#[cfg(mini_uart)]
mod irq;
pub mod mem;
pub mod module;
pub mod mutex;
pub mod node;
pub mod param;
pub mod process;
pub mod quota;
#[cfg(mini_uart)]
pub mod serial;
pub mod spin;
mod timer;
pub mod tty;
pub mod user;
pub mod wait;

const __LOG_PREFIX: &[u8] = b"sluice\0";

/// The kernel's own bindings, and those of the C helpers in `helpers/`.
#[allow(clippy::all, dead_code, improper_ctypes, missing_docs, unreachable_pub, unused_imports)]
mod bindings {
    pub use kernel::bindings::*;
    use kernel::ffi;

    include!(env!("SLUICE_HELPERS"));

    extern "C" {
        pub static mut __this_module: module;
    }
}
