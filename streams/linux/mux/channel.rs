// SPDX-License-Identifier: GPL-2.0

//! Opening a channel as a stream of its own.

use super::line::{Footing, Line};
use crate::linux::{Description, Device, FileHost, Handle, StreamFile, Wiring};
use crate::mux::{ChannelDriver, Reach, Ticket};
use crate::sys::boxed;
use crate::Errno;
use abi::mux::{MuxOpen, MUX_UNREADY};
use core::any::Any;
use kernel::fs::LocalFile;
use kernel::prelude::*;
use kernel::str::CString;
use kernel::sync::Arc;
use kernel_ext::chrdev;
use kernel_ext::file::FileExt;
use kernel_ext::mem::charged;
use kernel_ext::wait::Timeout;

/// What a channel's file knows beyond its stream.
pub(super) struct ChannelFile {
    pub(super) footing: Footing,
}

impl Device for ChannelFile {
    /// It is the controlling file that keeps the lower one open.
    fn holds_files(&self) -> bool {
        false
    }

    fn as_any(&self) -> &dyn Any {
        self
    }
}

/// Opens a channel of `line`, and returns the descriptor.
pub(super) fn open(line: &Line, control: &LocalFile, asked: MuxOpen) -> Result<isize> {
    let MuxOpen { link, channel, flags, options } = asked;
    let ready = options & MUX_UNREADY == 0;
    let ticket = line.core.reach(|link| link.ticket(channel))?;
    let device = Arc::new(ChannelFile { footing: line.footing }, charged())?;
    let name = CString::try_from_fmt(fmt!("mux/{link}/{channel}"))?;
    let open = |file: &LocalFile| {
        StreamFile::open(FileHost::new()?, device, |host| {
            let wiring = Wiring::Driver(boxed(ChannelDriver { link: line.core.clone(), ticket })?);
            let description = Description { name: name.to_bytes(), driver: "mux" };
            let stream = Handle::open(line.lower.registry(), description, host, wiring)?;
            let connected = connect(line, ticket, &stream, ready, file.is_nonblocking());
            connected.inspect_err(|_| stream.release()).map(|()| stream)
        })
    };
    chrdev::open_sibling(control, flags, open).map(|fd| fd as isize)
}

fn connect(line: &Line, ticket: Ticket, stream: &Handle, ready: bool, nonblocking: bool) -> Result {
    let changed = &line.core.changed;
    changed.until(Timeout::NEVER, |_| {
        match line.core.reach(|link| link.claim(ticket, stream, ready)) {
            Err(Errno::AGAIN) if !nonblocking => Ok(None),
            claimed => Ok(Some(claimed?)),
        }
    })?;
    if nonblocking {
        return Ok(());
    }
    changed.until(Timeout::NEVER, |_| {
        let mut locked = stream.lock();
        locked.check_readable()?;
        // One that has hung up without an error did connect, and may have left input.
        let done = locked.has_hung_up() || line.core.reach(|link| link.has_connected(ticket));
        Ok(done.then_some(()))
    })
}
