// SPDX-License-Identifier: GPL-2.0

//! Sluice: STREAMS for Linux ttys. This is the module's root, which registers its parts.

use kernel::prelude::*;

module! {
    type: Sluice,
    name: "sluice",
    description: "A stack of line disciplines, in the manner of STREAMS",
    license: "GPL",
}

struct Sluice;

impl kernel::Module for Sluice {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        pr_info!("loaded\n");
        Ok(Self)
    }
}
