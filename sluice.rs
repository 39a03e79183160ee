// SPDX-License-Identifier: GPL-2.0

//! Sluice: STREAMS for Linux ttys. This is the module's root, which registers its parts.

use kernel::prelude::*;

module! {
    type: Sluice,
    name: "sluice",
    description: "A stack of line disciplines, in the manner of STREAMS",
    license: "GPL",
}

struct Sluice {
    _uart: Pin<KBox<rpi4_uart::linux::Registration>>,
}

impl kernel::Module for Sluice {
    fn init(module: &'static ThisModule) -> Result<Self> {
        pr_info!("loaded\n");
        Ok(Self { _uart: KBox::pin_init(rpi4_uart::linux::register(module), GFP_KERNEL)? })
    }
}
