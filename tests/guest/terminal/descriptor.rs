// SPDX-License-Identifier: GPL-2.0

//! Stream descriptors.

use std::os::fd::AsRawFd;

use abi::head::SLUICE_OPEN_STREAM;
use guest::head::{NOWHERE, bare_terminal, interrupt, ioctl, pipe, sluice_pty, terminal};
use rustix::fs::{Mode, OFlags};
use rustix::pipe::{SpliceFlags, splice};
use rustix::process::setpgid;
use rustix::termios::{Action, isatty, tcflow};
use sluice::terminal::{lead_session, set_nonblocking};
use sluice::{Boundaries, Frames, Message, ReadMode, Stream};

use super::*;

fn descriptor(tty: impl AsFd) -> File {
    Stream::new(tty).unwrap().descriptor().unwrap().into_inner()
}

#[track_caller]
fn assert_ended(file: &File) {
    assert_eq!(try_read(file, 8), Ok(vec![]));
    assert_errno(rustix::io::write(file, b"x"), Errno::IO);
    assert_errno(sluice::terminal::modes(file), Errno::IO);
    assert!(poll_now(file, PollFlags::IN).contains(PollFlags::HUP));
}

#[test]
fn it_is_the_same_terminal() {
    for (tty, master) in [terminal(), sluice_pty()] {
        let file = descriptor(&tty);
        assert!(isatty(&file));
        assert_eq!(Stream::new(&file).unwrap().status().unwrap().id, tty.status().unwrap().id);
        expect_nothing(&file);
        let reader = blocked_read(&file, 99);
        send(&master, "onx\x7fe\rtwo\rthree\r\x04");
        assert_bytes(reader.finish().unwrap(), "one\n");
        assert_bytes(read_once(&tty, 99), "two\n");
        assert_bytes(read_once(&file, 2), "th");
        assert_bytes(read_once(&file, 99), "ree\n");
        assert_bytes(read_once(&file, 99), "");
        expect(&master, "onx\x08 \x08e\r\ntwo\r\nthree\r\n");
        send(&file, "out\n");
        expect(&master, "out\r\n");
    }
}

#[test]
fn it_has_the_ttys_access_and_its_own_nonblock() {
    let pty = sluice_tty();
    let open = |flags| rustix::fs::open(&pty.path, flags | OFlags::NOCTTY, Mode::empty()).unwrap();
    assert_errno(rustix::io::write(descriptor(open(OFlags::RDONLY)), b"x"), Errno::BADF);
    let for_writing = Stream::new(descriptor(open(OFlags::WRONLY))).unwrap();
    assert_errno(try_read(&for_writing, 1), Errno::BADF);
    assert_errno(for_writing.getmsg(), Errno::BADF);

    let file = Stream::new(descriptor(&pty.terminal)).unwrap();
    file.set_nonblocking(true).unwrap();
    assert_errno(try_read(&file, 1), Errno::AGAIN);
    assert_errno(file.getmsg(), Errno::AGAIN);
    file.set_nonblocking(false).unwrap();
    set_nonblocking(&pty.terminal, true).unwrap();
    assert_errno(interrupt(blocked_read(file.get_ref(), 1)), Errno::INTR);
    let reader = blocked(move || file.getmsg());
    send(&pty.master, "line\n");
    assert_eq!(reader.finish().unwrap(), Some(Message::data("line\n")));

    assert_errno(ioctl(&pty.terminal, SLUICE_OPEN_STREAM, libc::O_RDWR as usize), Errno::INVAL);
    assert_errno(pipe().0.descriptor(), Errno::NOTTY);
}

#[test]
fn vmin_counts_past_the_cores_64_bytes() {
    let pty = raw_pty(Discipline::sluice().unwrap(), 200, 0);
    let (file, bytes) = (descriptor(&pty.terminal), noise(1, 200));
    let reader = blocked_read(&file, 999);
    send(&pty.master, &bytes[..100]);
    wait_for_queued(&pty.terminal, 0);
    reader.assert_waiting();
    send(&pty.master, &bytes[100..]);
    assert_bytes(reader.finish().unwrap(), bytes);

    let pty = raw_pty(Discipline::sluice().unwrap(), 0, 1);
    assert_eq!(try_read(descriptor(&pty.terminal), 9), Ok(vec![]));
}

#[test]
fn a_bad_buffer_costs_no_frame_and_many_come_at_once() {
    let (tty, master) = bare_terminal();
    tty.push("delim").unwrap();
    let stream = tty.descriptor().unwrap();
    send(&master, "first\nsecond\nthird\nfourth\n");
    wait_for(&stream, PollFlags::IN);
    // SAFETY: nothing is mapped there.
    let read = unsafe { libc::read(stream.as_raw_fd(), NOWHERE as *mut libc::c_void, 99) };
    assert_errno(checked(read), Errno::FAULT);
    assert_bytes(read_once(&stream, 99), "first");
    let mode = ReadMode { boundaries: Boundaries::DiscardRest, ..ReadMode::default() };
    stream.set_read_mode(mode).unwrap();
    assert_bytes(read_once(&stream, 3), "sec");
    let mut frames = Frames::default();
    stream.read_frames(&mut frames).unwrap();
    assert_eq!(frames.iter().map(|it| it.data).collect::<Vec<_>>(), [&b"third"[..], b"fourth"]);
}

#[test]
fn splice_moves_a_stream_both_ways() {
    let pty = raw_pty(Discipline::sluice().unwrap(), 1, 0);
    let (file, bytes) = (descriptor(&pty.terminal), noise(2, scaled(300_000)));
    let (out_of, into) = rustix::pipe::pipe().unwrap();
    let move_some = |from: &dyn AsFd, to: &dyn AsFd, len| {
        splice(from.as_fd(), None, to.as_fd(), None, len, SpliceFlags::empty()).unwrap()
    };
    let total = bytes.len();
    std::thread::scope(|scope| {
        scope.spawn(|| send(&pty.master, &bytes));
        scope.spawn(|| {
            let mut done = 0;
            while done < total {
                let count = move_some(&file, &into, 8192);
                assert_eq!(move_some(&out_of, &file, count), count);
                done += count;
            }
        });
        expect(&pty.master, &bytes);
    });
}

#[test]
fn readers_of_every_kind_share_the_input_and_get_each_byte_once() {
    let (tty, master) = bare_terminal();
    let (stream, bytes) = (tty.descriptor().unwrap(), noise(3, scaled(1_000_000)));
    let count = |bytes: &[u8]| {
        let mut counts = [0; 256];
        bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        counts
    };
    let (sender, pieces) = std::sync::mpsc::channel();
    let ways: [&(dyn Fn() -> Option<Vec<u8>> + Sync); 3] =
        [&|| try_read(&tty, 3000).ok(), &|| try_read(&stream, 500).ok(), &|| {
            stream.getmsg().ok()??.data
        }];
    std::thread::scope(|scope| {
        for way in ways {
            let sender = sender.clone();
            scope.spawn(move || {
                while let Some(piece) = way().filter(|piece| !piece.is_empty()) {
                    sender.send(piece).unwrap();
                }
            });
        }
        // A failure must close it too, or the readers would never end.
        let (master, mut arrived) = (master, Vec::new());
        send(&master, &bytes);
        while arrived.len() < bytes.len() {
            arrived.extend(pieces.recv_timeout(LONGEST_WAIT).unwrap());
        }
        assert_eq!(count(&arrived), count(&bytes));
    });
}

#[test]
fn it_keeps_the_tty_open() {
    let (tty, master) = terminal();
    let file = descriptor(&tty);
    drop(tty);
    send(&file, "still here");
    expect(&master, "still here");
    assert!(poll_now(&master, PollFlags::IN).is_empty());
    drop(file);
    assert_errno(try_read(&master, 1), Errno::IO);
}

#[test]
fn a_hangup_ends_it_and_releases_its_sleepers() {
    let pty = sluice_tty();
    let file = descriptor(&pty.terminal);
    tcflow(&file, Action::OOff).unwrap();
    let (reader, writer) = (blocked_read(&file, 8), blocked_write(&file, b"held"));
    ioctl(&pty.terminal, libc::TIOCVHANGUP as u32, 0).unwrap();
    assert_eq!(reader.finish(), Ok(vec![]));
    assert_eq!(writer.finish(), Ok(4));

    let reopened = Stream::on_tty(sluice::terminal::open(&pty.path).unwrap()).unwrap();
    send(&pty.master, "secret\n");
    wait_for(&reopened, PollFlags::IN);
    assert_ended(&file);
    expect(&reopened, "secret\n");
}

#[test]
fn a_change_of_discipline_ends_it_for_good() {
    let pty = sluice_tty();
    let file = descriptor(&pty.terminal);
    let (reader, polled) = (blocked_read(&file, 8), file.try_clone().unwrap());
    let poller = blocked(move || wait_for(polled, PollFlags::IN));
    Discipline::N_TTY.attach(&pty.terminal).unwrap();
    assert_errno(reader.finish(), Errno::AGAIN);
    assert!(poller.finish().contains(PollFlags::HUP));
    assert_ended(&file);

    Discipline::sluice().unwrap().attach(&pty.terminal).unwrap();
    send(&pty.master, "new\n");
    assert_ended(&file);
    expect(descriptor(&pty.terminal), "new\n");
}

#[test]
fn job_control_applies() {
    type Call = fn(&Stream);
    let calls: [(Call, Signal); 5] = [
        (|it| drop(try_read(it, 1)), Signal::TTIN),
        (|it| drop(it.read_frames(&mut Frames::default())), Signal::TTIN),
        (|it| send(it, "x"), Signal::TTOU),
        (|it| drop(it.pop()), Signal::TTOU),
        (|it| make_raw(it), Signal::TTOU),
    ];
    let pty = sluice_tty();
    set_local(&pty.terminal, LocalModes::TOSTOP, true);
    fork(|| {
        lead_session(&pty.terminal).unwrap();
        let stream = Stream::new(descriptor(&pty.terminal)).unwrap();
        for (call, signal) in calls {
            let mut job = fork(|| {
                setpgid(None, None).unwrap();
                call(&stream);
            });
            assert_eq!(job.wait().stopping_signal(), Some(signal.as_raw()));
        }
    })
    .join();
}
