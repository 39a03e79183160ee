// SPDX-License-Identifier: GPL-2.0

//! Whole messages to and from a process: `getpmsg`, `putpmsg`, `I_PEEK` and `I_FDINSERT`.

use super::user::{self, Pointer, fetch};
use super::{Access, Handle, Locked, Presence};
use crate::head::{Front, Part};
use crate::{Errno, Kind, Lane, Message};
use abi::Plain;
use abi::head::{MAX_CONTROL, MAX_DATA, MSG_MARK};
use abi::stropts::*;
use kernel::fs::LocalFile;
use kernel::prelude::*;
use kernel_ext::file::{Call, FileExt};
use kernel_ext::user::{FaultIn, copy_nofault};
use kernel_ext::wait::Timeout;

/// A range of the caller's memory that was not resident.
pub(super) type Absent = (usize, usize);

/// What a caller's buffer gets of a part, if the caller asks for that part at all.
fn share<P>(buffer: &StrBuf<P>, part: Option<usize>) -> Option<usize> {
    Some(usize::try_from(buffer.maxlen).ok()?.min(part?))
}

/// Copies what fits of a part of the first message, and sets the buffer's `len`.
fn show<P: Pointer>(
    stream: &mut Locked<'_>,
    part: Part,
    len: Option<usize>,
    buffer: &mut StrBuf<P>,
) -> Result<(), Absent> {
    let count = share(buffer, len);
    buffer.len = count.map_or(-1, |count| count as i32);
    show_part(stream, part, buffer.buf.address(), count.unwrap_or(0))
}

/// Copies the first `count` bytes of a part of what waits to `address`.
pub(super) fn show_part(
    stream: &mut Locked<'_>,
    part: Part,
    mut address: usize,
    count: usize,
) -> Result<(), Absent> {
    let whole = (address, count);
    let copy = |bytes: &[u8]| {
        let to = address;
        address = address.wrapping_add(bytes.len());
        copy_nofault(to, bytes)
    };
    stream.head().inbox.peek(part, count, copy).then_some(()).ok_or(whole)
}

fn write_back<T: Plain>(address: usize, value: &T) -> Result<(), Absent> {
    user::encoded(value, |bytes| {
        copy_nofault(address, bytes).then_some(()).ok_or((address, bytes.len()))
    })
}

/// Builds a message from a caller's two parts. There is none if both are absent.
fn compose<P: Pointer>(
    control: &StrBuf<P>,
    data: &StrBuf<P>,
    urgent: bool,
) -> Result<Option<Message>> {
    let (control_len, data_len) =
        (usize::try_from(control.len).ok(), usize::try_from(data.len).ok());
    if control_len > Some(MAX_CONTROL) || data_len > Some(MAX_DATA) {
        return Err(ERANGE);
    }
    let mut message = Message::new(match (control_len, data_len) {
        (Some(len), _) => Kind::Proto { control: len as u16, data: data_len.is_some(), urgent },
        (None, _) if urgent => return Err(EINVAL),
        (None, Some(_)) => Kind::Data,
        (None, None) => return Ok(None),
    })?;
    let (control_len, data_len) = (control_len.unwrap_or(0), data_len.unwrap_or(0));
    // It may be a password for a pty.
    message.bytes.mark_sensitive(true);
    message.bytes.reserve(control_len + data_len)?;
    user::append(&mut message.bytes, control.buf.address(), control_len)?;
    user::append(&mut message.bytes, data.buf.address(), data_len)?;
    Ok(Some(message))
}

impl Handle {
    /// Waits for a first message that `wanted` picks, and calls `take` on it under the lock, or with
    /// `None` when none will come. `take` writes only to resident memory, so that a bad address
    /// costs no message; this faults in what it missed and calls it again.
    pub(super) fn with_front<T>(
        &self,
        &Call { file, is_nonblocking, .. }: &Call<'_>,
        wait: bool,
        wanted: impl Fn(&Front) -> bool,
        mut take: impl FnMut(&mut Locked<'_>, Option<Front>) -> Result<Result<T, Absent>>,
    ) -> Result<T> {
        if !file.is_readable() {
            return Err(EBADF);
        }
        self.host().admit(Access::Read, file)?;
        let mut fault_in = FaultIn::default();
        let will_sleep = wait && !is_nonblocking && self.seems_empty();
        self.readers().until_expecting(will_sleep, Timeout::NEVER, |_| {
            loop {
                // Asked first, so that a close cannot overtake the input that came before it.
                let mut presence = self.host().presence();
                self.host().catch_up()?;
                let mut stream = self.enter()?;
                stream.check_readable()?;
                let is_lent = stream.head().inbox.awaits_loan();
                if presence == Presence::Gone && (is_lent || stream.awaits_input()) {
                    presence = Presence::Present;
                }
                let front = stream.head().inbox.front().filter(|it| !is_lent && wanted(it));
                let has_ended = presence == Presence::Gone || (stream.head().hung_up && !is_lent);
                if front.is_none() && wait && !has_ended {
                    return presence.keep_waiting(is_nonblocking);
                }
                let (address, len) = match take(&mut stream, front)? {
                    Ok(value) => {
                        stream.end_read();
                        return Ok(Some(value));
                    }
                    Err(absent) => absent,
                };
                drop(stream);
                fault_in.at(address, len)?;
            }
        })
    }

    pub(super) fn getpmsg<P: Pointer>(&self, call: &Call<'_>) -> Result<isize> {
        let asked: StrPmsg<P> = fetch(call.argument)?;
        let least = match (asked.flags, asked.band) {
            (MSG_ANY, _) => 0,
            (MSG_HIPRI, 0) => 256,
            (MSG_BAND, band @ 0..256) => band,
            _ => return Err(EINVAL),
        };
        let wanted = |front: &Front| front.lane == Lane::Urgent || i32::from(front.band) >= least;
        self.with_front(call, true, wanted, |stream, front| {
            let mut reply = StrPmsg { band: 0, flags: MSG_BAND, ..asked };
            let Some(front) = front else {
                (reply.ctlbuf.len, reply.databuf.len) = (0, 0);
                return Ok(write_back(call.argument, &reply).map(|()| 0));
            };
            if front.is_file {
                return Err(Errno::BADMSG.into());
            }
            reply.band = front.band.into();
            reply.flags = if front.lane == Lane::Urgent { MSG_HIPRI } else { MSG_BAND };
            Ok(show(stream, Part::Control, front.control, &mut reply.ctlbuf)
                .and_then(|()| show(stream, Part::Data, front.data, &mut reply.databuf))
                .and_then(|()| write_back(call.argument, &reply))
                .map(|()| {
                    stream.consume(
                        share(&asked.ctlbuf, front.control),
                        share(&asked.databuf, front.data),
                    ) as isize
                }))
        })
    }

    pub(super) fn peek<P: Pointer>(&self, call: &Call<'_>) -> Result<isize> {
        let mut peek: StrPeek<P> = fetch(call.argument)?;
        let only_urgent = match peek.flags as i32 {
            0 => false,
            RS_HIPRI => true,
            _ => return Err(EINVAL),
        };
        let wanted = |front: &Front| front.lane == Lane::Urgent || !only_urgent;
        self.with_front(call, false, wanted, |stream, front| {
            let Some(front) = front else { return Ok(Ok(0)) };
            if front.is_file {
                return Err(Errno::BADMSG.into());
            }
            peek.flags = if front.lane == Lane::Urgent { RS_HIPRI as u32 } else { 0 };
            Ok(show(stream, Part::Control, front.control, &mut peek.ctlbuf)
                .and_then(|()| show(stream, Part::Data, front.data, &mut peek.databuf))
                .and_then(|()| write_back(call.argument, &peek))
                .map(|()| 1))
        })
    }

    pub(super) fn putpmsg<P: Pointer>(&self, call: &Call<'_>) -> Result<isize> {
        let asked: StrPmsg<P> = fetch(call.argument)?;
        let (urgent, band) = match (asked.flags, u8::try_from(asked.band)) {
            (MSG_HIPRI, Ok(0)) => (true, 0),
            (flags, Ok(band)) if flags & !MSG_MARK == MSG_BAND => (false, band),
            _ => return Err(EINVAL),
        };
        let mut message = compose(&asked.ctlbuf, &asked.databuf, urgent)?;
        if let Some(message) = &mut message {
            (message.band, message.marked) = (band, asked.flags & MSG_MARK != 0);
        }
        self.send(call, message)
    }

    pub(super) fn fdinsert<P: Pointer>(&self, call: &Call<'_>) -> Result<isize> {
        let mut asked: StrFdInsert<P> = fetch(call.argument)?;
        let urgent = asked.flags as i32 == RS_HIPRI;
        let offset = usize::try_from(asked.offset).map_err(|_| EINVAL)?;
        let control = usize::try_from(asked.ctlbuf.len).unwrap_or(0);
        if (asked.flags != 0 && !urgent)
            || offset % size_of::<u32>() != 0
            || offset + size_of::<u32>() > control
        {
            return Err(EINVAL);
        }
        let file = LocalFile::fget(asked.fildes as u32).map_err(|_| EINVAL)?;
        let other = self.registry().stream_of(&file).ok_or(EINVAL)?;
        other.enter()?.check_alive()?;
        self.enter()?.check_alive()?;
        // Unlike putmsg, this sends no empty data part.
        if asked.databuf.len == 0 {
            asked.databuf.len = -1;
        }
        let mut message = compose(&asked.ctlbuf, &asked.databuf, urgent)?.ok_or(EINVAL)?;
        (other.id() as u32).encode(message.bytes.get_mut(offset..).ok_or(EINVAL)?);
        self.send(call, Some(message))
    }

    /// Waits for room and sends `message`. A high-priority one does not wait.
    fn send(&self, call: &Call<'_>, mut message: Option<Message>) -> Result<isize> {
        let &Call { file, is_nonblocking, .. } = call;
        if !file.is_writable() {
            return Err(EBADF);
        }
        self.host().admit(Access::Write, file)?;
        // As a write to a tty does.
        let mut drains = self.shared.is_tty
            && !is_nonblocking
            && message.as_ref().is_some_and(|message| message.lane() != Lane::Urgent);
        self.writers().until(Timeout::NEVER, |_| {
            let mut stream = self.enter()?;
            stream.check_writable()?;
            if let Some(message) = message.take_if(|message| stream.can_put(message.lane())) {
                drains &= !stream.is_slow();
                stream.put(message);
                return stream.confirm_put().map(Some);
            }
            match message.as_ref().map(|message| message.lane()) {
                Some(Lane::Urgent) => Err(Errno::NOSR.into()),
                Some(_) => self.keep_waiting(is_nonblocking),
                None => Ok(Some(())),
            }
        })?;
        if drains {
            // The message has been accepted, whatever ends this wait.
            let _ = self.drain(Timeout::NEVER);
        }
        Ok(0)
    }
}
