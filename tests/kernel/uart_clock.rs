// SPDX-License-Identifier: GPL-2.0

//! The mini-UART driver, with a way to change its clock: nothing in user space can.
//!
//! It is built in Sluice's place, with `ROOT=`. Write a rate in Hz to
//! `/sys/kernel/debug/core-clock/rate`.

use core::ptr::{null, null_mut};

use kernel::debugfs::{Dir, File};
use kernel::prelude::*;
use kernel::uaccess::UserSliceReader;
use kernel::{bindings, c_str, error::to_result};

module! {
    type: UartWithClock,
    name: "sluice",
    description: "The mini-UART driver and a control for its clock, for tests",
    license: "GPL",
}

struct UartWithClock {
    _uart: Pin<KBox<rpi4_uart::linux::Registration>>,
    _rate: Pin<KBox<File<()>>>,
}

impl kernel::Module for UartWithClock {
    fn init(module: &'static ThisModule) -> Result<Self> {
        let dir = Dir::new(c_str!("core-clock"));
        let rate = dir.write_callback_file(c_str!("rate"), (), &set_rate);
        Ok(Self {
            _uart: KBox::pin_init(rpi4_uart::linux::register(module), GFP_KERNEL)?,
            _rate: KBox::pin_init(rate, GFP_KERNEL)?,
        })
    }
}

fn set_rate(_: &(), request: &mut UserSliceReader) -> Result {
    let mut text = KVec::new();
    text.resize(request.len(), 0, GFP_KERNEL)?;
    request.read_slice(&mut text)?;
    let rate = core::str::from_utf8(&text)?.trim().parse().map_err(|_| EINVAL)?;
    let auxiliaries = c_str!("brcm,bcm2835-aux").as_char_ptr();
    // SAFETY: The node and its clock exist on the only board that this runs on.
    to_result(unsafe {
        let clock = bindings::of_clk_get(
            bindings::of_find_compatible_node(null_mut(), null(), auxiliaries),
            0,
        );
        let result = bindings::clk_set_rate(clock, rate);
        bindings::clk_put(clock);
        result
    })
}
