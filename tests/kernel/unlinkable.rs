// SPDX-License-Identifier: GPL-2.0

//! A module that must not link.

use kernel::prelude::*;

module! {
    type: Unlinkable,
    name: "sluice",
    description: "Calls what a stock kernel does not export",
    license: "GPL",
}

struct Unlinkable;

extern "C" {
    fn tty_buffer_init();
}

impl kernel::Module for Unlinkable {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        build_assert!(core::hint::black_box(true));
        // SAFETY: This never runs.
        unsafe { tty_buffer_init() };
        Ok(Self)
    }
}
