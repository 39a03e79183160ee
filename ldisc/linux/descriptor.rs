// SPDX-License-Identifier: GPL-2.0

//! A stream descriptor: a second file for a tty's stream, whose calls do not pass the tty core.
//!
//! The core reads in steps of 64 bytes, and copies each write before the discipline sees it.

use super::Discipline;
use super::read::{Progress, take};
use abi::head::MAX_DATA;
use core::any::Any;
use kernel::fs::LocalFile;
use kernel::fs::file::flags::{O_ACCMODE, O_CLOEXEC, O_NONBLOCK};
use kernel::iov::{IovIterDest, IovIterSource};
use kernel::{c_str, prelude::*};
use kernel_ext::chrdev::{self, Opened, Operations};
use kernel_ext::file::{Call, Fasync, FileExt};
use kernel_ext::mem::charged;
use kernel_ext::tty::ldisc::{Ioctl, Operations as _};
use kernel_ext::tty::{Tty, TtyFile};
use kernel_ext::user::{FaultIn, NoFaultDest};
use kernel_ext::wait::{Poll, Timeout, poll};
use streams::Errno;
use streams::linux::{Access, Handle};

/// What `poll` says of a tty that has hung up.
const HUNG_UP: u32 = poll::IN | poll::RDNORM | poll::OUT | poll::WRNORM | poll::ERR | poll::HUP;

struct Descriptor {
    tty: TtyFile,
    stream: Handle,
}

impl Discipline {
    /// `SLUICE_OPEN_STREAM`.
    pub(super) fn open_descriptor(&self, tty: &Tty, call: &Call<'_>) -> Result<isize> {
        let flags = call.argument as u32;
        if flags & !(O_NONBLOCK | O_CLOEXEC) != 0 {
            return Err(EINVAL);
        }
        let tty = TtyFile::new(call, tty, self.host.tty.clone())?;
        let file = KBox::new(Descriptor { tty, stream: self.stream.clone() }, charged())?;
        let mode = (call.file.flags() & O_ACCMODE) | (flags & O_NONBLOCK);
        chrdev::open_anonymous(c_str!("[sluice-stream]"), mode, |_| Ok(file as Opened))
            .map(|fd| fd as isize)
    }

    /// A stream descriptor's read. `file` is the tty's.
    #[inline]
    fn read_at_once(
        &self,
        tty: &Tty,
        file: &LocalFile,
        is_nonblocking: bool,
        to: &mut IovIterDest<'_>,
    ) -> Result<usize> {
        tty.check_read(file)?;
        let (wanted, mut read, mut fault_in) = (to.len(), Progress::default(), FaultIn::default());
        if wanted == 0 {
            return Ok(0);
        }
        let result = self.await_input(tty, file, is_nonblocking, |timeout| {
            loop {
                let mut stream = self.stream.enter_tty()?;
                stream.check_readable()?;
                let timing = self.timing(&mut stream, &mut read, timeout);
                if self.turn.must_wait(&stream) || stream.head().inbox.is_empty() {
                    return Ok(None);
                }
                let (mut dest, begun) = (NoFaultDest::new(to), read.count > 0);
                let sink = |bytes: &[u8]| dest.write(bytes) == bytes.len();
                let taken = match take(stream.head(), wanted - read.count, begun, sink) {
                    Err(Errno::FAULT) => {
                        let len = stream.head().inbox.backlog().max(MAX_DATA);
                        drop(stream);
                        fault_in.iter(dest, len)?;
                        continue;
                    }
                    taken => taken?,
                };
                dest.commit(taken.count);
                read.count += taken.count;
                if taken.more {
                    stream.finish_read();
                }
                self.end_read(tty, stream);
                if taken.count > 0 {
                    *timeout = Timeout::millis(timing.between);
                }
                return Ok(
                    (taken.ended || read.count >= timing.enough.min(wanted)).then_some(false)
                );
            }
        });
        result
            .map(|_| read.count)
            .or_else(|error| (read.count > 0).then_some(read.count).ok_or(error))
    }
}

impl Operations for Descriptor {
    fn read(&self, file: &LocalFile, to: &mut IovIterDest<'_>) -> Result<usize> {
        let read = |discipline: &Discipline, tty: &Tty| match self.tty.has_io_error() {
            true => Err(EIO),
            false => discipline.read_at_once(tty, self.tty.file(), file.is_nonblocking(), to),
        };
        self.tty.with(read).unwrap_or(Ok(0))
    }

    fn write(&self, file: &LocalFile, from: &mut IovIterSource<'_>) -> Result<usize> {
        let write = |_: &Discipline, tty: &Tty| {
            self.stream.host().admit(Access::Write, self.tty.file())?;
            if self.tty.has_io_error() || tty.is_abandoned() {
                return Err(EIO);
            }
            let count = self.stream.write(file, from)?;
            if !file.is_nonblocking() && !self.stream.lock().is_slow() {
                // The bytes have been accepted, whatever ends this wait.
                let _ = self.stream.drain(Timeout::NEVER);
            }
            Ok(count)
        };
        self.tty.with(write).unwrap_or(Err(EIO))
    }

    fn poll<'a>(&'a self, poll: &Poll<'a>) -> u32 {
        poll.watch(self.tty.attachment().readers());
        poll.watch(self.tty.attachment().writers());
        self.tty.with(|it: &Discipline, tty| it.readiness(tty, self.tty.file())).unwrap_or(HUNG_UP)
    }

    fn ioctl(&self, call: &Call<'_>) -> Result<isize> {
        let own = |discipline: &Discipline, tty: &Tty| {
            let ioctl = Ioctl::on_behalf_of(self.tty.file(), call);
            Handle::knows(call.command).then(|| discipline.ioctl(tty, &ioctl))
        };
        self.tty.with(own).ok_or(EIO)?.unwrap_or_else(|| self.tty.ioctl(call))
    }

    fn fasync(&self) -> &Fasync {
        self.stream.fasync()
    }

    fn release(&self, _: &LocalFile) {}

    fn as_any(&self) -> &dyn Any {
        self
    }
}
