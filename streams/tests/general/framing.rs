// SPDX-License-Identifier: GPL-2.0

//! `cobs`, `slip`, `crc16`, `crc32`, and what `Framed` does for any codec.

use abi::crc16::*;
use abi::frame::FRAME_MAX;
use abi::head::MAX_DATA;
use proptest::collection::vec;
use proptest::prelude::*;
use streams::modules::{cobs::COBS, crc16::CRC16, crc32::CRC32, slip::SLIP};
use streams::{Definition, Errno, Flush, Kind, Message};

use crate::port::{Cuts, Port, read};
use crate::{at_each_allocation, cuts};

type Stack = &'static [&'static Definition];

static STACKS: [Stack; 6] = [
    &[&COBS],
    &[&SLIP],
    &[&COBS, &CRC32],
    &[&SLIP, &CRC16],
    &[&SLIP, &COBS],
    &[&COBS, &CRC16, &CRC32],
];
/// Each framer, with its delimiter.
static FRAMERS: [(&Definition, u8); 2] = [(&COBS, 0), (&SLIP, 0xc0)];

/// A `$`, a length, the frame and a `;`.
const PACKET: &str = "packet:sync=24,length=1,trailer=3b";

/// Rich in the bytes that need stuffing, or in runs about as long as COBS can count.
pub fn frame() -> impl Strategy<Value = Vec<u8>> {
    let special = proptest::sample::select(&[0, 1, 0xc0, 0xdb, 0xdc, 0xdd, 0xff][..]);
    let run = (prop_oneof![252..257usize, 507..510usize], vec(special.clone(), 0..3));
    prop_oneof![
        vec(special, 1..60),
        vec(any::<u8>(), 1..300),
        run.prop_map(|(len, tail)| [vec![7; len], tail].concat()),
    ]
}

pub fn encode(stack: &[&'static Definition], frames: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut port = Port::new(stack);
    frames.iter().for_each(|frame| port.write(frame.as_ref()));
    port.sent()
}

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn frames_survive_any_split(
        stack in 0..STACKS.len(), frames in vec(frame(), 1..8), cuts in cuts(),
    ) {
        let wire = encode(STACKS[stack], &frames);
        prop_assert_eq!(Port::new(STACKS[stack]).receive(&wire, &cuts), frames);
    }

    #[test]
    fn a_failure_at_any_one_allocation_loses_nothing(
        stack in 0..STACKS.len(), frames in vec(frame(), 1..5), piece in 20..2000usize,
    ) {
        let wire = encode(STACKS[stack], &frames);
        at_each_allocation(|| Port::new(STACKS[stack]), |mut port| {
            frames.iter().for_each(|frame| port.write(frame));
            port.settle();
            assert_eq!(port.sent(), wire);
            assert_eq!(port.receive(&wire, &Cuts(vec![(piece, None)])), frames);
            assert_eq!(["sent", "received"].map(|it| port.counter(0, it)), [frames.len() as u64; 2]);
        });
    }

    #[test]
    fn garbage_is_read_and_counted_alike_however_it_is_split(
        stack in 0..STACKS.len(), garbage in vec(frame(), 1..8), cuts in cuts(),
    ) {
        let outcome = |cuts| {
            let mut port = Port::new(STACKS[stack]);
            let reads = port.receive(&garbage.concat(), cuts);
            let lowest = STACKS[stack].len() - 1;
            (reads, ["received", "corrupt", "empty", "dropped_bytes"].map(|it| port.counter(lowest, it)))
        };
        prop_assert_eq!(outcome(&cuts), outcome(&Cuts::none()));
    }

    #[test]
    fn garbage_costs_at_most_the_frame_that_it_runs_into(
        framer in 0..2usize, garbage in frame(), frames in vec(frame(), 2..5), cuts in cuts(),
    ) {
        let stack = [FRAMERS[framer].0, &CRC32];
        let wire = [garbage, encode(&stack, &frames)].concat();
        let reads = Port::new(&stack).receive(&wire, &cuts);
        // SLIP starts each frame with a delimiter, so it loses none.
        prop_assert!(reads == frames || (stack[0].name == "cobs" && reads == frames[1..]));
    }

    #[test]
    fn a_false_start_loses_none_of_the_frames_inside_it(
        frames in vec(("[a-z]{1,9}", 0..30u8), 1..12), cuts in cuts(),
    ) {
        let mut wire: Vec<_> = frames.iter().flat_map(|(frame, len)| {
            [&[b'$', *len, b'$', frame.len() as u8], frame.as_bytes(), b";"].concat()
        }).collect();
        let starts = (0..wire.len()).filter(|&at| wire[at] == b'$').step_by(2).collect::<Vec<_>>();
        wire.extend([0; 33]);
        for at in starts {
            wire[at + 1] += u8::from(wire[at + 2 + usize::from(wire[at + 1])] == b';');
        }
        let mut port = Port::with(PACKET);
        let reads = port.receive_at_once(&wire, &cuts);
        prop_assert!(reads.iter().eq(frames.iter().map(|(frame, _)| frame.as_bytes())));
        let count = frames.len() as u64;
        prop_assert_eq!(["corrupt", "dropped_bytes"].map(|it| port.counter(0, it)), [count, 2 * count + 33]);
    }

    #[test]
    fn a_flipped_bit_loses_its_frame_and_is_counted(
        framer in 0..2usize, frame in frame(), bit in any::<proptest::sample::Index>(),
    ) {
        let (framer, delimiter) = FRAMERS[framer];
        let stack = [framer, &CRC32];
        let mut wire = encode(&stack, &[frame]);
        let bit = bit.index(wire.len() * 8);
        wire[bit / 8] ^= 1 << (bit % 8);
        wire.push(delimiter);
        wire.extend(encode(&stack, &["next"]));
        let mut port = Port::new(&stack);
        let reads = port.receive(&wire, &Cuts::none());
        // A COBS delimiter that becomes 1 after a full run is an empty last block: the same frame.
        prop_assume!(!(reads.len() == 2 && bit % 8 == 0 && wire[bit / 8] == 1));
        prop_assert_eq!(reads, [b"next"]);
        prop_assert!(port.counter(0, "corrupt") + port.counter(1, "corrupt") > 0);
    }

    #[test]
    fn cobs_agrees_with_the_cobs_crate(frame in frame()) {
        let ours = encode(&[&COBS], &[&frame]);
        prop_assert_eq!(&cobs::decode_vec(&ours[..ours.len() - 1]).unwrap(), &frame);
        let theirs = [cobs::encode_vec(&frame), vec![0]].concat();
        prop_assert_eq!(Port::new(&[&COBS]).receive(&theirs, &Cuts::none()), [frame]);
    }

    #[test]
    fn crc16_agrees_with_the_crc_crate(frame in frame()) {
        for (variant, algorithm) in [
            (CRC16_MODBUS, &crc::CRC_16_MODBUS),
            (CRC16_CCITT, &crc::CRC_16_IBM_3740),
            (CRC16_KERMIT, &crc::CRC_16_KERMIT),
            (CRC16_XMODEM, &crc::CRC_16_XMODEM),
            (CRC16_X25, &crc::CRC_16_IBM_SDLC),
        ] {
            let mut port = Port::new(&[&CRC16]);
            port.ioctl(CRC16_SET_VARIANT, variant).unwrap();
            port.write(&frame);
            let sum = crc::Crc::<u16>::new(algorithm).checksum(&frame);
            let sum = if algorithm.refout { sum.to_le_bytes() } else { sum.to_be_bytes() };
            prop_assert_eq!(port.sent(), [&frame[..], &sum].concat());
        }
    }
}

#[test]
fn the_wire_is_as_the_specifications_have_it() {
    assert_eq!(encode(&[&COBS], &[b"\x11\x22\x00\x33"]), b"\x03\x11\x22\x02\x33\x00");
    assert_eq!(encode(&[&COBS], &[[1; 254]]), [&[0xff][..], &[1; 254], &[0]].concat());
    assert_eq!(encode(&[&SLIP], &[b"a\xc0\xdb"]), b"\xc0a\xdb\xdc\xdb\xdd\xc0");
    assert_eq!(encode(&[&CRC32], &["123456789"]), b"123456789\x26\x39\xf4\xcb");
}

#[test]
fn an_unknown_variant_changes_nothing() {
    let mut port = Port::new(&[&CRC16]);
    port.ioctl(CRC16_SET_VARIANT, CRC16_X25).unwrap();
    assert_eq!(port.ioctl(CRC16_SET_VARIANT, CRC16_X25 + 1), Err(Errno::INVAL));
    assert_eq!(port.ioctl(CRC16_GET_VARIANT, 0), Ok(Some(CRC16_X25)));
}

#[test]
fn the_longest_write_passes_whatever_its_bytes() {
    for stack in &STACKS {
        for byte in [0, 1, 0xc0] {
            let frame = vec![byte; MAX_DATA];
            let wire = encode(stack, &[&frame]);
            assert!(Port::new(stack).receive(&wire, &Cuts(vec![(4095, None)])) == [frame]);
        }
    }
}

#[test]
fn a_frame_past_the_limit_is_dropped_once_and_the_next_arrives() {
    let limit = FRAME_MAX as usize;
    for cuts in [Cuts::none(), Cuts(vec![(1000, None)])] {
        for (len, too_long) in [(limit, 0), (limit + 1, 1), (10 * limit, 1)] {
            let mut port = Port::new(&[&SLIP]);
            let reads = port.receive(&[&vec![b'x'; len][..], b"\xc0next\xc0"].concat(), &cuts);
            assert_eq!(reads.len() as u64, 2 - too_long);
            assert_eq!(reads.last().unwrap(), b"next");
            assert_eq!(port.counter(0, "too_long"), too_long);
            assert_eq!(port.counter(0, "dropped_bytes"), too_long * len as u64);
        }
    }
}

#[test]
fn a_frame_past_the_limit_is_not_sent() {
    // `slip` doubles it.
    let mut port = Port::new(&[&COBS, &SLIP]);
    port.write(&[0xc0; MAX_DATA]);
    assert_eq!((port.sent().len(), port.counter(1, "too_long")), (0, 1));
}

#[test]
fn each_budget_decodes_some_frames_and_not_all() {
    // In the second, each frame lies behind a false start.
    for (module, unit) in [("cobs", &b"\x02x\0"[..]), (PACKET, b"$\xfd$\x01x;")] {
        let mut port = Port::with(module);
        let wire = [unit.repeat(5000), vec![0; 256]].concat();
        port.stream.renew();
        port.stream.receive(Message::with(Kind::Data, &wire).unwrap());
        let mut received = 0;
        while received < 5000 {
            port.stream.renew();
            port.stream.run();
            let before = std::mem::replace(&mut received, port.counter(0, "received"));
            assert!((1..=1000).contains(&(received - before)), "{before} to {received}");
            while !port.stream.head().inbox.is_empty() {
                assert_eq!(read(&mut port.stream), b"x");
            }
        }
    }
}

#[test]
fn a_control_part_passes_unchanged() {
    for module in ["cobs", "slip", "crc16", "delim", "hdlc", "check", PACKET] {
        let mut port = Port::with(module);
        port.write(b"data");
        let wire = [&b"ctl"[..], &port.sent()].concat();
        let kind = Kind::Proto { control: 3, data: true, urgent: false };
        port.stream.receive(Message::with(kind, &wire).unwrap());
        port.stream.consume(Some(3), None);
        assert_eq!(port.reads(), [b"data"]);
    }
}

#[test]
fn a_reader_that_is_far_behind_loses_nothing() {
    let frames: Vec<_> = (0..40_000u32).map(|number| number.to_le_bytes()).collect();
    let wire = encode(&[&COBS, &CRC32], &frames);
    assert!(Port::new(&[&COBS, &CRC32]).receive(&wire, &Cuts(vec![(50_000, None)])) == frames);
}

#[test]
fn a_fault_on_the_line_loses_its_frame() {
    for fault in [Kind::RxError { framing: false }, Kind::Break] {
        let mut port = Port::new(&[&SLIP]);
        port.arrive(b"ab");
        assert!(port.stream.input_fault(fault, b'c'));
        port.stream.run();
        port.arrive(b"d\xc0next\xc0");
        assert_eq!(port.reads(), [b"next"]);
        assert_eq!(port.counter(0, "garbled"), 1);
    }
}

#[test]
fn an_empty_frame_is_not_taken_for_the_end_of_the_file() {
    let mut port = Port::new(&[&COBS, &CRC32]);
    port.arrive(b"\0\0\x01\0\x01\x01\x01\x01\x01\0");
    assert!(port.reads().is_empty());
    assert_eq!([port.counter(0, "empty"), port.counter(1, "empty")], [1, 1]);
}

#[test]
fn a_flush_drops_half_a_frame_and_a_pop_hands_it_on() {
    let mut port = Port::new(&[&SLIP]);
    port.arrive(b"stale");
    port.stream.discard(Flush::READ);
    port.arrive(b"fresh\xc0ha\xdb");
    assert_eq!(port.counter(0, "unfinished"), 1);
    port.stream.remove(0).unwrap();
    assert_eq!(port.reads(), [&b"fresh"[..], b"ha\xdb"]);
}
