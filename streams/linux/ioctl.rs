// SPDX-License-Identifier: GPL-2.0

//! The head's ioctls: where each goes, and those on the stack and the head's own state.

use super::subscribers::Subscription;
use super::user::{self, Pointer, fetch, store};
use super::{Access, Handle, Locked};
use crate::{Errno, Flush, Lane, Stream};
use abi::frame::SLUICE_READ_FRAMES;
use abi::head::*;
use abi::hold::SLUICE_PORT_STATUS;
use abi::stropts::*;
use abi::termios::FIONREAD;
use abi::{Plain, text};
use kernel::prelude::*;
use kernel_ext::file::Call;
use kernel_ext::wait::Timeout;

/// The longest close time, in milliseconds.
const MAX_CLOSE_TIME: u32 = 300_000;
const ALL_EVENTS: i32 = (S_BANDURG << 1) - 1;

fn count(number: usize) -> i32 {
    number.try_into().unwrap_or(i32::MAX)
}

fn band(argument: i32) -> Result<u8> {
    argument.try_into().map_err(|_| EINVAL)
}

/// It has room for one byte more than a name can have, so that a longer one matches nothing.
fn fetch_name(address: usize) -> Result<[u8; FMNAMESZ + 2]> {
    let mut name = [0; FMNAMESZ + 2];
    user::slice(address, name.len()).reader().strcpy_into_buf(&mut name)?;
    Ok(name)
}

impl Handle {
    /// Whether `command` is one of POSIX's or Sluice's, and so for [`Self::head_ioctl`] even on a tty.
    pub fn knows(command: u32) -> bool {
        (I_NREAD..=I_ISASTREAM).contains(&command)
            || abi::ioctl::type_of(command) == abi::ioctl::TYPE
    }

    /// Carries out an ioctl. One that the head does not know goes to the modules and the driver.
    pub fn head_ioctl(&self, call: &Call<'_>) -> Result<isize> {
        let mut ioctls = self.registry().catalog.ioctls.iter();
        if let Some((_, handler)) = ioctls.find(|(command, _)| *command == call.command) {
            return handler(self, call);
        }
        match call.command {
            I_ISASTREAM => Ok(1),
            SLUICE_STREAM_STATUS => self.stream_status(call.argument),
            SLUICE_MODULE_STATUS => self.module_status(call.argument),
            SLUICE_PORT_STATUS => self.port_status(call.argument),
            SLUICE_PUSH | SLUICE_SET_ARGUMENTS => self.set_module_text(call),
            SLUICE_GET_ARGUMENTS => self.module_text(call.argument),
            SLUICE_READ_FRAMES => self.read_frames(call),
            // A tty's discipline has taken it already.
            SLUICE_OPEN_STREAM => Err(ENOTTY),
            SLUICE_CATALOG => self.catalog(call.argument),
            _ if call.compat => self.dispatch::<u32>(call),
            _ => self.dispatch::<usize>(call),
        }
    }

    fn dispatch<P: Pointer>(&self, call: &Call<'_>) -> Result<isize> {
        match call.command {
            I_GETPMSG => self.getpmsg::<P>(call),
            I_PUTPMSG => self.putpmsg::<P>(call),
            I_PEEK => self.peek::<P>(call),
            I_FDINSERT => self.fdinsert::<P>(call),
            I_STR => self.strioctl::<P>(call),
            I_LIST => self.list::<P>(call.argument),
            _ => self.without_pointers(call),
        }
    }

    /// The ioctls whose arguments are alike for 32-bit callers.
    fn without_pointers(&self, call: &Call<'_>) -> Result<isize> {
        let (address, value) = (call.argument, call.argument as i32);
        let done = |result: crate::Result| Ok(result.map(|()| 0)?);
        match call.command {
            I_PUSH => {
                let module = self.registry().module(text::unpack(&fetch_name(address)?))?;
                self.change(call)?.open_module(0, module, &mut Default::default()).map(|()| 0)
            }
            I_POP => self.pop(call, |_| Some(0)),
            SLUICE_INSERT => {
                let place: Placement = fetch(address)?;
                let module = self.registry().module(text::unpack(&place.name))?;
                self.change(call)?
                    .open_module(place.position as usize, module, &mut Default::default())
                    .map(|()| 0)
            }
            SLUICE_REMOVE => {
                let place: Placement = fetch(address)?;
                let (position, wanted) = (place.position as usize, text::unpack(&place.name));
                let is_wanted = |name: &&str| wanted.is_empty() || name.as_bytes() == wanted;
                let find = |it: &mut Stream| {
                    it.names().nth(position).filter(is_wanted).and(Some(position))
                };
                self.pop(call, find)
            }
            I_LOOK => {
                let name = self.enter()?.names().next().ok_or(EINVAL)?;
                store::<ModuleName>(address, &text::pack(name.as_bytes()))
            }
            I_FIND => {
                let name = fetch_name(address)?;
                let name = text::unpack(&name);
                // One that cannot be pushed by name can still be there.
                let is_there = self.enter()?.names().any(|it| it.as_bytes() == name);
                if is_there { Ok(1) } else { self.registry().module(name).map(|_| 0) }
            }

            I_FLUSH => {
                let flush = Flush::from_flags(value, None)?;
                done(self.change(call)?.flush(flush))
            }
            I_FLUSHBAND => {
                let BandInfo { bi_pri, bi_flag } = fetch(address)?;
                let flush = Flush::from_flags(bi_flag, Some(bi_pri))?;
                done(self.change(call)?.flush(flush))
            }
            I_CANPUT => Ok(self.enter()?.can_put(Lane::of_band(band(value)?)).into()),
            I_SENDFD => self.send_fd(call),
            I_RECVFD => self.receive_fd(call),
            I_NREAD | I_CKBAND | I_GETBAND | I_ATMARK | FIONREAD => self.inspect(call),
            I_SRDOPT | I_SWROPT | I_SETCLTIME | I_SETSIG | SLUICE_SET_SIGNALS => {
                self.set_option(call).map(|()| 0)
            }
            I_GRDOPT | I_GWROPT | I_GETCLTIME | I_GETSIG => {
                store(address, &self.option(call.command)?)
            }
            // The link ioctls, on what is no multiplexor.
            I_NREAD..=I_ISASTREAM => Err(EINVAL),
            _ => self.transparent(call),
        }
    }

    /// Locks the stream for a change.
    pub fn change(&self, call: &Call<'_>) -> Result<Locked<'_>> {
        self.host().admit(Access::Change, call.file)?;
        // What arrived before the call meets the stack as it was.
        self.host().catch_up()?;
        let mut stream = self.enter()?;
        stream.check_alive()?;
        Ok(stream)
    }

    /// Takes out the module that `find` picks. One that is busy is given the close time.
    fn pop(&self, call: &Call<'_>, find: impl Fn(&mut Stream) -> Option<usize>) -> Result<isize> {
        let (close_time, mut wanted) = (self.enter()?.head().close_time, None);
        self.writers().until(Timeout::millis(Some(close_time)), |left| {
            let mut stream = self.change(call)?;
            wanted = wanted.or_else(|| find(&mut stream).and_then(|at| stream.ids().nth(at)));
            let id = wanted.ok_or(EINVAL)?;
            match stream.close_module(|stream| stream.ids().position(|it| it == id)) {
                // It has left meanwhile.
                Err(EINVAL) => Ok(Some(0)),
                Err(EBUSY) if !left.is_over() => self.keep_waiting(false),
                closed => closed.map(|()| Some(0)),
            }
        })
    }

    fn list<P: Pointer>(&self, address: usize) -> Result<isize> {
        let mut names = [ModuleName::ZERO; MAX_MODULES + 1];
        let stream = self.enter()?;
        let total = stream.names().len() + 1;
        for (slot, name) in
            names.iter_mut().zip(Iterator::chain(stream.names(), [self.shared.driver]))
        {
            *slot = text::pack(name.as_bytes());
        }
        drop(stream);
        if address == 0 {
            return Ok(total as isize);
        }
        let list: StrList<P> = fetch(address)?;
        let room = usize::try_from(list.sl_nmods).ok().filter(|&room| room > 0).ok_or(EINVAL)?;
        let names = names.get(..total.min(room)).unwrap_or_default();
        user::slice(list.sl_modlist.address(), size_of_val(names))
            .writer()
            .write_slice(names.as_flattened())?;
        store(address, &count(names.len()))
    }

    /// The ioctls that ask about what waits to be read.
    fn inspect(&self, call: &Call<'_>) -> Result<isize> {
        let value = call.argument as i32;
        self.host().catch_up()?;
        let mut stream = self.enter()?;
        let inbox = &stream.head().inbox;
        let front = inbox.front();
        let (stored, result) = match call.command {
            I_CKBAND => return Ok(inbox.has_band(band(value)?).into()),
            I_ATMARK if value == 0 || value & !(ANYMARK | LASTMARK) != 0 => return Err(EINVAL),
            I_ATMARK => {
                let marked = front.is_some_and(|front| front.marked);
                return Ok((marked && (value & ANYMARK != 0 || inbox.marks() == 1)).into());
            }
            I_GETBAND => (front.ok_or(Errno::NODATA)?.band.into(), 0),
            I_NREAD => (front.and_then(|front| front.data).unwrap_or(0), inbox.messages()),
            _ => (inbox.readable(), 0),
        };
        drop(stream);
        store(call.argument, &count(stored)).map(|_| result as isize)
    }

    fn set_option(&self, call: &Call<'_>) -> Result {
        let value = match call.command {
            I_SETCLTIME | SLUICE_SET_SIGNALS => fetch(call.argument)?,
            _ => call.argument as i32,
        };
        let mut stream = self.enter()?;
        let wanted = stream.end().subscribers.get();
        let head = stream.head();
        match call.command {
            I_SRDOPT => head.read_mode = head.read_mode.with(value)?,
            I_SWROPT if value & !(SNDZERO | SNDPIPE) == 0 => head.write_options = value,
            I_SETCLTIME if value as u32 <= MAX_CLOSE_TIME => head.close_time = value as u32,
            I_SETSIG
                if value & !ALL_EVENTS == 0 && value != S_BANDURG && value | wanted.events != 0 =>
            {
                stream.end_mut().subscribers.set(Subscription { events: value, ..wanted })?;
            }
            SLUICE_SET_SIGNALS if value & 1 == 0 => {
                stream
                    .end_mut()
                    .subscribers
                    .set(Subscription { signals: value as u32, ..wanted })?;
            }
            _ => return Err(EINVAL),
        }
        if !stream.end().subscribers.is_empty() {
            self.shared.note_watcher();
        }
        Ok(())
    }

    fn option(&self, command: u32) -> Result<i32> {
        let mut stream = self.enter()?;
        match command {
            I_GRDOPT => Ok(stream.head().read_mode.bits()),
            I_GWROPT => Ok(stream.head().write_options),
            I_GETCLTIME => Ok(stream.head().close_time as i32),
            _ => Some(stream.end().subscribers.get().events)
                .filter(|&events| events != 0)
                .ok_or(EINVAL),
        }
    }
}
