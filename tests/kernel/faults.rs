// SPDX-License-Identifier: GPL-2.0

//! A module that misbehaves on request, to show that the build and the rig notice.
//!
//! It is built in Sluice's place, with `ROOT=`. Write the name of a fault to
//! `/sys/kernel/debug/faults/plant`.

use core::hint::black_box;

use kernel::debugfs::{Dir, File};
use kernel::prelude::*;
use kernel::uaccess::UserSliceReader;
use kernel::{bindings, c_str, faux, fmt, new_mutex, pr_cont};
use pin_init::stack_pin_init;

module! {
    type: Faults,
    name: "sluice",
    description: "Faults for the tests of Sluice's build and rig",
    license: "GPL",
}

struct Faults {
    _files: [Pin<KBox<File<()>>>; 2],
}

impl kernel::Module for Faults {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let dir = Dir::new(c_str!("faults"));
        let plant = dir.write_callback_file(c_str!("plant"), (), &plant);
        let text = dir.read_callback_file(c_str!("text"), (), &text);
        Ok(Self { _files: [KBox::pin_init(plant, GFP_KERNEL)?, KBox::pin_init(text, GFP_KERNEL)?] })
    }
}

/// More than the page that a `seq_file` starts with.
fn text(_: &(), out: &mut fmt::Formatter<'_>) -> fmt::Result {
    (0..2000).try_for_each(|number| writeln!(out, "{number}"))
}

fn plant(_: &(), request: &mut UserSliceReader) -> Result {
    let mut name = KVec::new();
    name.resize(request.len(), 0, GFP_KERNEL)?;
    request.read_slice(&mut name)?;
    match name.trim_ascii() {
        b"print" => print(),
        b"warning" => warning(),
        b"panic" => panic!("planted panic {}", black_box(42)),
        b"use-after-free" => use_after_free(),
        b"inversion" => inversion(),
        b"leak" => leak(),
        _ => Err(EINVAL),
    }
}

fn print() -> Result {
    pr_info!("info {} %s", black_box(1));
    pr_cont!(" continued {}\n", black_box(2));
    pr_info!("{:x<1000}\n", "long ");
    let device = faux::Registration::new(c_str!("planted"), None)?;
    dev_err!(device.as_ref(), "error {}\n", black_box(3));
    Ok(())
}

/// Without its entry in the bug table this would be an oops.
fn warning() -> Result {
    // SAFETY: `WARN_ON` has no preconditions.
    unsafe { bindings::WARN_ON(true) };
    Ok(())
}

#[inline(never)]
fn use_after_free() -> Result {
    let value = KBox::new(1u64, GFP_KERNEL)?;
    let stale = black_box(&raw const *value);
    drop(value);
    // SAFETY: It is not safe: this is the fault.
    black_box(unsafe { stale.read_volatile() });
    Ok(())
}

fn inversion() -> Result {
    stack_pin_init!(let first = new_mutex!(()));
    stack_pin_init!(let second = new_mutex!(()));
    drop((first.lock(), second.lock()));
    drop((second.lock(), first.lock()));
    Ok(())
}

/// Several blocks, since a stale pointer on a stack hides one from kmemleak.
#[inline(never)]
fn leak() -> Result {
    for _ in 0..10 {
        core::mem::forget(KBox::new([1u8; 1000], GFP_KERNEL)?);
    }
    Ok(())
}
