// SPDX-License-Identifier: MIT

//! Safe access to Sluice's streams.

pub mod terminal;

pub use abi;
