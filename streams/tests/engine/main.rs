// SPDX-License-Identifier: GPL-2.0

//! The engine on the host: water marks, back-enabling, priority, and any sequence of operations.

mod script;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use script::{HALVER, HOLDER, Wire, module, play, read};
use streams::modules::relay::RELAY;
use streams::*;

fn data(bytes: &[u8]) -> Message {
    Message::with(Kind::Data, bytes).unwrap()
}

fn stream(bottom: Bottom, modules: &[&'static Definition]) -> Stream {
    let mut stream = Stream::new(bottom);
    modules.iter().for_each(|module| stream.push(module).unwrap());
    stream
}

fn on_loopback(modules: &[&'static Definition]) -> Stream {
    stream(Bottom::Loopback, modules)
}

/// A pipe with a relay on each end, whose first end has written until it may not.
fn full_pipe() -> (Stream, Stream, usize) {
    let ([mut near, mut far], mut sent) = ([(); 2].map(|()| stream(Bottom::Peer, &[&RELAY])), 0);
    while near.can_put(Lane::Ordinary) {
        near.put(data(&[7; 1024]));
        near.settle(Some(&mut far));
        near.take_wakeups();
        sent += 1024;
    }
    (near, far, sent)
}

#[test]
fn a_writer_stops_at_the_high_water_mark_and_goes_on_at_the_low() {
    let (mut near, mut far, sent) = full_pipe();
    assert_eq!(sent, HIGH_WATER);
    let mut left = sent;
    while !near.take_wakeups().any(Wakeups::OUTPUT) {
        assert!(!near.can_put(Lane::Ordinary));
        left -= read(&mut far, 1024).len();
        near.settle(Some(&mut far));
    }
    assert!(near.can_put(Lane::Ordinary));
    assert_eq!(left, LOW_WATER - 1024);
}

#[test]
fn the_blocks_of_a_burst_are_reused_and_then_freed() {
    let (mut near, mut far, _) = full_pipe();
    read(&mut far, usize::MAX);
    near.settle(Some(&mut far));
    far.take_wakeups();
    let has_spare = |stream: &mut Stream| {
        sys::fail_allocation(Some(0));
        let found = stream.block(1024).is_ok();
        sys::fail_allocation(None);
        found
    };
    assert!(has_spare(&mut far));
    sys::advance(far.trim_time().unwrap() - sys::now());
    far.tick();
    assert!(!has_spare(&mut far));
}

#[test]
fn the_short_cut_keeps_boundaries_and_stops_at_a_module_or_the_high_water_mark() {
    let (near, mut far) = (Stream::new(Bottom::Peer), Stream::new(Bottom::Peer));
    let write = |far: &mut Stream| near.write_across(far, 1000, |block| block.extend(&[7; 1000]));
    let writes = std::iter::repeat_with(|| write(&mut far)).take_while(|&done| done).count();
    assert_eq!((writes, far.head().inbox.messages()), (64, 64));
    assert_eq!(read(&mut far, usize::MAX), [7; 64_000]);
    far.push(&RELAY).unwrap();
    assert!(!write(&mut far));
}

#[test]
fn a_priority_message_passes_queued_data() {
    let (mut near, mut far, _) = full_pipe();
    near.put(Message::new(Kind::Signal(2)).unwrap());
    near.settle(Some(&mut far));
    assert_eq!(far.head().take_signals(), 1 << 2);
}

#[test]
fn open_data_coalesces_and_a_delimiter_ends_a_read() {
    let mut stream = on_loopback(&[]);
    for (bytes, end) in [(b"ab", End::Open), (b"cd", End::Delim), (b"ef", End::Write)] {
        let mut message = data(bytes);
        message.end = end;
        stream.receive(message);
    }
    assert_eq!(stream.head().inbox.messages(), 2);
    assert_eq!(read(&mut stream, 100), b"abcd");
    assert_eq!(read(&mut stream, 100), b"ef");
}

#[test]
fn a_delay_holds_the_output_behind_it() {
    let wire = Wire::default();
    let mut stream = Stream::new(Bottom::Line(Box::new(wire.clone())));
    stream.put(data(b"a"));
    stream.put(Message::new(Kind::Delay { microseconds: 5 }).unwrap());
    stream.put(data(b"b"));
    assert_eq!(stream.deadline(), Some(sys::now() + 5000));
    assert_eq!(*wire.0.lock().unwrap(), b"a");
    sys::advance(5000);
    stream.tick();
    assert_eq!(*wire.0.lock().unwrap(), b"ab");
}

#[test]
fn a_popped_module_hands_on_what_it_holds() {
    let mut stream = on_loopback(&[&HOLDER]);
    stream.run();
    stream.put(data(b"held"));
    stream.settle(None);
    assert!(stream.head().inbox.is_empty());
    assert_eq!((stream.is_drained(), stream.unsent()), (false, 4));
    stream.remove(0).unwrap();
    stream.settle(None);
    assert_eq!(read(&mut stream, 100), b"held");
}

#[test]
fn a_push_past_the_limit_leaves_the_stack_as_it_was() {
    let mut stream = on_loopback(&[&RELAY; abi::head::MAX_MODULES]);
    assert_eq!(stream.push(&HALVER), Err(Errno::INVAL));
    assert!(stream.names().eq(["relay"; abi::head::MAX_MODULES]));
}

#[test]
fn a_flush_frees_memory_before_it_asks_for_any() {
    let (_, mut far, _) = full_pipe();
    sys::fail_allocation(Some(0));
    assert_eq!(far.flush(Flush::READ), Err(Errno::NOSR));
    assert!(far.head().inbox.is_empty());
}

/// The same traffic on each shape of stream, with each of its allocations failing in turn.
#[test]
fn a_failure_at_any_one_allocation_loses_nothing() {
    let steps = [10, 2, 138, 2, 10, 1, 3, 5, 3, 0, 0, 3, 6, 4, 13, 0, 3, 7, 12, 0, 7, 3, 140, 0];
    for shape in 0..3 {
        let script = [&[shape][..], &steps].concat();
        for allocation in 0..200 {
            sys::fail_allocation(Some(allocation));
            play(&script);
        }
    }
}

#[test]
fn a_flush_reaches_the_far_end_of_a_pipe_with_work_left_at_once() {
    let (holder, halvers, relay) = ([0x6b, 0x19], [0xfb; 48], [0xfb, 0xff]);
    let (flood, latest, flush, next) = ([0, 0xff], [2, 0x6b], [0xff, 0x2f], [0, 0x4b]);
    play(&[&[0][..], &holder, &flood, &halvers, &relay, &latest, &flush, &next].concat());
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 1000, ..Config::default() })]

    #[test]
    fn nothing_is_lost_doubled_or_reordered(script in prop::collection::vec(any::<u8>(), 0..240)) {
        play(&script);
    }
}

/// Turns back what comes `FROM_BELOW`, or else what comes from above.
struct Mirror<const FROM_BELOW: bool>;

impl<const FROM_BELOW: bool> Module for Mirror<FROM_BELOW> {
    fn up(&mut self, message: Message, cx: &mut Context<'_>) -> Put {
        self.down(message, cx)
    }

    fn down(&mut self, message: Message, cx: &mut Context<'_>) -> Put {
        match FROM_BELOW {
            true => cx.down(message),
            false => cx.up(message),
        }
        Ok(())
    }
}

static UPPER: Definition = module("upper", |_| Ok(Box::new(Mirror::<true>)));
static LOWER: Definition = module("lower", |_| Ok(Box::new(Mirror::<false>)));

/// Always has more input.
struct Endless;

impl Driver for Endless {
    fn pull(&mut self, _: &mut BlockPool) -> Result<Option<Message>> {
        Ok(Some(data(b"more")))
    }
}

#[test]
fn endless_work_ends_with_the_budget_and_loses_nothing() {
    let spend = |mut near: Stream, mut far: Option<Stream>| {
        near.renew();
        near.put(data(b"round"));
        near.driver_ready();
        near.settle(far.as_mut());
        assert!(near.is_spent());
        near
    };
    spend(on_loopback(&[&UPPER]), None);
    spend(stream(Bottom::Peer, &[&UPPER]), Some(stream(Bottom::Peer, &[&UPPER])));
    spend(stream(Bottom::Device(Box::new(Endless)), &[&UPPER]), None);
    let mut stream = spend(on_loopback(&[&LOWER, &UPPER]), None);
    stream.renew();
    stream.remove(0).unwrap();
    stream.run();
    assert_eq!(read(&mut stream, 100), b"round");
}

/// Turns each message back as it came.
struct Reflector;

impl Driver for Reflector {
    fn put(&mut self, message: Message, _: &mut BlockPool) -> Outcome {
        Outcome::Reply(message)
    }
}

#[test]
fn a_device_keeps_parts_and_bands_and_a_line_does_not() {
    let front = |bottom: fn(Box<dyn Driver>) -> Bottom| {
        let mut stream = Stream::new(bottom(Box::new(Reflector)));
        let kind = Kind::Proto { control: 1, data: true, urgent: false };
        let mut message = Message::with(kind, b"cdata").unwrap();
        message.band = 7;
        stream.put(message);
        stream.head().inbox.front().map(|front| (front.band, front.control, front.data))
    };
    assert_eq!(front(Bottom::Device), Some((7, Some(1), Some(4))));
    assert_eq!(front(Bottom::Line), Some((0, None, Some(4))));
}

#[test]
fn a_read_that_is_refused_part_of_a_message_takes_none_of_it() {
    let mut stream = on_loopback(&[]);
    for end in [End::Open, End::Delim] {
        let mut half = data(&[7; 4000]);
        half.end = end;
        stream.receive(half);
    }
    let mut pieces = [true, false].into_iter();
    assert_eq!(stream.read(9000, false, |_| pieces.next().unwrap()), Err(Errno::FAULT));
    assert_eq!(read(&mut stream, 9000), [7; 8000]);
}

/// Takes no input until the time in its argument, in milliseconds.
struct Late(usize);

impl Module for Late {
    fn set_arguments(&mut self, arguments: &mut Arguments<'_>) -> Result {
        arguments.each(|it| it.number("until", 0..=9, &mut self.0))
    }

    fn put_bytes(&mut self, _: Direction, _: &[u8], cx: &mut Context<'_>) -> Option<Result<usize>> {
        let until = self.0 as u64 * 1_000_000;
        cx.wake_at(Some(until));
        (sys::now() < until).then_some(Ok(0))
    }
}

#[test]
fn a_module_takes_its_arguments_and_its_timer_says_that_there_is_room() {
    static LATE: Definition = module("late", |_| Ok(Box::new(Late(0))));
    let mut stream = Stream::new(Bottom::Line(Box::new(Wire::default())));
    let mut push =
        |module| stream.insert(0, module, &mut Arguments::new(b"until=5"), Open::default());
    assert_eq!((push(&RELAY), push(&LATE)), (Err(Errno::INVAL), Ok(())));
    stream.take_wakeups();
    assert_eq!((stream.input(b"x"), stream.deadline()), (0, Some(5_000_000)));
    sys::advance(5_000_000);
    stream.tick();
    assert!(stream.take_wakeups().any(Wakeups::INPUT_ROOM));
}

#[test]
fn pops_cannot_fill_the_bands_without_limit() {
    let mut stream = on_loopback(&[&RELAY; 8]);
    for _ in 0..9000 {
        let mut message = data(b"x");
        message.band = 1;
        stream.receive(message);
        stream.run();
        if stream.layer(7).unwrap().queued_up > 1000 {
            break;
        }
    }
    while stream.remove(0).is_ok() {
        stream.run();
    }
    assert!(stream.names().len() > 0 && stream.head().inbox.messages() <= 4096);
}

/// A stream with one message of 300 bytes, of which a reader has taken 128 on loan.
fn with_loan() -> (Stream, Box<streams::head::Loan>, Vec<u8>) {
    let bytes: Vec<u8> = (0..300).map(|it| it as u8).collect();
    let mut stream = Stream::new(Bottom::Loopback);
    stream.write(&bytes).unwrap();
    stream.settle(None);
    let (mut loan, mut step) = (stream.head().inbox.lend(128).unwrap(), [0; 128]);
    loan.read(&mut step).unwrap();
    assert_eq!(step, bytes[..128]);
    (stream, loan, bytes)
}

fn read_all(stream: &mut Stream) -> Vec<u8> {
    let mut read = Vec::new();
    let sink = |bytes: &[u8]| {
        read.extend_from_slice(bytes);
        true
    };
    stream.read(usize::MAX, false, sink).unwrap();
    read
}

#[test]
fn nothing_passes_a_loan_and_its_end_wakes_those_who_wait() {
    let (mut stream, mut loan, bytes) = with_loan();
    assert_eq!(loan.read(&mut [0; 172]), None, "the last byte is not lent");
    stream.write(b"later").unwrap();
    stream.settle(None);
    stream.take_wakeups();
    assert_eq!((read_all(&mut stream), stream.head().inbox.backlog()), (vec![], 305));
    stream.take_back(loan);
    assert!(stream.take_wakeups().any(streams::Wakeups::INPUT));
    assert_eq!(read_all(&mut stream), [&bytes[128..], b"later"].concat());
}

#[test]
fn a_flush_reaches_what_is_lent() {
    let (mut stream, loan, _) = with_loan();
    stream.discard(streams::Flush::READ);
    stream.write(b"later").unwrap();
    stream.settle(None);
    stream.take_back(loan);
    assert_eq!(read_all(&mut stream), b"later");
}
