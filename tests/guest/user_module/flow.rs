// SPDX-License-Identifier: GPL-2.0

//! A holder that is slow, stopped, or its own stream's user.

use std::thread;
use std::time::Duration;

use abi::user::*;
use guest::head::{echo, interrupt, pipe, terminal};
use guest::holder::*;
use guest::*;
use rustix::event::PollFd;
use rustix::io::write;
use rustix::termios::tcdrain;
use sluice::terminal::{change_modes, output_queued, set_nonblocking};
use sluice::{ModemLines, Stream};

use crate::{counter, fill, on_each_kind, port};

#[test]
fn a_stopped_holder_holds_back_its_stream_and_loses_nothing() {
    on_each_kind(|stream, far| {
        let holder = Holder::open(&stream, terms());
        let (output, input) = (fill(&stream, &[b'o'; 1000]), fill(&far, &[b'i'; 1000]));
        assert!((64 << 10..200 << 10).contains(&output), "{output}");
        assert!((64 << 10..1 << 20).contains(&input), "{input}");
        let other = echo();
        send(&other, "free");
        expect(&other, "free");
        thread::scope(|scope| {
            scope.spawn(|| holder.relay());
            // One direction moves while nobody reads the other.
            expect(&far, vec![b'o'; output]);
            expect(&stream, vec![b'i'; input]);
            stream.pop().unwrap();
        });
    });
}

/// A poll of the terminal offers it the input that waits, which must not wake a poll of the master.
#[test]
fn a_poll_of_both_sides_times_out_while_the_holder_is_stopped() {
    let (stream, master) = port();
    let _holder = Holder::open(&stream, terms());
    fill(&master, &[b'i'; 1000]);
    let poller = thread::spawn(move || {
        let mut both = [PollFd::new(&master, PollFlags::OUT), PollFd::new(&stream, PollFlags::IN)];
        rustix::event::poll(&mut both, Some(&Duration::from_millis(50).try_into().unwrap()))
    });
    wait_until("the poll ends", || poller.is_finished());
    assert_eq!(poller.join().unwrap(), Ok(0));
}

#[test]
fn it_throttles_the_port() {
    let pty = sluice::openpty().unwrap();
    let owner = Stream::new(&pty.master).unwrap();
    owner.set_serial(true).unwrap();
    let flags = rustix::termios::ControlModes::CRTSCTS | rustix::termios::ControlModes::CLOCAL;
    change_modes(&pty.terminal, |modes| modes.control_modes |= flags).unwrap();
    let stream = Stream::new(&pty.terminal).unwrap();
    stream.pop().unwrap();
    (ModemLines::DTR | ModemLines::RTS).drive(&stream).unwrap();
    let has_rts = || ModemLines::of(&stream).unwrap().contains(ModemLines::RTS);
    let holder = Holder::open(&stream, terms());
    fill(&owner, &[0; 1000]);
    wait_until("RTS drops", || !has_rts());
    while !has_rts() {
        if !poll_for(&holder, PollFlags::IN, Duration::from_millis(50)).is_empty() {
            holder.write(&[Record::done(USER_UP, holder.read().len() as u32)]);
        }
    }
}

#[test]
fn the_window_ends_at_256_messages() {
    let (stream, _far) = pipe();
    let holder = Holder::open(&stream, terms());
    (0..300).for_each(|_| send(&stream, "x"));
    assert_eq!(holder.read().len(), USER_WINDOW);
    expect_nothing(&holder);
    holder.write(&[Record::done(USER_DOWN, 10)]);
    assert_eq!(holder.read().len(), 10);
}

#[test]
fn a_holders_own_writes_wait_for_room() {
    for direction in [USER_UP, USER_DOWN] {
        on_each_kind(|stream, far| {
            let holder = Holder::open(&stream, terms());
            let reader = if direction == USER_UP { stream.get_ref() } else { &far };
            let record = Record::data(direction, [7; 1000]).encode();
            let count = fill(&holder, &record) / record.len();
            assert!(count < 1000, "{count}");
            set_nonblocking(&holder, false).unwrap();
            let writer = blocked(move || {
                (0..200).for_each(|_| send(&holder, &record));
                holder
            });
            expect(reader, vec![7; 1000 * (count + 200)]);
            writer.finish();
        });
    }
}

#[test]
fn with_a_message_in_hand_they_wait_only_at_the_limit() {
    let (stream, far) = pipe();
    let holder = Holder::open(&stream, terms());
    send(&far, "ask");
    holder.take(1);
    let record = Record::data(USER_DOWN, [7; 10_000]).encode();
    let count = fill(&holder, &record) / record.len();
    assert_eq!(count, (2usize << 20).div_ceil(10_000));
    assert_eq!(write(&holder, &record), Err(Errno::AGAIN));
    assert!(poll_now(&holder, PollFlags::OUT).is_empty());
    holder.write(&[Record::pass(USER_UP, 1)]);
    expect(&stream, "ask");
    expect(&far, vec![7; 10_000 * count]);
    wait_for(&holder, PollFlags::OUT);
}

#[test]
fn a_drain_waits_until_the_holder_has_finished() {
    let (stream, wire) = port();
    let holder = Holder::open(&stream, terms());
    send(&stream, "12345");
    assert_eq!(output_queued(&stream).unwrap(), 5);
    let draining = blocked(move || tcdrain(&stream).map(|()| stream));
    holder.take(1);
    holder.write(&[Record::data(USER_DOWN, "sent")]);
    expect(&wire, "sent");
    draining.assert_waiting();
    holder.write(&[Record::done(USER_DOWN, 1)]);
    assert_eq!(output_queued(draining.finish().unwrap()).unwrap(), 0);
}

#[test]
fn so_does_the_last_close() {
    // An owner's close hangs its terminal up, which discards the input.
    let ((near, far), (terminal, owner)) = (pipe(), guest::head::sluice_pty());
    for (stream, far) in [port(), (terminal, owner), (near, far.into_inner())] {
        let holder = Holder::open(&stream, terms());
        send(&stream, "last words");
        let closing = blocked(move || drop(stream));
        holder.take(1);
        closing.assert_waiting();
        let reading = blocked(move || (try_read(&far, 99), far));
        holder.write(&[Record::pass(USER_DOWN, 1)]);
        closing.finish();
        assert_bytes(reading.finish().0.unwrap(), "last words");
        assert_bytes(read_once(&holder, 99), "");
    }
}

#[test]
fn but_neither_beyond_the_close_time() {
    let serial = Stream::on_tty(sluice::terminal::open(serial_port()).unwrap()).unwrap();
    let (pty, _wire) = port();
    for stream in [serial, pty] {
        stream.set_close_time(Duration::from_millis(100)).unwrap();
        let _holder = Holder::open(&stream, terms());
        send(&stream, "never");
        let (finished, end) = std::sync::mpsc::channel();
        thread::spawn(move || {
            tcdrain(&stream).unwrap();
            let unsent = output_queued(&stream).unwrap();
            drop(stream);
            finished.send(unsent)
        });
        assert_eq!(end.recv_timeout(LONGEST_WAIT), Ok(5));
    }
}

#[test]
fn a_signal_ends_every_wait_for_a_holder() {
    let calls: [fn(&Stream) -> std::io::Result<()>; 4] = [
        |stream| Ok(tcdrain(stream)?),
        |stream| stream.pop(),
        |stream| Ok(try_read(stream, 1).map(drop)?),
        |stream| Ok(write(stream, b"more").map(drop)?),
    ];
    let (stream, _wire) = port();
    stream.set_close_time(Duration::from_secs(300)).unwrap();
    let _holder = Holder::open(&stream, terms());
    fill(&stream, &[0; 1000]);
    stream.set_nonblocking(false).unwrap();
    for call in calls {
        let own = stream.try_clone().unwrap();
        let mut child = fork(|| drop(call(&own)));
        wait_until_asleep(child.pid);
        child.signal(Signal::TERM);
        assert_eq!(child.wait().terminating_signal(), Some(libc::SIGTERM));
    }
    stream.set_close_time(Duration::ZERO).unwrap();
}

#[test]
fn a_holder_can_write_to_its_own_terminal() {
    let (stream, wire) = terminal();
    let holder = Holder::open(&stream, UserOpen { position: USER_BOTTOM, ..terms() });
    send(&stream, "log\n");
    holder.take(1);
    holder.write(&[Record::pass(USER_DOWN, 1)]);
    expect(&wire, "log\r\n");
    // Once that is full, only a signal can help it.
    let writer = blocked(move || {
        loop {
            if let Err(errno) = write(&stream, &[b'x'; 4096]) {
                stream.set_close_time(Duration::ZERO).unwrap();
                return errno;
            }
        }
    });
    assert_eq!(interrupt(writer), Errno::INTR);
}

#[test]
fn two_that_feed_each_other_are_freed() {
    let before = echo().all_streams().unwrap().len();
    let ends = <[Stream; 2]>::from(pipe());
    let holders = ends.each_ref().map(|end| Holder::open(end, terms()));
    // Each descriptor is in flight in the stream that it holds.
    for (end, holder) in ends.iter().zip(&holders) {
        end.set_close_time(Duration::ZERO).unwrap();
        end.send_fd(holder).unwrap();
    }
    let mut children = holders.each_ref().map(|holder| {
        fork(|| {
            loop {
                for record in holder.read() {
                    let back = Record::data(USER_DOWN, &record.bytes);
                    holder.write(&[back.clone(), back, Record::done(record.direction, 1)]);
                }
            }
        })
    });
    drop(holders);
    send(&ends[0], [0; 1000]);
    wait_until("the data has multiplied", || counter(&ends[0], "written") > 100);
    for child in &mut children {
        child.signal(Signal::KILL);
        child.wait();
    }
    drop(ends);
    assert_eq!(echo().all_streams().unwrap().len(), before);
}
