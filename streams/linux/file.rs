// SPDX-License-Identifier: GPL-2.0

//! A stream as a file under `/dev/streams`: read, write and poll.

use super::{Handle, Locked, Presence};
use crate::{Errno, Lane, Message, ReadTiming, Wakeups};
use abi::head::MAX_DATA;
use abi::stropts::SNDZERO;
use core::any::Any;
use core::sync::atomic::Ordering::Relaxed;
use kernel::fs::LocalFile;
use kernel::iov::{IovIterDest, IovIterSource};
use kernel::{current, prelude::*};
use kernel_ext::chrdev::{self, Opened, Operations};
use kernel_ext::file::{Call, Fasync, FileExt};
use kernel_ext::mem::charged;
use kernel_ext::process;
use kernel_ext::user::{FaultIn, NoFault, NoFaultAt, NoFaultDest};
use kernel_ext::wait::{Poll, Timeout};

impl Handle {
    /// A file on the stream that `open` makes or holds. It is one user of that stream.
    pub fn open_file(open: impl FnOnce() -> Result<Self>) -> Result<Opened> {
        // Allocated first, since an open stream must be released.
        let slot = KBox::<Self>::new_uninit(charged())?;
        Ok(slot.write(open()?) as KBox<Self>)
    }

    /// The stream behind `file`, if that is under `/dev/streams`.
    pub fn of_file(file: &LocalFile) -> Option<&Self> {
        chrdev::operations_of(file)?.as_any().downcast_ref()
    }

    /// A message for a write of `len` bytes.
    #[inline(always)]
    fn block_for_write(&self, stream: &mut Locked<'_>, len: usize) -> Result<Message> {
        let mut message = stream.block(len)?;
        // It may be a password for a pty. Across a pipe it is `ldterm` that gets this block.
        message.bytes.mark_sensitive(self.shared.second.is_none());
        Ok(message)
    }

    /// Sends the next `len` bytes of `from` as one message.
    #[inline]
    fn write_message(&self, file: &LocalFile, from: &mut IovIterSource<'_>, len: usize) -> Result {
        let mut faulted_in = None;
        self.writers().until(Timeout::NEVER, |_| {
            loop {
                let mut stream = self.enter()?;
                stream.check_writable()?;
                if from.len() > MAX_DATA && stream.is_framed() {
                    return Err(ERANGE);
                }
                if len == 0 && stream.head().write_options & SNDZERO == 0 {
                    return Ok(Some(()));
                }
                if !stream.can_put(Lane::Ordinary) {
                    return self.keep_waiting(file.is_nonblocking());
                }
                if let Some(message) = faulted_in.take() {
                    stream.put(message);
                    return stream.confirm_put().map(Some);
                }
                let mut message = self.block_for_write(&mut stream, len)?;
                if message.bytes.fill(&mut NoFault(from), len).is_ok() {
                    stream.put_data(message);
                    return stream.confirm_put().map(Some);
                }
                drop(stream);
                message.bytes.fill(from, len)?;
                faulted_in = Some(message);
            }
        })
    }
}

impl Operations for Handle {
    fn read(&self, file: &LocalFile, to: &mut IovIterDest<'_>) -> Result<usize> {
        let wanted = to.len();
        let (mut count, mut timing, mut fault_in) = (0, None, FaultIn::default());
        let side = self.side();
        let will_sleep = side.seems_empty.load(Relaxed) && !file.is_nonblocking();
        let result =
            self.shared.queues(side).0.until_expecting(will_sleep, Timeout::NEVER, |timeout| {
                loop {
                    if self.shared.second.is_none() {
                        self.host().catch_up()?;
                    }
                    let mut locked = self.enter()?;
                    let stream = &mut *locked;
                    if let Some(errno) = stream.head().read_error {
                        return Err(errno.into());
                    }
                    let timing = *timing.get_or_insert_with(|| {
                        let timing = ReadTiming::of(stream.head().settings);
                        *timeout = Timeout::millis(timing.first);
                        timing
                    });
                    let mut dest = NoFaultDest::new(to);
                    let taken = match stream
                        .read(wanted - count, count > 0, |it| dest.write(it) == it.len())
                    {
                        Err(Errno::FAULT) => {
                            let len = stream.head().inbox.backlog().max(MAX_DATA);
                            drop(locked);
                            fault_in.iter(dest, len)?;
                            continue;
                        }
                        taken => taken?,
                    };
                    dest.commit(taken.count);
                    count += taken.count;
                    if taken.more && count > 0 {
                        stream.finish_read();
                    }
                    side.seems_empty.store(stream.head().inbox.is_empty(), Relaxed);
                    if taken.ended || count >= timing.enough.min(wanted) || stream.head().hung_up {
                        return Ok(Some(()));
                    }
                    if taken.count > 0 {
                        *timeout = Timeout::millis(timing.between);
                    }
                    return match self.host().presence() {
                        _ if timeout.is_over() => Ok(Some(())),
                        Presence::Gone if stream.awaits_input() => {
                            Presence::Present.keep_waiting(file.is_nonblocking())
                        }
                        presence => presence.keep_waiting(file.is_nonblocking()),
                    };
                }
            });
        result.map(|()| count).or_else(|error| if count > 0 { Ok(count) } else { Err(error) })
    }

    fn write(&self, file: &LocalFile, from: &mut IovIterSource<'_>) -> Result<usize> {
        let (total, mut sent) = (from.len(), 0);
        loop {
            let len = (total - sent).min(MAX_DATA);
            match self.write_message(file, from, len) {
                Ok(()) => sent += len,
                Err(error) if sent == 0 => return Err(error),
                Err(_) => return Ok(sent),
            }
            if sent == total || current!().signal_pending() {
                return Ok(sent);
            }
        }
    }

    fn write_at_once(&self, mut from: NoFaultAt, len: usize) -> Option<Result> {
        let mut ends = self.shared.ends.lock_killable().ok()?;
        let is_across = ends.of_pipe(self.is_second).is_some_and(|(near, far)| {
            near.watcher.is_none()
                && !far.is_watched()
                && near.stream.write_across(
                    &mut far.stream,
                    len,
                    #[inline(always)]
                    |bytes| bytes.fill(&mut from, len),
                )
        });
        if is_across {
            drop(ends);
            let far = self.shared.second.as_deref().filter(|_| !self.is_second);
            self.shared.wake(far.unwrap_or(&self.shared.first), Wakeups::INPUT);
            return Some(Ok(()));
        }
        let mut stream: Locked<'_> = Locked::new(self, ends);
        let is_open = !stream.is_linked() && stream.is_writable() && stream.can_put(Lane::Ordinary);
        if !is_open || !(1..=MAX_DATA).contains(&len) {
            return None;
        }
        let mut message = self.block_for_write(&mut stream, len).ok()?;
        message.bytes.fill(&mut from, len).ok()?;
        stream.put_data(message);
        Some(stream.confirm_put())
    }

    fn poll<'a>(&'a self, poll: &Poll<'a>) -> u32 {
        poll.watch(self.readers());
        poll.watch(self.writers());
        self.lock_killable().map_or(0, |mut stream| stream.poll())
    }

    fn ioctl(&self, call: &Call<'_>) -> Result<isize> {
        self.host().ioctl(self, call).unwrap_or_else(|| self.head_ioctl(call))
    }

    fn fasync(&self) -> &Fasync {
        &self.side().fasync
    }

    fn release(&self, file: &LocalFile) {
        let mut stream = self.lock();
        let close_time = (stream.end().users == 1).then_some(stream.head().close_time);
        drop(stream);
        if close_time.is_some() && !file.is_nonblocking() && !process::is_exiting() {
            let _ = self.drain(Timeout::millis(close_time));
        }
        Handle::release(self);
    }

    fn as_any(&self) -> &dyn Any {
        self
    }
}
