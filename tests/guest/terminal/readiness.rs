// SPDX-License-Identifier: GPL-2.0

//! Ways to learn that a call will not block.

use std::os::fd::OwnedFd;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::termios::{Action, tcflow};
use sluice::terminal::{output_queued, set_nonblocking};

use super::*;

on_both_disciplines! {
    a_nonblocking_read_sees_what_was_just_typed,
    a_nonblocking_read_ignores_min,
    a_nonblocking_read_does_not_queue_behind_a_reader,
    a_nonblocking_write_takes_what_fits,
    poll_waits_for_a_whole_line,
    poll_waits_for_min_bytes_unless_time_is_set,
    poll_waits_for_room,
    poll_shows_no_room_during_another_write,
    an_edge_comes_with_each_line,
    an_edge_comes_with_each_raw_burst,
    an_edge_comes_when_output_restarts,
    sigio_announces_input,
    sigio_announces_room,
    fionread_counts_whole_lines_without_end_of_file,
    fionread_counts_end_of_file_in_a_full_buffer,
    a_pty_queues_no_output,
}

fn poll_shows_no_room_during_another_write(discipline: Discipline) {
    const LENGTH: usize = 400_000;
    let pty = raw_pty(discipline, 1, 0);
    let terminal = pty.terminal.try_clone().unwrap();
    stay_on_this_cpu();
    let writer = blocked(move || {
        // So that the room that each read makes is still there for the poll.
        give_way_to_all();
        send(terminal, vec![0; LENGTH]);
    });
    for _ in 0..10 {
        read_exactly(&pty.master, LENGTH / 20);
        assert_eq!(poll_now(&pty.terminal, PollFlags::OUT), PollFlags::empty());
    }
    read_exactly(&pty.master, LENGTH / 2);
    writer.finish();
    assert_eq!(poll_now(&pty.terminal, PollFlags::OUT), PollFlags::OUT);
}

fn a_nonblocking_read_sees_what_was_just_typed(discipline: Discipline) {
    let pty = quiet_pty(discipline);
    set_nonblocking(&pty.terminal, true).unwrap();
    for _ in 0..100 {
        assert_errno(try_read(&pty.terminal, 8), Errno::AGAIN);
        send(&pty.master, "a\n");
        assert_bytes(try_read(&pty.terminal, 8).unwrap(), "a\n");
    }
}

fn a_nonblocking_read_ignores_min(discipline: Discipline) {
    let pty = raw_pty(discipline, 5, 0);
    set_nonblocking(&pty.terminal, true).unwrap();
    send(&pty.master, "ab");
    assert_bytes(try_read(&pty.terminal, 8).unwrap(), "ab");
}

fn a_nonblocking_read_does_not_queue_behind_a_reader(discipline: Discipline) {
    let pty = pty_on(discipline);
    let reader = blocked_read(&pty.terminal, 8);
    let second = sluice::terminal::open(&pty.path).unwrap();
    set_nonblocking(&second, true).unwrap();
    assert_errno(try_read(&second, 8), Errno::AGAIN);
    send(&pty.master, "\n");
    assert_bytes(reader.finish().unwrap(), "\n");
}

fn a_nonblocking_write_takes_what_fits(discipline: Discipline) {
    let pty = pty_on(discipline);
    set_nonblocking(&pty.terminal, true).unwrap();
    let text = "a line\n".repeat(30_000);
    let mut taken = 0;
    let full = loop {
        match rustix::io::write(&pty.terminal, &text.as_bytes()[taken..]) {
            Ok(count) if count > 0 => taken += count,
            other => break other,
        }
    };
    assert_errno(full, Errno::AGAIN);
    expect(&pty.master, text[..taken].replace('\n', "\r\n"));
    expect_nothing(&pty.master);
}

fn blocked_poll(file: &File, events: PollFlags) -> Blocked<PollFlags> {
    let file = file.try_clone().unwrap();
    blocked(move || wait_for(file, events))
}

fn poll_waits_for_a_whole_line(discipline: Discipline) {
    let pty = pty_on(discipline);
    let readable = PollFlags::IN | PollFlags::RDNORM;
    let poller = blocked_poll(&pty.terminal, readable);
    type_echoed(&pty, "ab", "ab");
    poller.assert_waiting();
    send(&pty.master, "\r");
    assert_eq!(poller.finish(), readable);
}

fn poll_waits_for_min_bytes_unless_time_is_set(discipline: Discipline) {
    let pty = raw_pty(discipline, 3, 0);
    send(&pty.master, "ab");
    expect_nothing(&pty.terminal);
    let poller = blocked_poll(&pty.terminal, PollFlags::IN);
    send(&pty.master, "c");
    assert_eq!(poller.finish(), PollFlags::IN);

    let timed = raw_pty(discipline, 3, 1);
    send(&timed.master, "a");
    assert_eq!(poll_now(&timed.terminal, PollFlags::IN), PollFlags::IN);
}

fn poll_waits_for_room(discipline: Discipline) {
    let pty = pty_on(discipline);
    let writable = PollFlags::OUT | PollFlags::WRNORM;
    assert_eq!(poll_now(&pty.terminal, writable), writable);
    tcflow(&pty.terminal, Action::OOff).unwrap();
    let poller = blocked_poll(&pty.terminal, writable);
    tcflow(&pty.terminal, Action::OOn).unwrap();
    assert_eq!(poller.finish(), writable);
}

struct Edges(OwnedFd);

impl Edges {
    fn of(tty: &File, events: EventFlags) -> Self {
        let set = epoll::create(CreateFlags::CLOEXEC).unwrap();
        epoll::add(&set, tty, EventData::new_u64(0), events | EventFlags::ET).unwrap();
        Self(set)
    }

    fn within(&self, limit: Duration) -> bool {
        let mut events = Vec::with_capacity(1);
        let limit = limit.try_into().unwrap();
        epoll::wait(&self.0, rustix::buffer::spare_capacity(&mut events), Some(&limit)).unwrap() > 0
    }
}

/// Each burst is an edge, though the earlier ones are unread.
fn each_burst_is_an_edge(pty: &Pty, burst: &str) {
    let edges = Edges::of(&pty.terminal, EventFlags::IN);
    assert!(!edges.within(Duration::ZERO));
    for count in 1..4 {
        send(&pty.master, burst);
        assert!(edges.within(LONGEST_WAIT));
        wait_for_queued(&pty.terminal, count * burst.len());
        // The first may have been seen before its wake-up, which then repeats it.
        edges.within(Duration::ZERO);
        assert!(!edges.within(Duration::ZERO));
    }
}

fn an_edge_comes_with_each_line(discipline: Discipline) {
    each_burst_is_an_edge(&quiet_pty(discipline), "a\n");
}

fn an_edge_comes_with_each_raw_burst(discipline: Discipline) {
    each_burst_is_an_edge(&raw_pty(discipline, 1, 0), "a");
}

fn an_edge_comes_when_output_restarts(discipline: Discipline) {
    let pty = pty_on(discipline);
    send(&pty.master, "\x13");
    expect_nothing(&pty.terminal);
    let edges = Edges::of(&pty.terminal, EventFlags::OUT);
    assert!(!edges.within(Duration::ZERO));
    send(&pty.master, "\x11");
    assert!(edges.within(LONGEST_WAIT));
}

fn sigio_announces_input(discipline: Discipline) {
    fork(|| {
        let pty = pty_on(discipline);
        signals::ask_for_sigio(&pty.terminal);
        type_echoed(&pty, "ab", "ab");
        expect_nothing(&pty.terminal);
        assert!(!signals::pending(Signal::IO));
        for _unread in 0..2 {
            send(&pty.master, "\n");
            signals::take(Signal::IO);
        }
        set_local(&pty.terminal, LocalModes::ICANON, false);
        signals::pending(Signal::IO);
        send(&pty.master, "c");
        signals::take(Signal::IO);
    })
    .join();
}

fn sigio_announces_room(discipline: Discipline) {
    fork(|| {
        let pty = pty_on(discipline);
        signals::ask_for_sigio(&pty.terminal);
        tcflow(&pty.terminal, Action::OOff).unwrap();
        assert_errno(rustix::io::write(&pty.terminal, b"a"), Errno::AGAIN);
        assert!(!signals::pending(Signal::IO));
        tcflow(&pty.terminal, Action::OOn).unwrap();
        signals::take(Signal::IO);
    })
    .join();
}

fn fionread_counts_whole_lines_without_end_of_file(discipline: Discipline) {
    let pty = pty_on(discipline);
    type_echoed(&pty, "ab\ncd\x04ef", "ab\r\ncdef");
    assert_eq!(input_queued(&pty.terminal).unwrap(), 5);
    assert_bytes(read_once(&pty.terminal, 1), "a");
    assert_eq!(input_queued(&pty.terminal).unwrap(), 4);
}

fn fionread_counts_end_of_file_in_a_full_buffer(discipline: Discipline) {
    for (length, count) in [(4094, 4094), (4095, 4096)] {
        let pty = quiet_pty(discipline);
        send(&pty.master, "a".repeat(length) + "\x04");
        wait_for(&pty.terminal, PollFlags::IN);
        assert_eq!(input_queued(&pty.terminal).unwrap(), count);
        assert_eq!(read_once(&pty.terminal, 8192).len(), length);
    }
}

fn a_pty_queues_no_output(discipline: Discipline) {
    let pty = pty_on(discipline);
    send(&pty.terminal, "unread");
    assert_eq!(output_queued(&pty.terminal).unwrap(), 0);
    rustix::termios::tcdrain(&pty.terminal).unwrap();
    expect(&pty.master, "unread");
}

/// Each poll first catches up with the input that the core holds, which here has no end.
#[test]
fn endless_noise_keeps_many_polls_waiting_no_longer_than_one() {
    const POLLS: usize = 200;
    let (tty, master) = head::bare_terminal();
    ["cobs", "crc32"].iter().for_each(|module| tty.push(module).unwrap());
    let (start, polled) = (Barrier::new(POLLS + 1), AtomicUsize::new(0));
    stay_on_this_cpu();
    std::thread::scope(|scope| {
        for _ in 0..POLLS {
            scope.spawn(|| {
                start.wait();
                assert_eq!(poll_now(&tty, PollFlags::IN), PollFlags::empty());
                polled.fetch_add(1, SeqCst);
            });
        }
        scope.spawn(|| {
            // So that it fills the core's buffers again as soon as one is free.
            let parameters = libc::sched_param { sched_priority: 1 };
            // SAFETY: it only reads `parameters`.
            checked(unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &parameters) }).unwrap();
            let (noise, begun) = (b"\x06noise\0".repeat(500), Instant::now());
            start.wait();
            while polled.load(SeqCst) < POLLS && begun.elapsed() < LONGEST_WAIT {
                send(&master, &noise);
            }
            assert_eq!(polled.load(SeqCst), POLLS);
        });
    });
}
