// SPDX-License-Identifier: GPL-2.0

//! Frames with a checksum across a pty: by Sluice's modules, and by crates over n_tty.

use std::fs::File;
use std::io::{Read, Write};

use anyhow::{Context, Result, anyhow, ensure};
use sluice::{Frames, Stream};

use super::link::{Mode, Terminal, attach_sluice, pop, push, read_messages};
use super::measure::{
    Inbox, READ_SIZE, WRITE_SIZE, check, expect_pieces, send_in_pieces, together,
};
use super::sample::Sample;

const CHECKSUM: usize = 4;

/// Bytes of every value, so that there are zeroes to encode.
fn payload(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(0).fill(&mut bytes);
    bytes
}

/// How frames come to be on the line.
#[derive(Clone, Copy, PartialEq)]
pub enum Sender {
    /// It makes each, in the same way as the receiver takes it apart, and writes it alone.
    Framing,
    /// They are made before the clock starts, and sent in large writes.
    Bulk,
    /// They are made before, and come as from a UART.
    Pieces,
}

/// How a program gets frames from Sluice.
#[derive(Clone, Copy)]
pub enum Call {
    /// One for each `read` on the tty.
    Read,
    /// Many for each `SLUICE_READ_FRAMES` on a stream descriptor.
    ReadFrames,
}

/// Nanoseconds a frame of `size` bytes: by `cobs` under `crc32`, or on n_tty by `corncobs` and
/// `crc32fast`.
pub fn frames(
    terminal: Terminal,
    (sender, call): (Sender, Call),
    size: usize,
    count: usize,
) -> Result<Sample> {
    let (pty, payload) = (terminal.open(Mode::Raw)?, payload(size * count));
    let (mut master, is_stock) = (&pty.master, terminal == Terminal::Stock);
    let mut wire = Vec::new();
    if sender != Sender::Framing {
        encode(&payload, size, &mut wire)?;
    } else if terminal == Terminal::Discipline {
        attach_sluice(master)?;
        pop(master)?;
    }
    if !is_stock {
        pop(&pty.terminal)?;
        read_messages(&pty.terminal)?;
        for side in [&pty.terminal].into_iter().chain((sender == Sender::Framing).then_some(master))
        {
            push(side, "cobs")?;
            push(side, "crc32")?;
        }
    }
    if sender == Sender::Pieces {
        expect_pieces()?;
    }
    let send = || match sender {
        Sender::Framing if is_stock => encode(&payload, size, master),
        Sender::Framing => Ok(payload.chunks(size).try_for_each(|it| master.write_all(it))?),
        Sender::Bulk => Ok(wire.chunks(WRITE_SIZE).try_for_each(|it| master.write_all(it))?),
        Sender::Pieces => send_in_pieces(master, &wire),
    };
    let time = match call {
        _ if is_stock => by_crates(send, &pty.terminal, &payload, size),
        Call::Read => by_read(send, &pty.terminal, &payload),
        Call::ReadFrames => by_read_frames(send, &pty.terminal, &payload, size),
    };
    Ok(time? / count as f64)
}

/// Gives `to` one write for each frame.
fn encode(payload: &[u8], size: usize, mut to: impl Write) -> Result<()> {
    let mut frame = vec![0; size + CHECKSUM];
    let mut wire = vec![0; corncobs::max_encoded_len(frame.len())];
    payload.chunks(size).try_for_each(|data| {
        frame[..size].copy_from_slice(data);
        frame[size..].copy_from_slice(&crc32fast::hash(data).to_le_bytes());
        let length = corncobs::encode_buf(&frame, &mut wire);
        Ok(to.write_all(&wire[..length])?)
    })
}

fn by_read(
    send: impl FnOnce() -> Result<()> + Send,
    port: &File,
    payload: &[u8],
) -> Result<Sample> {
    let mut inbox = Inbox::new(payload.len());
    let time = together(send, || inbox.take(port, payload.len()))?;
    inbox.check(payload).map(|()| time)
}

fn by_read_frames(
    send: impl FnOnce() -> Result<()> + Send,
    port: &File,
    payload: &[u8],
    size: usize,
) -> Result<Sample> {
    let (port, mut frames) = (Stream::new(port)?.descriptor()?, Frames::default());
    let mut arrived = vec![0xff; payload.len()];
    let receive = || {
        let mut done = 0;
        while done < payload.len() {
            ensure!(port.read_frames(&mut frames)? > 0, "end of file after {done} bytes");
            for frame in frames.iter() {
                ensure!(frame.data.len() == size, "a frame has the wrong length");
                arrived[done..done + size].copy_from_slice(frame.data);
                done += size;
            }
        }
        Ok(())
    };
    let time = together(send, receive)?;
    check(&arrived, payload).map(|()| time)
}

/// Its reads are as large as they come.
fn by_crates(
    send: impl FnOnce() -> Result<()> + Send,
    mut port: &File,
    payload: &[u8],
    size: usize,
) -> Result<Sample> {
    let mut arrived = vec![0xff; payload.len() + corncobs::max_encoded_len(size + CHECKSUM)];
    let receive = || {
        let (mut wire, mut held, mut done) = (vec![0; READ_SIZE], 0, 0);
        while done < payload.len() {
            let count = port.read(&mut wire[held..])?;
            ensure!(count > 0, "end of file after {done} bytes");
            held += count;
            let mut start = 0;
            while let Ok(frame) = std::ffi::CStr::from_bytes_until_nul(&wire[start..held]) {
                start += frame.count_bytes() + 1;
                done += decode(frame.to_bytes_with_nul(), &mut arrived[done..])?;
            }
            wire.copy_within(start..held, 0);
            held -= start;
        }
        Ok(())
    };
    let time = together(send, receive)?;
    check(&arrived[..payload.len()], payload).map(|()| time)
}

/// Returns the length of the payload that it leaves in `into`.
fn decode(frame: &[u8], into: &mut [u8]) -> Result<usize> {
    let length = corncobs::decode_buf(frame, into).map_err(|error| anyhow!("{error:?}"))?;
    let (data, sum) = into[..length].split_last_chunk::<CHECKSUM>().context("a short frame")?;
    ensure!(crc32fast::hash(data).to_le_bytes() == *sum, "a frame has the wrong checksum");
    Ok(data.len())
}
