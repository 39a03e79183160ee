// SPDX-License-Identifier: GPL-2.0

//! `relay`: passes everything.

use crate::sys::boxed;
use crate::{Definition, Module};

/// The module.
pub static RELAY: Definition = Definition::new("relay", || Ok(boxed(Relay)?));

struct Relay;

impl Module for Relay {}
