// SPDX-License-Identifier: GPL-2.0

//! Reads and writes that cannot wait for ever.

use std::net::{Ipv4Addr, TcpStream};
use std::os::fd::AsFd;
use std::time::Duration;
use std::time::UNIX_EPOCH;

pub use rustix::event::PollFlags;
use rustix::event::{PollFd, Timespec, poll};
use rustix::io::{Errno, read, retry_on_intr, write};

use crate::{LONGEST_WAIT, assert_bytes};

/// What `poll` reports for `events` within `limit`.
pub fn poll_for(fd: impl AsFd, events: PollFlags, limit: Duration) -> PollFlags {
    let mut fds = [PollFd::new(&fd, events)];
    let limit = Timespec::try_from(limit).unwrap();
    retry_on_intr(|| poll(&mut fds, Some(&limit))).unwrap();
    fds[0].revents()
}

/// What `poll` reports for `events` at once.
pub fn poll_now(fd: impl AsFd, events: PollFlags) -> PollFlags {
    poll_for(fd, events, Duration::ZERO)
}

/// Waits for one of `events`, a hangup or an error.
#[track_caller]
pub fn wait_for(fd: impl AsFd, events: PollFlags) -> PollFlags {
    let ready = poll_for(fd, events, LONGEST_WAIT);
    assert!(!ready.is_empty(), "gave up waiting for {events:?}");
    ready
}

/// One plain `read` of up to `size` bytes.
pub fn try_read(fd: impl AsFd, size: usize) -> Result<Vec<u8>, Errno> {
    let mut bytes = vec![0; size];
    let count = read(fd, &mut bytes[..])?;
    bytes.truncate(count);
    Ok(bytes)
}

/// Waits for input, then makes one `read` of up to `size` bytes.
#[track_caller]
pub fn read_once(fd: impl AsFd, size: usize) -> Vec<u8> {
    wait_for(&fd, PollFlags::IN);
    try_read(fd, size).unwrap()
}

/// Reads exactly `count` bytes, in as many reads as it takes.
#[track_caller]
pub fn read_exactly(fd: impl AsFd, count: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while bytes.len() < count {
        let ready = !poll_for(&fd, PollFlags::IN, LONGEST_WAIT).is_empty();
        match ready.then(|| try_read(&fd, (count - bytes.len()).min(1 << 16))) {
            Some(Ok(more)) if !more.is_empty() => bytes.extend(more),
            end => panic!(
                "{} after {} of {count} bytes, ending \"{}\"",
                end.map_or("timed out".into(), |end| format!("read gave {end:?}")),
                bytes.len(),
                bytes[bytes.len().saturating_sub(200)..].escape_ascii()
            ),
        }
    }
    bytes
}

/// Asserts that the next bytes to arrive are `expected`.
#[track_caller]
pub fn expect(fd: impl AsFd, expected: impl AsRef<[u8]>) {
    assert_bytes(read_exactly(fd, expected.as_ref().len()), expected);
}

/// Asserts that nothing can be read now. On a tty, `poll` first waits for the input that the
/// driver has already passed on, so this needs no pause before it.
#[track_caller]
pub fn expect_nothing(fd: impl AsFd) {
    if poll_now(&fd, PollFlags::IN).contains(PollFlags::IN) {
        let bytes = try_read(fd, 200).map(|bytes| bytes.escape_ascii().to_string());
        panic!("expected no input, but read gave {bytes:?}");
    }
}

/// Writes all of `bytes`.
#[track_caller]
pub fn send(fd: impl AsFd, bytes: impl AsRef<[u8]>) {
    let mut rest = bytes.as_ref();
    while !rest.is_empty() {
        match write(&fd, rest) {
            Ok(count) => rest = &rest[count..],
            Err(Errno::INTR) => {}
            Err(Errno::AGAIN) => drop(wait_for(&fd, PollFlags::OUT)),
            Err(error) => panic!("write failed with {} bytes to go: {error}", rest.len()),
        }
    }
}

/// A connection to this guest's gpsd, which has been asked for its reports in JSON.
pub fn watch_gpsd(port: u16) -> TcpStream {
    // The guest's clock starts in 1970, and gpsd never serves a client that came at time 0.
    crate::wait_until("the clock has started", || UNIX_EPOCH.elapsed().unwrap().as_secs() > 1);
    let mut socket = None;
    crate::wait_until("gpsd listens", || {
        socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).ok();
        socket.is_some()
    });
    let socket = socket.unwrap();
    socket.set_read_timeout(Some(LONGEST_WAIT)).unwrap();
    send(&socket, "?WATCH={\"enable\":true,\"json\":true}\n");
    socket
}
