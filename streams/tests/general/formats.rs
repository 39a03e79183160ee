// SPDX-License-Identifier: GPL-2.0

//! `delim`, `hdlc`, `check` and `packet`, with arguments that no protocol has.

use proptest::collection::vec;
use proptest::prelude::*;
use streams::sys::now;
use streams::{Kind, Message};

use crate::cuts;
use crate::port::{Cuts, Port};

const MILLISECOND: u64 = 1_000_000;

fn wire(text: &str, frame: impl AsRef<[u8]>) -> Vec<u8> {
    let mut port = Port::with(text);
    port.write(frame.as_ref());
    port.sent()
}

fn reads(text: &str, wire: impl AsRef<[u8]>) -> Vec<String> {
    let reads = |cuts| Port::with(text).receive_at_once(wire.as_ref(), &cuts);
    assert_eq!(reads(Cuts::none()), reads(Cuts(vec![(1, None)])));
    reads(Cuts::none()).iter().map(|frame| frame.escape_ascii().to_string()).collect()
}

const ROUND_TRIPS: [&str; 9] = [
    "hdlc",
    "hdlc:flag=c0,escape=db,map=000a0001,sum=crc-32",
    "delim:start=0102030405060708,end=f1f2f3f4f5f6f7f8",
    "packet",
    "packet:sync=aa55,length=2,length-width=3,length-order=little,sum=fletcher16,trailer=0d",
    "packet:sync=7e,length=1,length-width=2,sum=crc-12/umts,from=1,escape=7d",
    "packet:sync=01,length=1,max=100,sum=sum32,sync=02,length=1,length-width=2,sum=crc-5/usb",
    "packet:length=0,length-width=4,sum=crc-24,hex=yes",
    "cobs check:sum=crc-31/philips,order=little",
];

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn payloads_come_back(
        text in proptest::sample::select(&ROUND_TRIPS[..]),
        frames in vec(vec(any::<u8>(), 1..400), 1..6), cuts in cuts(),
    ) {
        let wire: Vec<_> = frames.iter().flat_map(|frame| wire(text, frame)).collect();
        prop_assert_eq!(Port::with(text).receive_at_once(&wire, &cuts), frames);
    }

    #[test]
    fn any_crc_agrees_with_the_crc_crate(
        width in 1..=32u8, bits in any::<[u32; 3]>(), refin: bool, refout: bool,
        frame in vec(any::<u8>(), 1..99),
    ) {
        let [poly, init, xorout] = bits.map(|bits| bits >> (32 - width));
        let (poly, check, residue) = (poly | 1, 0, 0);
        let algorithm = crc::Algorithm { width, poly, init, refin, refout, xorout, check, residue };
        let sum = crc::Crc::<u32>::new(Box::leak(Box::new(algorithm))).checksum(&frame).to_be_bytes();
        let text = format!("check:width={width},poly={poly:x},init={init:x},refin={refin},refout={refout},xorout={xorout:x},order=big");
        prop_assert_eq!(&wire(&text, &frame)[frame.len()..], &sum[4 - usize::from(width.div_ceil(8))..]);
    }

    /// Each long frame's checksum is worked out from the states that the false ones before it left.
    #[test]
    fn a_long_frame_is_found_inside_false_ones(
        sum in proptest::sample::select(&["crc-32", "crc-24q", "crc-17/can-fd", "sum16", "fletcher8", "fletcher16", "sum32,init=12345678"][..]),
        frames in vec((vec(0..0xaau8, 100..600), vec(100..700u16, 0..4)), 1..5), cuts in cuts(),
    ) {
        let text = format!("packet:sync=aa,length=1,length-width=2,sum={sum},from=1,trailer=ffffff");
        let mut bytes = Vec::new();
        for (frame, false_lengths) in &frames {
            false_lengths.iter().for_each(|len| bytes.extend([0xaa, (len >> 8) as u8, *len as u8]));
            bytes.extend(wire(&text, frame));
        }
        // Without a trailer the false ones get as far as their checksums.
        let found = Port::with(&text.replace("trailer=ffffff", "after=3")).receive_at_once(&bytes, &cuts);
        prop_assert!(found.iter().map(|it| &it[..it.len() - 3]).eq(frames.iter().map(|it| &it.0[..])));
    }
}

#[test]
fn sums_are_as_their_definitions_have_them() {
    for (text, frame, sum) in [
        ("check", "123456789", &b"\x26\x39\xf4\xcb"[..]),
        ("check:sum=CRC16_MODBUS,order=big", "123456789", b"\x4b\x37"),
        ("check:sum=crc-16/arc,hex=yes", "123456789", b"BB3D"),
        ("check:sum=crc-16/modbus,width=16,poly=8005,hex=true", "123456789", b"4B37"),
        ("check:sum=fletcher16", "abcde", b"\xf0\xc8"),
        ("check:sum=sum16,order=little", "~~~", b"\x7a\x01"),
        ("check:sum=lrc", "\x01\x02", b"\xfd"),
        ("check:sum=xor,from=1,skip=1,hex=yes", "$PUBX,00*", b"33"),
        ("check:sum=lrc,hex=all", "010304010001", b"F6"),
    ] {
        assert_eq!(wire(text, frame), [frame.as_bytes(), sum].concat(), "{text}");
    }
    assert_eq!(reads("delim check:sum=xor,hex=yes,payload=no", "K4b\nK4c\n"), ["K4b"]);
}

#[test]
fn a_line_ends_in_cr_lf_or_both() {
    assert_eq!(reads("delim", "a\rb\nc\r\n\r\nd\r"), ["a", "b", "c", "d"]);
    assert_eq!(reads("lines", "a\r\nb\n\r\nc\r"), [r"a\r\n", r"b\n", r"\r\n", r"c\r"]);
    assert_eq!(
        [wire("delim", "a"), wire("delim", "a\n"), wire("lines", "a")],
        [&b"a\r\n"[..], b"a\r\n", b"a"]
    );
}

#[test]
fn only_the_first_bare_cr_waits_for_an_lf() {
    let mut port = Port::with("lines");
    port.arrive(b"a\r");
    port.pass(199 * MILLISECOND);
    assert!(port.reads().is_empty());
    port.pass(MILLISECOND);
    port.arrive(b"b\r");
    assert_eq!(port.stream.head().inbox.readable(), 4);
}

#[test]
fn a_start_drops_noise_and_an_unfinished_frame() {
    let text = "delim:start=3c3c,end=3e3e,max=5";
    assert_eq!(reads(text, "x><<<a>b>>y<<cut<<c>><<toolong>><<12345>>"), ["<a>b", "c", "12345"]);
    assert_eq!(reads(&format!("{text},payload=no"), "x<<a>>"), ["<<a>>"]);
    assert_eq!(reads("delim:end=0d0a,max=3", "toolong\r\nabc\r\n"), ["abc"]);
}

#[test]
fn what_would_be_read_as_something_else_is_not_sent() {
    for (text, frame, counter) in [
        ("delim:end=3b", "a;b", "corrupt"),
        ("delim:end=3b3b", "a;", "corrupt"),
        ("delim:max=2", "abc", "too_long"),
        ("packet:sync=aa,size=4", "ab", "corrupt"),
        ("packet:length=0", &"x".repeat(256), "corrupt"),
        ("packet:max=9", "12345678", "too_long"),
        ("nmea:payload", "GP*GGA", "corrupt"),
    ] {
        let mut port = Port::with(text);
        port.write(frame.as_bytes());
        assert_eq!((port.sent(), port.counter(0, counter)), (vec![], 1), "{text}");
        let errno =
            if counter == "corrupt" { streams::Errno::INVAL } else { streams::Errno::RANGE };
        assert_eq!(port.confirm(), Err(errno), "{text}");
    }
}

#[test]
fn hdlc_follows_rfc_1662() {
    assert_eq!(
        wire("hdlc:map=00020000", b"\x7e\x7d\x11\x13"),
        b"\x7e\x7d\x5e\x7d\x5d\x7d\x31\x13\x7e"
    );
    // A flagged control character is removed, any byte may be escaped, and 7d 7e aborts.
    assert_eq!(reads("hdlc:map=00020000", b"~a\x11}\x11B~abort}~c~"), ["ab", "c"]);
}

#[test]
fn a_masked_length_keeps_its_other_bits() {
    let text = "packet:sync=aa,length=1,length-width=2,length-mask=0ff0,adjust=-1";
    assert_eq!(wire(text, b"\xf0\x05ab"), b"\xaa\xf0\x65ab");
    assert_eq!(reads(text, b"\xaa\xf0\x65ab"), [r"\xf0eab"]);
}

const FALSE_HEADER: &[u8] = b"\xb5\x62\x01\x07\x00\x20";
const GOOD: &[u8] = b"\xb5\x62\x05\x01\x02\x00\x06\x8a\x98\xc1";

fn times(port: &mut Port) -> Vec<u64> {
    port.stream
        .head()
        .inbox
        .frames(usize::MAX, usize::MAX, |all| all.iter().map(|it| it.time).collect())
}

#[test]
fn frames_behind_a_false_header_come_after_a_pause_with_their_own_times() {
    let mut port = Port::with("gnss");
    let mut wanted = Vec::new();
    for piece in [FALSE_HEADER, &GOOD[..1], &GOOD[1..], FALSE_HEADER, GOOD] {
        port.pass(10 * MILLISECOND);
        wanted.extend((piece.starts_with(&GOOD[..1]) && piece != FALSE_HEADER).then(now));
        port.arrive(piece);
    }
    port.pass(199 * MILLISECOND);
    assert!(times(&mut port).is_empty());
    port.pass(MILLISECOND);
    assert_eq!(times(&mut port), wanted);
    assert_eq!((port.reads(), port.counter(0, "unfinished")), (vec![GOOD.to_vec(); 2], 2));
}

#[test]
fn on_a_line_that_never_pauses_they_come_when_the_header_is_old() {
    let mut port = Port::with("gnss");
    port.arrive(FALSE_HEADER);
    for _ in 0..22 {
        assert!(times(&mut port).is_empty());
        port.arrive(GOOD);
        port.pass(100 * MILLISECOND);
    }
    assert_eq!(port.reads().len(), 22);
}

#[test]
fn a_slow_frame_is_not_given_up() {
    let mut port = Port::with("gnss");
    port.pass(MILLISECOND);
    let start = now();
    for byte in GOOD {
        port.arrive(&[*byte]);
        port.pass(60_000 * MILLISECOND);
    }
    assert_eq!((times(&mut port), port.stream.deadline()), (vec![start], None));
}

#[test]
fn a_fault_or_a_hangup_loses_none_of_them() {
    for kind in [Kind::RxError { framing: false }, Kind::Break, Kind::Hangup] {
        let mut port = Port::with("gnss");
        port.arrive(&[FALSE_HEADER, GOOD, GOOD, &GOOD[..5]].concat());
        port.stream.receive(Message::new(kind).unwrap());
        assert_eq!(port.stream.head().inbox.readable(), 2 * GOOD.len());
    }
}

#[test]
fn they_wait_for_a_reader_who_is_far_behind() {
    let wire = [GOOD.repeat(3600), FALSE_HEADER.into(), GOOD.repeat(800)].concat();
    let mut port = Port::with("gnss");
    assert_eq!(port.receive_at_once(&wire, &Cuts(vec![(2000, None)])).len(), 4400);
}

#[test]
fn a_start_that_is_also_the_end_gets_back_in_step() {
    assert_eq!(reads("delim:start=7e,end=7e", "a~~b~~c~"), ["b", "c"]);
}

#[test]
fn a_frame_that_starts_as_one_grows_too_long_is_kept() {
    assert_eq!(reads("delim:start=41424344,end=0a,max=4", "ABCDxxxxABCDok\n"), ["ok"]);
}

#[test]
fn a_hangup_makes_no_frame_of_half_a_frame() {
    let mut port = Port::with("packet");
    port.arrive(b"\0\x0a\0\x01A");
    port.stream.receive(Message::new(Kind::Hangup).unwrap());
    assert_eq!((port.reads().len(), port.counter(0, "dropped_bytes")), (0, 5));
}

#[test]
fn a_format_that_waits_in_vain_gives_way_to_the_next() {
    let text = "packet:sync=aa,size=20,sum=sum8,sync=aa,size=4,sum=sum8";
    assert_eq!(reads(text, b"\xaa\x01\x02\xad"), [r"\x01\x02"]);
}

#[test]
fn new_arguments_find_a_frame_among_what_is_held() {
    let mut port = Port::with("packet:sync=aa,length=1");
    assert!(port.receive(b"\xaa\xff\xbb\x01A", &Cuts::none()).is_empty());
    let text = b"sync=aa,length=1,sync=bb,length=1";
    port.stream.set_arguments(0, &mut streams::Arguments::new(text)).unwrap();
    port.settle();
    assert_eq!(port.reads(), [b"A"]);
}

#[test]
fn false_headers_on_a_slow_line_are_not_searched_again_for_each_piece() {
    let mut port = Port::with("ubx");
    let mut searches = 0;
    for _ in 0..1000 {
        port.stream.renew();
        port.stream.input(&b"\xb5\x62\x23".repeat(5));
        searches += usize::from(port.stream.is_spent());
        for step in 0..99 {
            port.stream.renew();
            port.stream.run();
            if step == 0 {
                streams::sys::advance(16 * MILLISECOND);
                port.stream.tick();
                port.stream.run();
                searches += usize::from(port.stream.is_spent());
            }
        }
    }
    assert!((1..=80).contains(&searches), "{searches} in 16 seconds");
}
