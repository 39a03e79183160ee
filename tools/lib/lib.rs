// SPDX-License-Identifier: MIT

//! Safe access to Sluice's streams.

pub use abi;
