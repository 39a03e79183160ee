// SPDX-License-Identifier: GPL-2.0

//! Many frames in one call, and when each began to arrive.

use std::time::Duration;

use abi::Plain;
use abi::frame::*;
use guest::head::{ioctl_on, pipe, sluice_pty};
use guest::*;
use rustix::time::{ClockId, clock_gettime};
use sluice::{Frames, Message, Stream};

use crate::{examples, port};

fn now() -> Duration {
    clock_gettime(ClockId::Monotonic).try_into().unwrap()
}

fn take(stream: &Stream, frames: &mut Frames) -> Vec<String> {
    stream.read_frames(frames).unwrap();
    let shown = |it: sluice::Frame<'_>| {
        format!("{}{}", it.data.escape_ascii(), if it.is_cut { "+" } else { "" })
    };
    frames.iter().map(shown).collect()
}

#[test]
fn a_line_that_the_eof_key_ends_does_not_shift_those_behind_it() {
    let (stream, keyboard) = sluice_pty();
    send(&keyboard, "one\ntwo\x04three\nfour\n");
    let mut frames = Frames::default();
    assert_eq!(take(&stream, &mut frames), ["one\\n", "two"]);
    assert_eq!(take(&stream, &mut frames), ["three\\n", "four\\n"]);
}

#[test]
fn a_frame_has_the_time_of_its_first_byte_even_behind_a_false_header() {
    // Its owner's write runs the discipline itself.
    let (stream, wire) = sluice_pty();
    stream.pop().unwrap();
    ["gnss:timeout=60000", "relay"].iter().for_each(|module| stream.push(module).unwrap());
    send(&wire, b"\xb5\x62\x01\x07\x00\x01");
    let mut spans = Vec::new();
    for frame in examples("ubx") {
        let before = now();
        send(&wire, &frame[..1]);
        spans.push((before..now(), frame.clone()));
        send(&wire, &frame[1..]);
    }
    expect_nothing(&stream);
    send(&wire, [0; 256]);
    let mut frames = Frames::default();
    assert_eq!(stream.read_frames(&mut frames).unwrap(), spans.len());
    for (frame, (span, data)) in frames.iter().zip(spans) {
        assert!(frame.data == data && span.contains(&frame.arrival.unwrap()), "{frame:?} {span:?}");
    }
}

#[test]
fn the_time_passes_up_through_the_older_modules() {
    for modules in [["cobs", "crc32"], ["gap", "crc16"]] {
        let ((near, far), mut frames) = (pipe(), Frames::default());
        modules
            .iter()
            .for_each(|module| [&near, &far].iter().for_each(|end| end.push(module).unwrap()));
        let before = now();
        send(&far, "frame");
        let after = now();
        assert_eq!(take(&near, &mut frames), ["frame"]);
        assert!((before..after).contains(&frames.iter().next().unwrap().arrival.unwrap()));
    }
}

#[test]
fn frames_behind_a_false_header_come_with_no_more_input() {
    let ((stream, wire), frame) = (port(&["gnss"]), &examples("nmea")[0]);
    send(&wire, [b"\xb5\x62\x01\x07\x00\x20", &frame[..], b"\xd3\x03\xff", frame].concat());
    (0..2).for_each(|_| assert_bytes(read_once(&stream, 999), frame));
}

#[test]
fn a_call_takes_whole_frames_while_they_fit() {
    let (near, far) = pipe();
    near.push("delim").unwrap();
    send(&far, "a\nbb\nc\ndddd\neeeeeee\nf\n");
    let mut frames = Frames::with_capacity(2, 4);
    for wanted in [&["a", "bb"][..], &["c"], &["dddd"], &["eeee+"], &["eee", "f"]] {
        assert_eq!(take(&near, &mut frames), wanted);
    }
    near.set_nonblocking(true).unwrap();
    assert_errno(near.read_frames(&mut frames), Errno::AGAIN);
    send(&far, "x\n".repeat(MAX_FRAMES + 5));
    drop(far);
    let counts = [(); 3].map(|()| near.read_frames(&mut Frames::default()).unwrap());
    assert_eq!(counts, [MAX_FRAMES, 5, 0]);
}

#[test]
fn it_waits_for_the_first_and_knows_other_messages() {
    let (near, far) = pipe();
    let reader = near.try_clone().unwrap();
    let reading = blocked(move || take(&reader, &mut Frames::default()));
    send(&far, "plain");
    assert_eq!(reading.finish(), ["plain"]);
    far.putmsg(&Message::data("")).unwrap();
    far.put_marked(b"marked", 0).unwrap();
    far.putmsg(&Message::control("c")).unwrap();
    let mut frames = Frames::default();
    assert_eq!([(); 2].map(|()| take(&near, &mut frames).concat()), ["", "marked"]);
    assert_eq!(frames.iter().next().unwrap().arrival, None);
    assert_errno(near.read_frames(&mut frames), Errno::BADMSG);
}

#[test]
fn a_bad_address_costs_no_frame() {
    let ((near, far), mut room) = (pipe(), [0u64; 8]);
    send(&far, "kept");
    let address = room.as_mut_ptr() as u64;
    let good =
        ReadFrames { buffer: address + 32, frames: address, size: 32, count: 2, ..Plain::ZERO };
    for (mut asked, errno) in [
        (ReadFrames { buffer: 8, ..good }, Errno::FAULT),
        (ReadFrames { frames: u64::MAX, ..good }, Errno::FAULT),
        (ReadFrames { count: 0, ..good }, Errno::INVAL),
        (ReadFrames { size: 0, ..good }, Errno::INVAL),
        (ReadFrames { reserved: 1, ..good }, Errno::INVAL),
    ] {
        assert_errno(ioctl_on(&near, SLUICE_READ_FRAMES, &mut asked), errno);
    }
    assert_eq!(take(&near, &mut Frames::default()), ["kept"]);
}
