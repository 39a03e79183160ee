// SPDX-License-Identifier: GPL-2.0

//! The master's file: a stream's, with what a Unix98 master adds to it.

use super::driver::{MasterDriver, SIGNALS};
use super::host::{Master, Numbers};
use super::terminal;
use super::unix98::{MasterTty, note_unread};
use crate::linux::pair::Pair;
use crate::{Line, names};
use abi::pty::*;
use abi::termios::*;
use abi::text;
use core::any::Any;
use core::sync::atomic::{AtomicBool, Ordering::*};
use kernel::bindings::SIGQUIT;
use kernel::fs::LocalFile;
use kernel::iov::{IovIterDest, IovIterSource};
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::ScopeGuard;
use kernel_ext::chrdev::{Opened, Operations};
use kernel_ext::file::{Call, Fasync, FileExt};
use kernel_ext::mem::charged;
use kernel_ext::tty::driver::open_peer;
use kernel_ext::user::NoFaultAt;
use kernel_ext::wait::{Poll, Timeout, poll};
use streams::linux::user::{fetch, store};
use streams::linux::{Description, Handle, Registry};
use streams::sys::boxed;
use streams::{Bottom, Flush, Kind, Lane, Message};

/// In packet mode, what comes before data.
const TIOCPKT_DATA: u8 = 0;

pub(in crate::linux) struct MasterFile {
    stream: Handle,
    pair: Arc<Pair>,
    /// The slave's device number.
    slave_number: u32,
    /// `TIOCPKT`, which every read must know.
    is_packet_mode: AtomicBool,
    /// `TIOCEXCL`. As on a Unix98 master, there is no second open for it to refuse.
    is_exclusive: AtomicBool,
    tty: MasterTty,
}

impl MasterFile {
    /// The master of `pair`, whose connection is up. On failure that is ended.
    pub(in crate::linux) fn open(
        pair: &Arc<Pair>,
        slave_number: u32,
        registry: &Arc<Registry>,
        numbers: Arc<dyn Numbers>,
    ) -> Result<Opened> {
        let connection = ScopeGuard::new(|| Master::detach(pair, &*numbers));
        let master = Arc::new(Master::new(pair.clone(), numbers.clone()), charged())?;
        let driver = boxed(MasterDriver { master: master.clone(), holds_control: false })?;
        // Allocated first, since an open stream must be released.
        let slot = KBox::<Self>::new_uninit(charged())?;
        let description = Description { name: pair.name().to_bytes(), driver: "pty" };
        let stream = Handle::open(registry, description, master, Bottom::Line(driver))?;
        connection.dismiss();
        // Input that is still on its way would be lost in the hangup.
        stream.lock().head().close_time = 0;
        pair.state.with(|state| {
            (state.master, state.is_eager) = (Some(stream.clone()), false);
            pair.announce_output(state);
        });
        let (pair, is_packet_mode, is_exclusive) = (pair.clone(), false.into(), false.into());
        let tty = MasterTty::default();
        Ok(slot.write(Self { stream, pair, slave_number, is_packet_mode, is_exclusive, tty })
            as KBox<Self>)
    }

    /// Whether a write should wait here. In the stream's queue it would need a worker to move on.
    #[inline]
    fn holds_writes(&self) -> bool {
        (self.pair.is_full.load(SeqCst) && !self.stream.is_watched()) || self.tty.is_stopped()
    }

    #[inline]
    fn is_cut_off(&self) -> bool {
        self.tty.has_hung_up() || (self.pair.is_channel && !self.pair.line(Line::is_connected))
    }

    /// How a write that has found no room goes on, for `WaitQueue::until`.
    fn await_room<T>(&self, file: &LocalFile) -> Result<Option<T>> {
        let has_ended = match self.pair.is_unix98 {
            true => self.tty.has_hung_up(),
            false => self.pair.line(Line::is_slave_closed),
        };
        match has_ended {
            true => Err(EIO),
            false if file.is_nonblocking() => Err(EAGAIN),
            false => Ok(None),
        }
    }

    /// The stream's `poll` bits, and whether all that the slave will send has reached its head.
    #[cold]
    fn poll_to_end(&self) -> Result<(u32, bool)> {
        // In this order, since the last output may come between the two.
        let is_at_eof = self.pair.line(Line::is_at_eof);
        let mut stream = self.stream.lock_killable()?;
        Ok((stream.poll(), is_at_eof && !stream.awaits_input()))
    }

    #[cold]
    fn read_packet(&self, file: &LocalFile, to: &mut IovIterDest<'_>) -> Result<usize> {
        let first = self.stream.readers().until(Timeout::NEVER, |_| {
            let status = self.pair.state.with(|state| state.line.packet.take_status());
            if status != 0 {
                return Ok(Some(status));
            }
            match self.poll_to_end()? {
                (poll::NVAL, _) => Err(EINVAL),
                (events, _) if events & !(poll::OUT | poll::WRNORM | poll::WRBAND) != 0 => {
                    Ok(Some(TIOCPKT_DATA))
                }
                (_, true) if self.pair.line(|line| line.packet.status()) == 0 => Err(EIO),
                _ if file.is_nonblocking() => Err(EAGAIN),
                _ => Ok(None),
            }
        })?;
        match to.copy_to_iter(&[first]) {
            0 => Err(EFAULT),
            _ if first != TIOCPKT_DATA || to.is_empty() => Ok(1),
            _ => self.stream.read(file, to).map(|count| count + 1),
        }
    }

    fn drive(&self, set: u32, clear: u32) {
        if self.pair.change(|line| line.drive_master_lines(set, clear)) {
            self.pair.slave().inspect(|slave| slave.hang_up());
        }
    }

    /// Sends a fault, in its place among the data.
    fn send(&self, call: &Call<'_>, message: Message) -> Result {
        let mut stream = self.stream.writers().until(Timeout::NEVER, |_| {
            let stream = self.stream.enter()?;
            match stream.can_put(Lane::Ordinary) {
                true => Ok(Some(stream)),
                false => self.await_room(call.file),
            }
        })?;
        stream.put(message);
        Ok(())
    }

    /// Those that concern the slave reach it whatever is pushed.
    fn pty_ioctl(&self, call: &Call<'_>) -> Result<isize> {
        let (pair, stream) = (&self.pair, &self.stream);
        let (address, value) = (call.argument, call.argument as u32);
        match call.command {
            SLUICE_PTY_NAME => {
                return store::<TerminalName>(address, &text::pack(pair.name().to_bytes()));
            }
            // A channel's slave is not its caller's to open, lock or alter.
            TIOCGPTN | TIOCSPTLCK | TIOCGPTLCK | TIOCGPTPEER if pair.is_channel => {
                return Err(ENOTTY);
            }
            SLUICE_PTY_SET_OPTIONS | SLUICE_PTY_GET_OPTIONS if pair.is_channel => {
                return Err(ENOTTY);
            }
            SLUICE_PTY_SET_OPTIONS if pair.is_unix98 => return Err(EINVAL),
            // The number would lead to somebody else's terminal, or to none.
            TIOCGPTN if pair.name().to_bytes() != text::unpack(&names::of_pair(pair.number())) => {
                return Err(ENOTTY);
            }
            TIOCGPTN => return store(address, &pair.number()),
            TIOCGPTLCK => return store(address, &i32::from(pair.line(Line::is_locked))),
            TIOCSPTLCK => {
                let locked = fetch::<i32>(address)? != 0;
                pair.change(|line| line.lock(locked));
            }
            TIOCGPTPEER => {
                return open_peer(call.file, pair.name(), self.slave_number, value)
                    .map(|fd| fd as isize);
            }
            SLUICE_PTY_GET_OPTIONS => return Ok(pair.options() as isize),
            SLUICE_PTY_SET_OPTIONS => pair.set_options(value as i32)?,
            SLUICE_PTY_SENT => pair.change(|line| line.output.report(value as usize)),

            TIOCPKT => {
                let on = fetch::<i32>(address)? != 0;
                pair.change(|line| {
                    line.packet.switch(on);
                    self.is_packet_mode.store(on, Relaxed);
                });
            }
            TIOCGPKT => return store(address, &i32::from(self.is_packet_mode.load(Relaxed))),
            TIOCEXCL | TIOCNXCL => self.is_exclusive.store(call.command == TIOCEXCL, Relaxed),
            TIOCGEXCL => return store(address, &i32::from(self.is_exclusive.load(Relaxed))),
            TIOCSIG if SIGNALS.contains(&value) => {
                pair.slave().inspect(|slave| slave.signal_foreground(value));
            }
            TIOCSIG => return Err(EINVAL),
            SLUICE_PTY_INTERRUPT => {
                let slave = pair.slave().filter(|_| pair.line(Line::takes_quit));
                return Ok(slave.inspect(|it| it.signal_foreground(SIGQUIT)).is_some().into());
            }

            TIOCOUTQ => {
                let unsent = stream.lock_killable()?.unsent();
                return store(address, &(unsent as u32));
            }
            TCFLSH => stream.enter()?.flush(match value as i32 {
                TCIFLUSH => Flush::READ,
                TCOFLUSH => Flush::WRITE,
                TCIOFLUSH => Flush::BOTH,
                _ => return Err(EINVAL),
            })?,
            TCSBRK if value != 0 => stream.drain(Timeout::NEVER)?,
            TCSBRK | TCSBRKP | TIOCSBRK => self.send(call, Message::new(Kind::Break)?)?,
            TIOCCBRK => {}
            SLUICE_PTY_GARBLE => {
                let byte = u8::try_from(value).map_err(|_| EINVAL)?;
                self.send(call, Message::with(Kind::RxError { framing: false }, &[byte])?)?;
            }

            TIOCMGET => return store(address, &pair.line(|line| line.modem().lines())),
            TIOCMSET => self.drive(fetch(address)?, !0),
            TIOCMBIS => self.drive(fetch(address)?, 0),
            TIOCMBIC => self.drive(0, fetch(address)?),
            TIOCMIWAIT => pair.await_modem(value, |line| !line.is_connected())?,
            _ => {
                return match terminal::ioctl(pair, self.slave_number, call) {
                    Err(error) if error == ENOIOCTLCMD => Operations::ioctl(stream, call),
                    result => result,
                };
            }
        }
        Ok(0)
    }
}

impl Operations for MasterFile {
    fn read(&self, file: &LocalFile, to: &mut IovIterDest<'_>) -> Result<usize> {
        let result = match self.is_packet_mode.load(Relaxed) && !to.is_empty() {
            _ if self.tty.has_hung_up() => Ok(0),
            true => self.read_packet(file, to),
            false => self.pair.while_reading(|| self.stream.read(file, to)),
        };
        if self.pair.is_unix98 {
            note_unread(&self.stream, &self.pair);
        }
        result
    }

    fn write(&self, file: &LocalFile, from: &mut IovIterSource<'_>) -> Result<usize> {
        if self.holds_writes() {
            self.stream.writers().until(Timeout::NEVER, |_| match self.holds_writes() {
                true => self.await_room(file),
                false => Ok(Some(())),
            })?;
        }
        if self.is_cut_off() {
            return Err(EIO);
        }
        self.stream.write(file, from)
    }

    fn write_at_once(&self, from: NoFaultAt, len: usize) -> Option<Result> {
        (!self.holds_writes() && !self.is_cut_off())
            .then(|| self.stream.write_at_once(from, len))?
    }

    fn poll<'a>(&'a self, poll: &Poll<'a>) -> u32 {
        let mut events = self.stream.poll(poll);
        if self.tty.has_hung_up() {
            return poll::IN | poll::RDNORM | poll::OUT | poll::WRNORM | poll::ERR | poll::HUP;
        }
        let (is_closed, status) = self.pair.line(|it| (it.is_slave_closed(), it.packet.status()));
        if is_closed {
            // A hangup with nothing to read means the end, so it waits for output on its way.
            let has_ended;
            (events, has_ended) = self.poll_to_end().unwrap_or((events, false));
            if has_ended || events & (poll::IN | poll::PRI | poll::NVAL) != 0 {
                events |= poll::HUP;
            }
        }
        if status != 0 {
            events |= poll::PRI | poll::IN | poll::RDNORM;
        }
        if self.holds_writes() {
            events &= !(poll::OUT | poll::WRNORM);
        }
        events
    }

    fn ioctl(&self, call: &Call<'_>) -> Result<isize> {
        if !self.pair.is_unix98 {
            return self.pty_ioctl(call);
        }
        let result = match self.tty.ioctl(&self.stream, call, |key| self.send(call, key)) {
            Err(error) if error == ENOIOCTLCMD => self.pty_ioctl(call),
            result => result,
        };
        note_unread(&self.stream, &self.pair);
        result
    }

    fn fasync(&self) -> &Fasync {
        Operations::fasync(&self.stream)
    }

    fn release(&self, file: &LocalFile) {
        Operations::release(&self.stream, file);
    }

    fn as_any(&self) -> &dyn Any {
        Operations::as_any(&self.stream)
    }
}
