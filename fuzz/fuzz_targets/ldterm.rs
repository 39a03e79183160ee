// SPDX-License-Identifier: GPL-2.0

//! `ldterm`, under any keys, faults, settings, reads, writes and failed allocations. Its queues
//! stay bounded, and `stty sane`, ^Q and ^C always bring the terminal back.

#![no_main]

#[allow(dead_code)]
#[path = "../../ldisc/tests/ldterm/bench.rs"]
mod bench;
#[path = "../../ldisc/tests/ldterm/script.rs"]
mod script;

libfuzzer_sys::fuzz_target!(|input: &[u8]| script::play(input));
