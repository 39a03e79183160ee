// SPDX-License-Identifier: GPL-2.0

//! A reader that is stalled by a page fault in the middle of a long `read`, while it has the head's
//! first block on loan. Debian's kernel has the `userfaultfd` for that.
//!
//! vm: --kernel 6.12 --leaks

use std::fs::File;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use guest::head::{ioctl_on, sluice_pty};
use guest::*;
use sluice::{Flush, Frames, Message, Stream};

const UFFDIO_API: u32 = 0xc018_aa3f;
const UFFDIO_REGISTER: u32 = 0xc020_aa00;
/// How much of its input the reader gets before it is stalled.
const BEFORE_FAULT: usize = 640;

struct Stalled {
    /// Closing it ends the fault.
    faults: OwnedFd,
    reader: Blocked<Vec<u8>>,
}

impl Stalled {
    fn finish(self) -> Vec<u8> {
        drop(self.faults);
        self.reader.finish()
    }
}

/// A raw terminal, its keyboard, and a reader who is stalled in `input`.
fn stall(input: &[u8]) -> (Stream, File, Stalled) {
    let (tty, keyboard) = sluice_pty();
    make_raw(&tty);
    send(&keyboard, input);
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the mapping and the descriptor are new.
    let (page, pages, faults) = unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let pages = libc::mmap(std::ptr::null_mut(), 2 * page, access, flags, -1, 0);
        let faults = checked(libc::syscall(libc::SYS_userfaultfd, libc::O_NONBLOCK)).unwrap();
        (page, pages as usize, OwnedFd::from_raw_fd(faults as i32))
    };
    ioctl_on(&faults, UFFDIO_API, &mut [0xaa_u64, 0, 0]).unwrap();
    ioctl_on(&faults, UFFDIO_REGISTER, &mut [(pages + page) as u64, page as u64, 1, 0]).unwrap();
    let (fd, buffer) = (tty.as_raw_fd(), pages + page - BEFORE_FAULT);
    // SAFETY: the buffer is in the mapping, which stays, and is this thread's.
    let reader = blocked(move || unsafe {
        let count = checked(libc::read(fd, buffer as *mut libc::c_void, page)).unwrap();
        std::slice::from_raw_parts(buffer as *const u8, count as usize).to_vec()
    });
    wait_for(&faults, PollFlags::IN);
    (tty, keyboard, Stalled { faults, reader })
}

#[test]
fn every_other_way_to_read_waits_and_gets_what_follows() {
    let ways: [fn(Stream) -> Vec<u8>; 4] = [
        |tty| tty.getmsg().unwrap().and_then(|it: Message| it.data).unwrap(),
        |tty| read_once(tty, 99),
        |tty| read_once(tty.descriptor().unwrap(), 99),
        |tty| {
            let mut frames = Frames::default();
            tty.read_frames(&mut frames).unwrap();
            frames.iter().flat_map(|it| it.data).copied().collect()
        },
    ];
    for way in ways {
        let input = noise(1, 3000);
        let (tty, keyboard, stalled) = stall(&input);
        let other = Stream::new(tty.get_ref().try_clone().unwrap()).unwrap();
        let rival = blocked(move || way(other));
        assert_bytes(stalled.finish(), input);
        rival.assert_waiting();
        send(&keyboard, "later");
        assert_bytes(rival.finish(), "later");
    }
}

#[test]
fn input_and_changes_of_the_stack_go_on() {
    let input = noise(2, 3000);
    let (tty, keyboard, stalled) = stall(&input);
    send(&keyboard, "more");
    tty.push("relay").unwrap();
    send(&keyboard, " and more");
    assert_bytes(stalled.finish(), [&input[..], b"more and more"].concat());
}

#[test]
fn what_follows_a_flush_is_left_for_the_next_read() {
    let input = noise(3, 3000);
    let (tty, keyboard, stalled) = stall(&input);
    tty.discard(Flush::Read).unwrap();
    send(&keyboard, "later");
    let read = stalled.finish();
    assert!(read.len() > BEFORE_FAULT && input.starts_with(&read), "{}", read.len());
    expect(&tty, "later");
}
