// SPDX-License-Identifier: GPL-2.0

//! What holds for any settings and any input.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{RngAlgorithm, TestRng, TestRunner};
use streams::Errno;
use streams::modules::relay::RELAY;

use super::faults::with_each_failure;
use super::script::{KEYS, play};
use super::*;

/// Checks `property` on the same `cases` values in every run.
#[track_caller]
fn for_all<S: Strategy>(cases: u32, values: S, property: impl Fn(S::Value)) {
    let config = ProptestConfig { cases, failure_persistence: None, ..Default::default() };
    let rng = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let outcome = TestRunner::new_with_rng(config, rng).run(&values, |value| {
        property(value);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

/// A new terminal's settings with about a quarter of the flags turned over.
fn any_settings() -> impl Strategy<Value = Termios> {
    let flips = || any::<(u32, u32)>().prop_map(|(a, b)| a & b);
    (flips(), flips(), flips(), select(KEYS)).prop_map(|(input, output, local, eol)| {
        settings(|termios| {
            termios.iflag ^= input;
            termios.oflag ^= output;
            termios.lflag ^= local;
            termios.cc[VEOL] = eol;
        })
    })
}

/// Single `keys`, and now and then a run of up to `longest` of one.
fn text(keys: &'static [u8], longest: usize) -> impl Strategy<Value = Vec<u8>> {
    let run = (select(keys), prop_oneof![12 => Just(1), 1 => 1..longest]);
    vec(run, 0..60).prop_map(|runs| runs.iter().flat_map(|&(key, len)| vec![key; len]).collect())
}

fn sizes() -> impl Strategy<Value = Vec<usize>> {
    vec(prop_oneof![1..4usize, 1..300usize], 1..6)
}

fn pieces<'a>(mut bytes: &'a [u8], sizes: &'a [usize]) -> impl Iterator<Item = &'a [u8]> {
    sizes.iter().cycle().map_while(move |&size| {
        let piece;
        (piece, bytes) = bytes.split_at(size.min(bytes.len()));
        (!piece.is_empty()).then_some(piece)
    })
}

/// Everything that the typing so far has given a program, the unfinished line included.
fn received(bench: &mut Bench) -> (Vec<Vec<u8>>, Vec<u8>, u32) {
    let lines = bench.take_reads();
    bench.stream.configure(&settings(|termios| termios.lflag = 0));
    bench.settle();
    (lines, bench.take_reads().concat(), bench.stream.head().take_signals())
}

#[test]
fn input_does_not_depend_on_how_it_is_split() {
    let values = (any_settings(), text(KEYS, 4500), sizes(), any::<bool>());
    for_all(150, values, |(termios, keys, sizes, is_tty)| {
        let [whole, split] = [&[usize::MAX][..], &sizes].map(|sizes| {
            let mut bench = Bench::new(&termios, is_tty);
            pieces(&keys, sizes).for_each(|piece| bench.type_in(piece));
            (received(&mut bench), bench.dropped())
        });
        assert_eq!(whole, split);
    });
}

#[test]
fn echo_does_not_depend_on_how_input_is_split() {
    for_all(150, (any_settings(), text(KEYS, 500), sizes()), |(mut termios, keys, sizes)| {
        // A flush or a stop catches the echo that has not left yet, as it does under n_tty.
        termios.lflag |= NOFLSH;
        termios.iflag &= !IXON;
        let [whole, split] = [&[usize::MAX][..], &sizes].map(|sizes| {
            let mut bench = Bench::new(&termios, true);
            pieces(&keys, sizes).for_each(|piece| bench.type_in(piece));
            let shown = bench.screen().shown.clone();
            shown
        });
        assert_eq!(whole, split);
    });
}

#[test]
fn running_out_of_budget_changes_nothing() {
    for_all(150, (any_settings(), text(KEYS, 1500), any::<bool>()), |(termios, keys, is_tty)| {
        let [endless, budgeted] = [false, true].map(|has_budget| {
            let mut bench = Bench::new(&termios, is_tty);
            if has_budget {
                bench.stream.renew();
            }
            bench.type_in(&keys);
            let shown = bench.screen().shown.clone();
            (shown, bench.stream.is_throttled(), received(&mut bench))
        });
        assert!(endless == budgeted);
    });
}

#[test]
fn a_module_above_or_below_changes_no_input() {
    for_all(100, (any_settings(), text(KEYS, 60), 0..2usize), |(termios, keys, position)| {
        let [alone, stacked] = [None, Some(position)].map(|position| {
            let mut bench = Bench::new(&termios, true);
            position.inspect(|&position| {
                bench
                    .stream
                    .insert(position, &RELAY, &mut Default::default(), Default::default())
                    .unwrap()
            });
            bench.type_in(&keys);
            received(&mut bench)
        });
        assert_eq!(alone, stacked);
    });
}

/// Writes all of `bytes` to a screen that gains `room` whenever it is full.
fn write(bench: &mut Bench, mut bytes: &[u8], room: Option<usize>) {
    while !bytes.is_empty() {
        match bench.stream.write(bytes) {
            Ok(0) => bench.give_room(room),
            Ok(count) => bytes = &bytes[count..],
            Err(error) => assert_eq!(error, Errno::NOSR),
        }
        bench.settle();
    }
}

#[test]
fn output_does_not_depend_on_how_it_is_split_or_on_the_room_for_it() {
    // An expanded tab goes out whole, so it needs room for eight.
    let values = (any_settings(), text(KEYS, 5000), sizes(), 8..200usize);
    for_all(80, values, |(termios, bytes, sizes, room)| {
        let [whole, split] =
            [(&[usize::MAX][..], None), (&sizes, Some(room))].map(|(sizes, room)| {
                let mut bench = Bench::new(&termios, true);
                bench.give_room(room);
                pieces(&bytes, sizes).for_each(|piece| write(&mut bench, piece, room));
                let shown = bench.screen().shown.clone();
                shown
            });
        assert_eq!(whole, split);
    });
}

/// Lines that are long enough to be taken a word at a time, with one of `KEYS` here and there.
fn long_lines() -> impl Strategy<Value = Vec<u8>> {
    let rare = prop_oneof![3 => Just(b'\n'), 1 => select(KEYS), 1 => any::<u8>()];
    let run = ("[ -~]{0,70}", rare).prop_map(|(text, end)| [text.as_bytes(), &[end]].concat());
    vec(run, 1..30).prop_map(|runs| runs.concat())
}

#[test]
fn whole_lines_are_written_as_their_bytes_would_be() {
    for_all(300, (any_settings(), long_lines(), 8..3000usize), |(mut termios, lines, room)| {
        // The last tab shows the column.
        termios.oflag |= XTABS;
        let bytes = [&lines[..], b"\t"].concat();
        let [whole, split] = [(usize::MAX, Some(room)), (1, None)].map(|(size, room)| {
            let mut bench = Bench::new(&termios, true);
            bench.give_room(room);
            bytes.chunks(size).for_each(|piece| write(&mut bench, piece, room));
            let shown = bench.screen().shown.clone();
            shown
        });
        assert_eq!(whole, split);
    });
}

#[test]
fn text_survives_any_reads_and_changes_of_mode() {
    let values = (text(b"abc \t\n\xe9\xff", 60), 1..40usize, sizes(), sizes());
    for_all(80, values, |(text, repeats, writes, reads)| {
        let text = [&text[..], b"\n"].concat().repeat(repeats);
        let mut bench = tty(|_| {});
        for (piece, &size) in pieces(&text, &writes).zip(reads.iter().cycle()) {
            bench.type_in(piece);
            match size % 3 {
                0 => _ = bench.read(size),
                1 => {
                    let lflag = bench.stream.termios().lflag ^ ICANON;
                    bench.stream.configure(&settings(|termios| termios.lflag = lflag));
                }
                _ => {}
            }
        }
        assert_eq!((bench.take_reads().concat(), bench.dropped()), (text, 0));
    });
}

#[test]
fn every_byte_of_a_line_is_read_or_counted_as_dropped() {
    let values = (vec(prop_oneof![0..9000usize, 4090..4100usize], 1..4), 4096..6000u32, sizes());
    for_all(30, values, |(lengths, limit, sizes)| {
        let limit = if limit % 2 == 0 { 4096 } else { limit };
        let line = |length: usize| (b'a'..=b'z').cycle().take(length).chain(*b"\n").collect();
        let kept = lengths.iter().map(|&length| line(length.min(limit as usize - 1)));
        let kept: Vec<Vec<u8>> = kept.collect();
        let typed = lengths.iter().map(|&length| line(length)).collect::<Vec<_>>().concat();

        let mut bench = tty(|_| {});
        bench.set_options(limit, 0).unwrap();
        pieces(&typed, &sizes).for_each(|piece| bench.type_in(piece));
        assert_eq!(bench.take_reads(), kept);
        assert_eq!(bench.dropped() as usize, typed.len() - kept.concat().len());
    });
}

#[test]
fn a_failed_allocation_loses_no_input() {
    for_all(60, (any_settings(), text(KEYS, 100), sizes()), |(termios, keys, sizes)| {
        with_each_failure(&termios, |bench| {
            pieces(&keys, &sizes).for_each(|piece| bench.type_in(piece));
            received(bench)
        });
    });
}

#[test]
fn a_failed_allocation_loses_no_output() {
    let values = (any_settings(), text(KEYS, 100), sizes(), 0..3usize);
    for_all(40, values, |(termios, bytes, sizes, position)| {
        with_each_failure(&termios, |bench| {
            // Position 2 does not exist, which leaves `ldterm` alone.
            while bench.stream.insert(position, &RELAY, &mut Default::default(), Default::default())
                == Err(Errno::NOSR)
            {}
            pieces(&bytes, &sizes).for_each(|piece| write(bench, piece, None));
            bench.screen().shown.clone()
        });
    });
}

#[test]
fn queues_stay_bounded_and_the_terminal_recovers_from_anything() {
    for_all(100, vec(any::<u8>(), 0..200), |script| play(&script));
}
