// SPDX-License-Identifier: GPL-2.0

//! Frames that are checked in place on their way to the head, with no message.

use proptest::collection::vec;
use proptest::prelude::*;
use streams::HIGH_WATER;
use streams::modules::{cobs::COBS, crc16::CRC16, crc32::CRC32, relay::RELAY};
use streams::sys::fail_allocation;

use crate::cuts;
use crate::framing::{encode, frame};
use crate::port::{Cuts, Port, read};

const COUNTERS: [&str; 4] = ["received", "corrupt", "empty", "dropped_bytes"];

proptest! {
    #![proptest_config(crate::seeded(300))]

    /// A relay takes only messages.
    #[test]
    fn they_are_read_and_counted_as_messages_are(
        frames in vec((frame(), 0..4usize), 1..12), cuts in cuts(),
    ) {
        // Some lack one checksum or both, and some are nothing else.
        let checks = [&COBS, &CRC16, &CRC32];
        let wire: Vec<_> = frames.iter().flat_map(|(frame, depth)| match depth {
            0 => encode(&checks[..2], &[[0; 4]]),
            _ => encode(&checks[..*depth], &[frame]),
        }).collect();
        let outcome = |stack: &[_], cuts: &Cuts| {
            let mut port = Port::new(stack);
            let reads = port.receive(&wire, cuts);
            (reads, [0, 1].map(|at| COUNTERS.map(|name| port.counter(at, name))))
        };
        let by_messages = outcome(&[&COBS, &RELAY, &CRC16, &CRC32], &Cuts::none());
        prop_assert_eq!(outcome(&checks, &cuts), by_messages);
    }
}

#[test]
fn a_batch_allocates_for_the_head_and_not_for_each_frame() {
    let wire = encode(&[&COBS, &CRC32], &[b"frame"; 150]);
    let mut port = Port::new(&[&COBS, &CRC32]);
    fail_allocation(Some(1000));
    port.arrive(&wire);
    let allocations = 1000 - fail_allocation(None).unwrap();
    assert!(allocations < 30, "{allocations}");
    assert_eq!(port.reads(), [b"frame"; 150]);
}

#[test]
fn they_stop_at_the_heads_water_mark_and_pass_none_that_wait_there() {
    let frames: Vec<_> = (0..400u32).map(|it| it.to_le_bytes().repeat(50)).collect();
    let mut port = Port::new(&[&COBS, &CRC32]);
    let (wire, mut reads) = (encode(&[&COBS, &CRC32], &frames), Vec::new());
    let mut rest = &wire[..];
    while reads.len() < frames.len() {
        let taken = port.stream.input(&rest[..rest.len().min(2000)]);
        // A message counts for eight bytes more.
        assert!(port.stream.head().inbox.messages() <= HIGH_WATER / 208 + 1);
        // The modules do not run after a read, so what waits is still queued when more comes.
        match taken {
            0 if port.stream.head().inbox.is_empty() => port.stream.run(),
            0 => reads.push(read(&mut port.stream)),
            _ => port.stream.run(),
        }
        rest = &rest[taken..];
    }
    assert!(reads == frames);
}

#[test]
fn a_bad_frame_leaves_no_block_behind() {
    let (good, bad) = (encode(&[&COBS, &CRC32], &[[1; 100]]), encode(&[&COBS], &[[7; 4000]]));
    let mut port = Port::new(&[&COBS, &CRC32]);
    fail_allocation(Some(1000));
    for _ in 0..100 {
        port.arrive(&good);
        bad.chunks(2010).for_each(|piece| port.arrive(piece));
    }
    let allocations = 1000 - fail_allocation(None).unwrap();
    assert!(allocations < 50, "{allocations}");
    assert_eq!(port.reads(), [[1; 100]; 100]);
}
