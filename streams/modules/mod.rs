// SPDX-License-Identifier: GPL-2.0

//! The general modules. `sluice.rs` lists those that can be pushed.

pub mod mesg;
pub mod relay;
