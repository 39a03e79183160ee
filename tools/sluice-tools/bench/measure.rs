// SPDX-License-Identifier: GPL-2.0

//! The measurements of time. Each checks every byte that arrives, after it has stopped the clock.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use sluice::terminal::Pty;
use sluice::{LineEditing, Stream};

use super::link::{Mode, Terminal, descriptor};
use super::sample::{Sample, sleeps};

pub const WRITE_SIZE: usize = 4000;
pub const READ_SIZE: usize = 64 << 10;
pub const LINE: usize = 80;
/// What a UART's FIFO holds.
const PIECE: usize = 16;

/// `length` bytes of text in lines of `line` bytes, which differ so that a misplaced one shows.
pub fn text(length: usize, line: usize) -> Vec<u8> {
    let mut pattern = vec![0; 4099];
    let mut rng = fastrand::Rng::with_seed(0);
    pattern.fill_with(|| rng.u8(b' '..=b'~'));
    let mut text = pattern.repeat(length.div_ceil(pattern.len()));
    text.truncate(length);
    text.iter_mut().skip(line - 1).step_by(line).for_each(|byte| *byte = b'\n');
    text
}

/// What ONLCR makes of `text`.
pub fn with_returns(text: &[u8]) -> Vec<u8> {
    text.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..])
}

/// Room for what will arrive, with its pages already mapped.
pub struct Inbox {
    bytes: Vec<u8>,
    filled: usize,
}

impl Inbox {
    pub fn new(length: usize) -> Self {
        Self { bytes: vec![0xff; length + READ_SIZE], filled: 0 }
    }

    /// Reads until `count` more bytes are in.
    pub fn take(&mut self, mut from: &File, count: usize) -> Result<()> {
        let goal = self.filled + count;
        while self.filled < goal {
            let room = self.bytes.len().min(self.filled + READ_SIZE);
            match from.read(&mut self.bytes[self.filled..room])? {
                0 => bail!("end of file after {} bytes", self.filled),
                count => self.filled += count,
            }
        }
        Ok(())
    }

    pub fn check(&self, expected: &[u8]) -> Result<()> {
        check(&self.bytes[..self.filled], expected)
    }
}

pub fn check(arrived: &[u8], expected: &[u8]) -> Result<()> {
    if arrived != expected {
        let same = arrived.iter().zip(expected).take_while(|(a, b)| a == b).count();
        let (arrived, expected) = (arrived.len(), expected.len());
        bail!("{arrived} bytes arrived for {expected}, and they are wrong from offset {same}");
    }
    Ok(())
}

/// Runs `work`, and gives up on it if lost bytes leave it waiting.
pub fn with_deadline(work: impl FnOnce() -> Result<Sample> + Send + 'static) -> Result<Sample> {
    const LIMIT: Duration = Duration::from_secs(300);
    let (done, result) = mpsc::channel();
    thread::spawn(move || done.send(work()));
    result.recv_timeout(LIMIT).ok().context("it never finished, so bytes were lost")?
}

/// Nanoseconds for two threads to do their parts. The `second` is the receiver.
pub fn together(
    first: impl FnOnce() -> Result<()> + Send,
    second: impl FnOnce() -> Result<()> + Send,
) -> Result<Sample> {
    let ready = Barrier::new(2);
    thread::scope(|scope| {
        let other = scope.spawn(|| {
            ready.wait();
            let before = sleeps();
            (second().inspect_err(report), Instant::now(), sleeps() - before)
        });
        Sample::with_switches(|| {
            ready.wait();
            let start = Instant::now();
            let (outcome, end) = (first().inspect_err(report), Instant::now());
            let (other_outcome, other_end, wakeups) =
                other.join().ok().context("a thread panicked")?;
            let time = Sample::from((end.max(other_end) - start).as_nanos() as f64);
            outcome.and(other_outcome).map(|()| Sample { wakeups: Some(wakeups), ..time })
        })
    })
}

/// The other thread may now wait until the deadline, which would hide the cause.
fn report(error: &anyhow::Error) {
    sluice_tools::tell!("sluice: {error:#}");
}

/// Nanoseconds to send `sent` in writes of `size` to another thread, which reads `expected`.
pub fn transfer(
    mut from: &File,
    to: &File,
    sent: &[u8],
    size: usize,
    expected: &[u8],
) -> Result<Sample> {
    let mut inbox = Inbox::new(expected.len());
    let time = together(
        || Ok(sent.chunks(size).try_for_each(|piece| from.write_all(piece))?),
        || inbox.take(to, expected.len()),
    )?;
    inbox.check(expected).map(|()| time)
}

/// Sets the scheduling policy of this thread, and of those that it starts.
fn set_policy(policy: libc::c_int) -> Result<()> {
    // SAFETY: zeroes are valid parameters, which the call only reads.
    let set = unsafe { libc::sched_setscheduler(0, policy, &std::mem::zeroed()) };
    ensure!(set == 0, "cannot set a scheduling policy: {}", std::io::Error::last_os_error());
    Ok(())
}

/// Keeps a receiver that is started from now on from preempting the tty's worker. Under n_tty it
/// would then wait for that worker, and so sleep twice for a piece.
pub fn expect_pieces() -> Result<()> {
    set_policy(libc::SCHED_BATCH)
}

/// Plays a line that is slower than the machine: whatever a piece wakes runs before the next is sent.
pub fn send_in_pieces(mut to: &File, wire: &[u8]) -> Result<()> {
    set_policy(libc::SCHED_IDLE)?;
    Ok(wire.chunks(PIECE).try_for_each(|it| to.write_all(it).map(|()| thread::yield_now()))?)
}

/// Nanoseconds a byte of raw input. On Sluice it is read through a stream descriptor.
pub fn input_by_descriptor(terminal: Terminal, length: usize) -> Result<Sample> {
    let (pty, text) = (terminal.open(Mode::Raw)?, text(length, LINE));
    let port = if terminal == Terminal::Stock { pty.terminal } else { descriptor(&pty.terminal)? };
    Ok(transfer(&pty.master, &port, &text, WRITE_SIZE, &text)? / length as f64)
}

/// Nanoseconds a byte, from the master to a program on the terminal.
pub fn input(terminal: Terminal, mode: Mode, length: usize) -> Result<Sample> {
    let (pty, text) = (terminal.open(mode)?, text(length, LINE));
    let time = match mode {
        Mode::Echo => echoed(&pty, &text),
        _ => transfer(&pty.master, &pty.terminal, &text, WRITE_SIZE, &text),
    };
    Ok(time? / length as f64)
}

/// Nanoseconds a byte of about 4 MB in canonical lines of `line` bytes.
pub fn long_lines(terminal: Terminal, line: usize) -> Result<Sample> {
    let (pty, text) = (terminal.open(Mode::Lines)?, text((4 << 20) / line * line, line));
    let editing = LineEditing { line_limit: 1 << 20, ..LineEditing::default() };
    Stream::new(&pty.terminal)?.set_line_editing(editing)?;
    Ok(transfer(&pty.master, &pty.terminal, &text, WRITE_SIZE, &text)? / text.len() as f64)
}

/// The writer reads each write's echo before the next, since n_tty drops echo that has no room.
fn echoed(pty: &Pty, text: &[u8]) -> Result<Sample> {
    let echo = with_returns(text);
    let (mut inbox, mut echoes) = (Inbox::new(text.len()), Inbox::new(echo.len()));
    let time = together(
        || {
            text.chunks(WRITE_SIZE).try_for_each(|piece| {
                (&pty.master).write_all(piece)?;
                echoes.take(&pty.master, piece.len() + piece.len() / LINE)
            })
        },
        || inbox.take(&pty.terminal, text.len()),
    )?;
    inbox.check(text)?;
    echoes.check(&echo).context("in the echo").map(|()| time)
}

/// Nanoseconds a byte, from a program on the terminal to the master.
pub fn output(terminal: Terminal, mode: Mode, length: usize) -> Result<Sample> {
    let (pty, text) = (terminal.open(mode)?, text(length, LINE));
    let shown = if mode == Mode::Raw { text.clone() } else { with_returns(&text) };
    Ok(transfer(&pty.terminal, &pty.master, &text, WRITE_SIZE, &shown)? / length as f64)
}

/// Nanoseconds for a byte to go to another thread and come back.
pub fn round_trip(terminal: Terminal, trips: usize) -> Result<Sample> {
    let (pty, text) = (terminal.open(Mode::Raw)?, text(trips, LINE));
    let (mut master, mut tty, mut inbox) = (&pty.master, &pty.terminal, Inbox::new(trips));
    let time = together(
        || {
            text.chunks(1).try_for_each(|byte| {
                master.write_all(byte)?;
                inbox.take(master, 1)
            })
        },
        || {
            let mut byte = [0];
            Ok((0..trips).try_for_each(|_| {
                tty.read_exact(&mut byte)?;
                tty.write_all(&byte)
            })?)
        },
    )?;
    inbox.check(&text).map(|()| time / trips as f64)
}

/// Nanoseconds a write of `size` bytes, to another thread.
pub fn writes((from, to): (File, File), size: usize, count: usize) -> Result<Sample> {
    let text = text(size * count, LINE);
    Ok(transfer(&from, &to, &text, size, &text)? / count as f64)
}

/// Nanoseconds for one thread to write a message of `size` bytes and read it, on each link in turn.
pub fn messages(links: &[(File, File)], size: usize, count: usize) -> Result<Sample> {
    let text = text(size * count, LINE);
    let mut inbox = Inbox::new(text.len());
    let time = Sample::of(|| {
        text.chunks(size).zip(links.iter().cycle()).try_for_each(|(message, link)| {
            (&link.0).write_all(message)?;
            inbox.take(&link.1, size)
        })
    })?;
    inbox.check(&text).map(|()| time / count as f64)
}

/// `count` pairs, each as its master and its terminal.
pub fn pairs(terminal: Terminal, mode: Mode, count: usize) -> Result<Vec<(File, File)>> {
    (0..count).map(|_| terminal.open(mode).map(|pty| (pty.master, pty.terminal))).collect()
}

/// Nanoseconds a byte of raw input, spread over `count` pairs.
pub fn many_pairs(terminal: Terminal, count: usize) -> Result<Sample> {
    let pairs = pairs(terminal, Mode::Raw, count)?;
    // The first use of each pair allocates, and there would be more first uses with more pairs.
    messages(&pairs, WRITE_SIZE, count)?;
    Ok(messages(&pairs, WRITE_SIZE, 1000)? / WRITE_SIZE as f64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::link::linux_pipe;

    #[test]
    fn a_wrong_byte_fails_the_measurement() {
        let (from, to) = linux_pipe().unwrap();
        let error = transfer(&from, &to, b"abcd", 2, b"abXd").err().unwrap();
        assert!(error.to_string().ends_with("wrong from offset 2"), "{error}");
    }
}
