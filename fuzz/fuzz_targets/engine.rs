// SPDX-License-Identifier: GPL-2.0

//! Any sequence of operations on a stream, with one allocation failing. What was accepted arrives
//! once and in order, and what waits stays bounded.

#![no_main]

#[allow(dead_code)]
#[path = "../../streams/tests/engine/script.rs"]
mod script;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&failure, steps)) = input.split_first() else { return };
    streams::sys::fail_allocation(usize::from(failure).checked_sub(1));
    script::play(&steps[..steps.len().min(256)]);
});
