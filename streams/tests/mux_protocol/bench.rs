// SPDX-License-Identifier: GPL-2.0

//! A link with its streams, on a line that the test carries bytes over.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use abi::mux::*;
use streams::mux::frame::{Frame, Receiver, Type};
use streams::mux::{ChannelDriver, Link, Reach, Surroundings, Ticket, Wire};
use streams::{sys, Bytes, Driver, Errno, Events, Flush, Result, Stream};

pub const INITIATOR: MuxOptions = MuxOptions::DEFAULT;
pub const RESPONDER: MuxOptions = MuxOptions { role: MUX_RESPONDER, ..INITIATOR };
pub const MILLISECOND: u64 = 1_000_000;

type Shared<T> = Arc<Mutex<T>>;

fn shared<T>(value: T) -> Shared<T> {
    Arc::new(Mutex::new(value))
}

/// A UART's driver: it queues 4 KiB.
struct Uart(Shared<VecDeque<u8>>);

impl Driver for Uart {
    fn room(&mut self) -> usize {
        4096 - self.backlog()
    }

    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        let count = bytes.len().min(self.room());
        self.0.lock().unwrap().extend(&bytes[..count]);
        Ok(count)
    }

    fn backlog(&mut self) -> usize {
        self.0.lock().unwrap().len()
    }
}

/// The link, and whether its worker has been asked for.
#[derive(Clone)]
struct Core(Shared<(Link<Shared<Stream>>, bool)>);

impl Reach for Core {
    type User = Shared<Stream>;

    fn reach<T>(&self, visit: impl FnOnce(&mut Link<Self::User>) -> T) -> T {
        let (link, scheduled) = &mut *self.0.lock().unwrap();
        let result = visit(link);
        *scheduled |= link.needs_worker();
        result
    }
}

/// What the kernel does as it unlocks a stream.
fn settle(stream: &mut Stream) -> Events {
    stream.run();
    let events = stream.take_events();
    if events.any(Events::INPUT_ROOM) {
        stream.pull();
    }
    events
}

struct Around {
    core: Core,
    lower: Mutex<Stream>,
}

impl Surroundings for Around {
    type User = Shared<Stream>;

    fn link<T>(&self, visit: impl FnOnce(&mut Link<Self::User>) -> T) -> T {
        visit(&mut self.core.0.lock().unwrap().0)
    }

    fn lower<T>(&self, visit: impl FnOnce(&mut Stream) -> T) -> T {
        let lower = &mut *self.lower.lock().unwrap();
        let result = visit(lower);
        if settle(lower).any(Events::READABLE | Events::OUTPUT | Events::HANGUP) {
            self.core.0.lock().unwrap().1 = true;
        }
        result
    }

    fn upper(&self, user: &Self::User, visit: impl FnOnce(&mut Stream)) {
        let stream = &mut *user.lock().unwrap();
        visit(stream);
        settle(stream);
    }
}

/// One end of a line. Its worker runs only when the kernel's would, so a lost wake-up shows.
pub struct Station {
    around: Around,
    wire: Wire,
    alarm: Option<u64>,
    uart: Shared<VecDeque<u8>>,
    /// Bytes from the peer that the lower stream had no room for.
    arriving: Vec<u8>,
}

impl Station {
    pub fn new(options: MuxOptions) -> Self {
        let uart = shared(VecDeque::new());
        let lower = Mutex::new(Stream::new(Some(Box::new(Uart(uart.clone())))));
        let around = Around { core: Core(shared((Link::new(options), true))), lower };
        Self { around, wire: Wire::new(&options).unwrap(), alarm: None, uart, arriving: Vec::new() }
    }

    pub fn link<T>(&self, visit: impl FnOnce(&mut Link<Shared<Stream>>) -> T) -> T {
        self.around.core.reach(visit)
    }

    pub fn status(&self) -> MuxStatus {
        self.link(|link| link.status())
    }

    pub fn try_open(&self, channel: u32) -> Result<Channel> {
        let ticket = self.link(|link| link.ticket(channel))?;
        let driver = ChannelDriver { link: self.around.core.clone(), ticket };
        let channel = Channel { stream: shared(Stream::new(Some(Box::new(driver)))), ticket };
        self.link(|link| link.claim(ticket, &channel.stream, true)).map(|()| channel)
    }

    pub fn open(&self, channel: u32) -> Channel {
        self.try_open(channel).unwrap()
    }

    /// Runs the worker for as long as it is wanted.
    pub fn work(&mut self) {
        for _ in 0..10_000 {
            let taken = self.around.lower(|lower| {
                lower.tick();
                let piece = &self.arriving[..self.arriving.len().min(4096)];
                if piece.is_empty() {
                    0
                } else {
                    lower.input(piece)
                }
            });
            self.arriving.drain(..taken);
            let rung = self.alarm.take_if(|at| *at <= sys::now()).is_some();
            if !(std::mem::take(&mut self.around.core.0.lock().unwrap().1) | rung) {
                return;
            }
            let again = self.wire.pump(&self.around);
            let (link, scheduled) = &mut *self.around.core.0.lock().unwrap();
            link.take_changed();
            *scheduled |= again;
            self.alarm = link.rest().into_iter().chain(self.wire.deadline()).min();
        }
        panic!("the worker never rests");
    }

    pub fn hear(&mut self, bytes: &[u8]) {
        self.arriving.extend(bytes);
        self.work();
    }

    /// Takes up to `limit` bytes off the UART, as its interrupt would.
    pub fn say(&mut self, limit: usize) -> Vec<u8> {
        self.work();
        let mut uart = self.uart.lock().unwrap();
        let count = limit.min(uart.len());
        let bytes = uart.drain(..count).collect();
        drop(uart);
        if count > 0 {
            self.around.lower(Stream::back_enable);
        }
        bytes
    }

    /// All that it has to say, as frames.
    pub fn frames(&mut self) -> Vec<Sent> {
        let pieces = std::iter::repeat_with(|| self.say(4096));
        decode(&pieces.take_while(|piece| !piece.is_empty()).flatten().collect::<Vec<_>>())
    }

    pub fn hang_up(&mut self) {
        self.around.lower(Stream::sever);
        self.work();
    }

    pub fn finish(&mut self) {
        self.wire.finish(&self.around);
    }
}

/// An open channel.
pub struct Channel {
    pub stream: Shared<Stream>,
    pub ticket: Ticket,
}

impl Channel {
    pub fn with<T>(&self, visit: impl FnOnce(&mut Stream) -> T) -> T {
        let stream = &mut *self.stream.lock().unwrap();
        stream.tick();
        let result = visit(stream);
        settle(stream);
        result
    }

    /// Writes as a file's `write` does: all of it or, with `false`, none.
    pub fn write(&self, bytes: &[u8]) -> bool {
        self.with(|stream| {
            let room = stream.can_put(streams::Lane::Ordinary);
            let message = streams::Message::with(streams::Kind::Data, bytes);
            message.ok().filter(|_| room).map(|message| stream.put(message)).is_some()
        })
    }

    pub fn read(&self, limit: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        let sink = |more: &[u8]| {
            bytes.extend(more);
            more.len()
        };
        self.with(|stream| stream.read(limit, false, sink)).unwrap();
        bytes
    }

    /// `Some` once it has hung up, with the error if it never connected.
    pub fn end(&self) -> Option<Option<Errno>> {
        self.with(|stream| stream.head().hung_up.then_some(stream.head().read_error))
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        if let Ok(mut stream) = self.stream.lock() {
            stream.sever();
            stream.discard(Flush::READ);
        }
    }
}

/// A frame that owns its data: the channel, the type and the data.
pub type Sent = (u8, Type, Vec<u8>);

pub fn encode(frame: Frame<'_>) -> Vec<u8> {
    let mut bytes = Bytes::new();
    frame.encode(&mut bytes).unwrap();
    bytes.to_vec()
}

pub fn decode(mut bytes: &[u8]) -> Vec<Sent> {
    let (mut receiver, mut frames) = (Receiver::new(4096).unwrap(), Vec::new());
    while !bytes.is_empty() {
        bytes = &bytes[receiver.feed(bytes)..];
        receiver.drain(|frame| {
            frames.push((frame.dlci, frame.kind, frame.data.to_vec()));
            true
        });
    }
    assert_eq!(receiver.damaged(), 0);
    frames
}

/// Carries bytes both ways until there are none.
pub fn converse(one: &mut Station, other: &mut Station) {
    loop {
        let (there, back) = (one.say(4096), other.say(4096));
        if there.is_empty() && back.is_empty() {
            return;
        }
        other.hear(&there);
        one.hear(&back);
    }
}

/// Two stations that have started.
pub fn pair() -> (Station, Station) {
    let (mut host, mut modem) = (Station::new(INITIATOR), Station::new(RESPONDER));
    converse(&mut host, &mut modem);
    (host, modem)
}
