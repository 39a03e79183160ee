// SPDX-License-Identifier: GPL-2.0

//! The line discipline: a stream whose head is a tty's file, and whose driver is the tty's.

mod catch_up;
mod descriptor;
mod filter;
mod hold;
mod host;
mod io;
mod ioctl;
mod read;
mod steps;
pub mod watch;

use crate::ldterm::{LDTERM, as_flow_key};
use abi::Plain;
use abi::frame::SLUICE_READ_FRAMES;
use abi::head::SLUICE_OPEN_STREAM;
use abi::hold::{SLUICE_AWAIT_UNUSED, SLUICE_HOLD};
use abi::termios::{ECHO, TOSTOP, Termios};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use filter::Filter;
use host::{TtyDriver, TtyHost};
use kernel::fs::LocalFile;
use kernel::sync::Arc;
use kernel::{c_str, prelude::*};
use kernel_ext::mem::{MemOwner, charged};
use kernel_ext::module::Registrations;
use kernel_ext::tty::ldisc::{self, FileEvent, Ioctl, Operations, STEP, mark};
use kernel_ext::tty::{Attachment, RawTermios, Tty};
use kernel_ext::wait::{Timeout, poll};
use steps::{Step, Turn};
use streams::head::Loan;
use streams::linux::user::fetch;
use streams::linux::{Description, Handle, Locked, LockedTty, Registry};
use streams::sys::{Box, boxed};
use streams::{Bottom, Flush, Kind};

/// The most input that is looked through in one hold of the lock.
const LOOKAHEAD_STEP: usize = 4096;

/// A number that the discipline can have.
#[derive(Clone, Copy)]
pub struct Number(u32);

impl Number {
    /// Checks the `ldisc` parameter.
    pub fn new(number: u32) -> Result<Self> {
        const LAST: u32 = kernel::bindings::NR_LDISCS - 1;
        // The core lets a discipline replace any other, and every tty depends on number 0.
        if !(1..=LAST).contains(&number) {
            pr_err!("ldisc={number} cannot be used: pick a free number from 1 to {LAST}\n");
            return Err(EINVAL);
        }
        Ok(Self(number))
    }

    /// The number, as `TIOCSETD` takes it.
    pub fn get(self) -> u32 {
        self.0
    }
}

/// Registers the discipline as `number`.
pub fn register(registered: &mut Registrations, registry: Arc<Registry>, number: Number) -> Result {
    ldisc::register::<Discipline>(registered, c_str!("sluice"), number.get() as i32, registry)
}

/// The discipline on one tty.
pub struct Discipline {
    stream: Handle,
    host: Arc<TtyHost>,
    turn: Turn,
    filter: Filter,
    /// The settings were last changed with no `ldterm` on the stream.
    is_set_without_ldterm: AtomicBool,
    /// A write found no room, so SIGIO is due when there is some.
    owes_sigio: AtomicBool,
    /// Input arrives in a worker, and is charged to whoever chose the discipline.
    owner: MemOwner,
}

/// Cuts input into runs of good bytes and single faults, each with its mark.
fn pieces<'a>(mut bytes: &'a [u8], marks: &'a [u8]) -> impl Iterator<Item = (&'a [u8], u8)> {
    marks.chunk_by(|&a, &b| a == mark::NORMAL && b == mark::NORMAL).map_while(move |run| {
        let (piece, rest) = bytes.split_at_checked(run.len())?;
        bytes = rest;
        Some((piece, *run.first()?))
    })
}

/// The message for a fault. An overrun has none: the driver counts it.
fn fault_of(mark: u8) -> Option<Kind> {
    match mark {
        mark::BREAK => Some(Kind::Break),
        mark::PARITY | mark::FRAME => Some(Kind::RxError { framing: mark == mark::FRAME }),
        _ => None,
    }
}

fn receive_marked(stream: &mut LockedTty<'_>, bytes: &[u8], marks: &[u8]) -> usize {
    let mut total = 0;
    for (piece, mark) in pieces(bytes, marks) {
        let taken = match (fault_of(mark), piece) {
            _ if mark == mark::NORMAL => stream.input(piece),
            (Some(kind), &[byte]) => stream.input_fault(kind, byte).into(),
            _ => piece.len(),
        };
        stream.run();
        total += taken;
        if taken < piece.len() {
            break;
        }
    }
    total
}

/// Shows `visit` each run of good bytes, and for each fault none, with how much input that is.
fn for_each_run(bytes: &[u8], marks: Option<&[u8]>, mut visit: impl FnMut(&[u8], usize)) {
    let Some(marks) = marks else { return visit(bytes, bytes.len()) };
    for (piece, mark) in pieces(bytes, marks) {
        match mark {
            mark::NORMAL => visit(piece, piece.len()),
            _ => visit(&[], fault_of(mark).is_some().into()),
        }
    }
}

/// Nobody will read again, but a key must still let the last output go.
#[cold]
fn receive_closing(stream: &mut Locked<'_>, bytes: &[u8], marks: Option<&[u8]>) {
    let termios = *stream.termios();
    for_each_run(bytes, marks, |keys, _| {
        keys.iter().for_each(|&key| stream.lookahead(&[as_flow_key(&termios, key)], 0));
    });
}

impl Discipline {
    fn configure(&self, stream: &mut Locked<'_>, termios: &Termios) {
        self.host.stops_writers.store(termios.local(TOSTOP), Relaxed);
        self.host.echoes.store(termios.local(ECHO), Relaxed);
        stream.configure(termios);
    }

    #[inline]
    fn filter_and_deliver(&self, tty: &Tty, bytes: &[u8], marks: Option<&[u8]>) -> usize {
        match self.filter.is_active() {
            true => self.receive_filtered(tty, bytes, marks),
            false => self.deliver(tty, bytes, marks),
        }
    }

    /// Gives input to the stream, and returns how much it took.
    #[inline(never)]
    fn deliver(&self, tty: &Tty, bytes: &[u8], marks: Option<&[u8]>) -> usize {
        if tty.is_closing() {
            receive_closing(&mut self.stream.lock(), bytes, marks);
            return bytes.len();
        }
        self.host.begin_receiving(tty);
        let (taken, has_ended, unreadable) = self.owner.charge(|| {
            let mut stream = self.stream.lock_tty();
            let mut taken = 0;
            let has_ended = stream.repeat(|stream| {
                // What an earlier hold has left queued would turn this input away.
                stream.run();
                let rest = bytes.get(taken..)?;
                taken += match marks {
                    None => stream.input(rest),
                    Some(marks) => receive_marked(stream, rest, marks.get(taken..)?),
                };
                stream.run();
                (taken == bytes.len() || !stream.is_spent()).then_some(())
            });
            (taken, has_ended.is_some(), stream.head().inbox.is_empty())
        });
        if self.host.end_receiving(tty) {
            self.after_flush();
        }
        if !has_ended {
            tty.restart_input();
        }
        // A pty's writer is woken by a read, and none will come of this. If nothing was taken, the
        // caller may be polling for that very room, and would wake itself for ever.
        if unreadable && taken > 0 {
            tty.wake_peer();
        }
        taken
    }

    /// Under n_tty a pty never keeps a drain waiting, so a master that reads nothing for `stall`
    /// milliseconds does not either.
    fn drain_while_read(&self, tty: &Tty, stall: u32) {
        let mut before = self.stream.lock().unsent();
        while self.stream.drain(Timeout::millis(Some(stall.max(1000)))).is_ok() {
            let stream = self.stream.lock();
            let (left, is_stuck) = (stream.unsent(), stream.is_slow() || tty.write_room() == 0);
            if left == 0 || stream.is_linked() || (left >= before && is_stuck) {
                break;
            }
            before = left;
        }
    }
}

impl Operations for Discipline {
    type Context = Arc<Registry>;
    type Loan = Box<Loan>;

    fn open(registry: &Arc<Registry>, tty: &Tty, attachment: Arc<Attachment>) -> Result<Self> {
        let host = Arc::pin_init(TtyHost::new(attachment), charged())?;
        let driver =
            boxed(TtyDriver { host: host.clone(), always_whole: tty.keeps_writes_whole() })?;
        let description = Description { name: tty.name().to_bytes(), driver: "tty" };
        let this = Self {
            stream: Handle::open(registry, description, host.clone(), Bottom::Line(driver))?,
            host,
            turn: Turn::default(),
            filter: Filter::default(),
            is_set_without_ldterm: AtomicBool::new(false),
            owes_sigio: AtomicBool::new(false),
            owner: MemOwner::current(),
        };
        if let Some(termios) = Termios::decode(&tty.termios()) {
            this.configure(&mut this.stream.lock(), &termios);
        }
        let pushed = this.stream.lock().open_module(0, &LDTERM, &mut Default::default());
        pushed.map_err(|_| ENOMEM).inspect_err(|_| this.stream.release())?;
        if tty.has_peer() {
            this.stream.lock().report_reads();
        }
        tty.set_throttled(false);
        Ok(this)
    }

    fn close(&self, _: &Tty) {
        // The driver may already have shut its port, so the modules' last words go nowhere.
        self.stream.lock().disconnect();
        self.stream.release();
    }

    fn file_event(&self, tty: &Tty, file: &LocalFile, event: FileEvent) {
        self.see_file(tty, file, event);
    }

    #[inline(always)]
    fn read(&self, tty: &Tty, file: &LocalFile, buffer: &mut [u8]) -> Result<Step> {
        self.first_step(tty, file, buffer)
    }

    #[inline(always)]
    fn read_loan(loan: &mut Loan, buffer: &mut [u8; STEP]) -> bool {
        loan.read(buffer).is_some()
    }

    #[inline(always)]
    fn read_on(&self, tty: &Tty, loan: Option<Box<Loan>>, buffer: &mut [u8]) -> Step {
        self.later_step(tty, loan, buffer)
    }

    fn write(&self, tty: &Tty, file: &LocalFile, bytes: &[u8]) -> Result<usize> {
        self.send(tty, file, bytes)
    }

    fn poll(&self, tty: &Tty, file: &LocalFile) -> u32 {
        let events = self.readiness(tty, file);
        let has_status = tty.is_packet_mode() && tty.packet_status(false) != 0;
        events | if has_status { poll::PRI | poll::IN | poll::RDNORM } else { 0 }
    }

    fn ioctl(&self, tty: &Tty, ioctl: &Ioctl<'_>) -> Result<isize> {
        // A read lets waiting input in by itself.
        if ioctl.command != SLUICE_READ_FRAMES && self.stream.lock_killable()?.refill() {
            self.host.catch_up.wait(tty)?;
        }
        match ioctl.command {
            SLUICE_HOLD => ioctl.with_file(&self.host.tty, |call| {
                self.hold(tty, call.file, fetch(call.argument)?).map(|()| 0)
            }),
            SLUICE_AWAIT_UNUSED => self.await_unused(tty).map(|()| 0),
            SLUICE_OPEN_STREAM => {
                ioctl.with_file(&self.host.tty, |call| self.open_descriptor(tty, call))
            }
            command if Handle::knows(command) => self.stream_ioctl(tty, ioctl),
            _ if ioctl.compat => Err(ENOIOCTLCMD),
            command => self.terminal_ioctl(tty, command, ioctl.argument),
        }
    }

    fn set_termios(&self, tty: &Tty, termios: &RawTermios) {
        if let Some(termios) = Termios::decode(termios) {
            let mut stream = self.stream.lock();
            self.is_set_without_ldterm.store(stream.head().settings.is_none(), Relaxed);
            self.filter.configure(tty, &mut stream, &termios);
            self.configure(&mut stream, &termios);
        }
    }

    fn flush_input(&self, tty: &Tty) {
        self.filter.flush();
        // A closing port flushes just before it shuts down.
        self.stream.lock().discard(if tty.is_closing() { Flush::BOTH } else { Flush::READ });
    }

    fn drain(&self, tty: &Tty, mut limit: Timeout, is_close: bool) {
        let mut stream = self.stream.lock();
        let close_time = stream.head().close_time;
        if stream.is_drained() {
            return;
        }
        drop(stream);
        if is_close {
            limit = limit.min(Timeout::millis(Some(close_time)));
        } else if tty.is_pty() && limit == Timeout::NEVER {
            return self.drain_while_read(tty, close_time);
        }
        let drained = self.stream.drain(limit);
        if is_close && !tty.is_pty() {
            self.stream.lock().discard(Flush::WRITE);
        } else if drained.is_ok() && !is_close {
            let _ = self.stream.writers().until(limit, |left| match tty.unsent() {
                1.. if !left.is_over() => self.stream.keep_waiting(false),
                _ => Ok(Some(())),
            });
        }
    }

    fn receive(&self, tty: &Tty, bytes: &[u8], marks: Option<&[u8]>) -> usize {
        match self.host.catch_up.cuts_run_short(tty) {
            true => 0,
            false => self.filter_and_deliver(tty, bytes, marks),
        }
    }

    fn receive_typed(&self, tty: &Tty, bytes: &[u8]) {
        self.filter_and_deliver(tty, bytes, None);
    }

    fn lookahead(&self, tty: &Tty, bytes: &[u8], marks: Option<&[u8]>) {
        if self.filter.is_active() && self.lookahead_filtered(tty, bytes, marks) {
            return;
        }
        let mut marks = marks.map(|marks| marks.chunks(LOOKAHEAD_STEP));
        for bytes in bytes.chunks(LOOKAHEAD_STEP) {
            let (mut stream, marks) = (self.stream.lock(), marks.as_mut().and_then(Iterator::next));
            for_each_run(bytes, marks, |bytes, count| stream.lookahead(bytes, count));
        }
    }

    fn write_wakeup(&self, tty: &Tty) {
        self.stream.driver_ready();
        if self.owes_sigio.load(Relaxed) && self.owes_sigio.swap(false, Relaxed) {
            tty.fasync().writable();
        }
    }
}
