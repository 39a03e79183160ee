// SPDX-License-Identifier: GPL-2.0

//! The general modules on the engine, with a clock and an allocator that the tests control.

mod arguments;
mod formats;
mod framing;
mod gap;
mod in_place;
mod mesg;
mod modbus;
mod named;
mod port;
mod tap;
mod upper;
mod user;

use port::Cuts;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use streams::sys::fail_allocation;

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1984), failure_persistence: None, ..Config::default() }
}

fn cuts() -> impl Strategy<Value = Cuts> {
    proptest::collection::vec(any::<u8>(), 1..8).prop_map(|seed| Cuts::of(&seed))
}

/// Runs `test` on a new `subject` once for each allocation that it makes, and fails that one.
fn at_each_allocation<T>(subject: impl Fn() -> T, test: impl Fn(T)) {
    for failure in 0.. {
        let subject = subject();
        fail_allocation(Some(failure));
        test(subject);
        if fail_allocation(None).is_some() {
            return assert!(failure > 0, "nothing was allocated");
        }
    }
}
