// SPDX-License-Identifier: GPL-2.0

//! A stream under its lock.

use super::Handle;
use super::shared::{Endpoint, Ends, MAX_HOLDS, Shared};
use crate::{Arguments, Definition, Errno, Lane, Message, Needs, Open, Stream, Waker, Wakeups};
use abi::stropts::SNDPIPE;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::Ordering::Relaxed;
use kernel::bindings::SIGPIPE;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::ScopeGuard;
use kernel_ext::mutex::Guard;
use kernel_ext::process;
use kernel_ext::wait::poll;

/// A multiplexor's interest in a stream that is linked under it.
pub trait Watcher: Send + Sync {
    /// Called under that stream's lock, so it should only schedule work.
    fn notify(&self, wakeups: Wakeups);
}

/// Dropping this runs the modules, and wakes whoever that concerns.
pub struct Locked<'a, const IS_TTY: bool = false> {
    handle: &'a Handle,
    held: ScopeGuard<Held<'a>, fn(Held<'a>)>,
}

/// The same for a stream that is known to be no pipe's, which spares asking which end it is.
pub type LockedTty<'a> = Locked<'a, true>;

type Held<'a> = (&'a Shared, Guard<'a, Ends>);

impl<'a, const IS_TTY: bool> Locked<'a, IS_TTY> {
    #[inline(always)]
    pub(super) fn new(handle: &'a Handle, mut ends: Guard<'a, Ends>) -> Self {
        handle.shared.begin(&mut ends);
        let unlock = |(shared, ends): Held<'a>| shared.unlock(ends);
        Self { handle, held: ScopeGuard::new_with_data((&*handle.shared, ends), unlock) }
    }

    #[inline]
    pub(super) fn ends(&mut self) -> &mut Ends {
        &mut self.held.1
    }

    #[inline(always)]
    pub(super) fn end(&self) -> &Endpoint {
        self.held.1.of(!IS_TTY && self.handle.is_second)
    }

    #[inline(always)]
    pub(super) fn end_mut(&mut self) -> &mut Endpoint {
        let Ends { first, second, .. } = &mut *self.held.1;
        match second {
            Some(second) if !IS_TTY && self.handle.is_second => second,
            _ => first,
        }
    }

    /// Calls `step` again for as long as it spends the budget and yields nothing, within reason.
    /// The lock is dropped in between.
    #[inline(always)]
    pub fn repeat<T>(&mut self, mut step: impl FnMut(&mut Self) -> Option<T>) -> Option<T> {
        for _ in 0..MAX_HOLDS {
            let value = step(self);
            if value.is_some() || !self.is_spent() {
                return value;
            }
            self.handle.shared.relock(&mut self.held.1);
        }
        None
    }

    /// Opens a module with `arguments` for the caller, and puts it at `position`.
    pub fn open_module(
        &mut self,
        position: usize,
        definition: &'static Definition,
        arguments: &mut Arguments<'_>,
    ) -> Result {
        self.check_may_set_up(definition)?;
        let waker = Some(self.handle.shared.clone() as Arc<dyn Waker>);
        let open = Open { privileged: process::is_privileged(), on_tty: false, waker };
        Ok(self.insert(position, definition, arguments, open)?)
    }

    /// Fails unless the caller may give this stream such a module, or such a module arguments.
    pub(super) fn check_may_set_up(&self, definition: &Definition) -> Result {
        let is_harmless = !definition.needs.has(Needs::REWRITES);
        (is_harmless || self.handle.host().tty_use().allows_rewriting()).then_some(()).ok_or(EPERM)
    }

    /// Takes out the module that `find` picks, which can take several holds.
    pub fn close_module(&mut self, find: impl Fn(&mut Stream) -> Option<usize>) -> Result {
        let removed = self.repeat(|stream| {
            let position = find(stream).ok_or(Errno::INVAL);
            Some(position.and_then(|at| stream.remove(at))).filter(|it| *it != Err(Errno::AGAIN))
        });
        Ok(removed.unwrap_or(Err(Errno::NOSR))?)
    }

    /// As [`Stream::put`] for band 0, but on a pipe straight into the other end.
    #[inline(always)]
    pub(super) fn put_data(&mut self, message: Message) {
        match self.held.1.of_pipe(self.handle.is_second) {
            Some((near, far)) => near.stream.put_across(&mut far.stream, message),
            None => self.put(message),
        }
    }

    /// Notes that a read is over, for [`Handle::seems_empty`].
    #[inline]
    pub fn end_read(&mut self) {
        let side = if IS_TTY { &self.held.0.first } else { self.handle.side() };
        side.seems_empty.store(self.head().inbox.is_empty(), Relaxed);
    }

    /// Fails if a framer cannot send the message that has just been put.
    #[inline(always)]
    pub fn confirm_put(&mut self) -> Result {
        if !self.is_framed() || self.is_confirmed() {
            return Ok(());
        }
        let serial = self.last_serial();
        Ok(self.repeat(|stream| stream.confirm(serial)).unwrap_or(Ok(()))?)
    }

    /// Whether the stream is linked under a multiplexor.
    #[inline]
    pub fn is_linked(&self) -> bool {
        self.end().watcher.is_some()
    }

    /// Gives the stream over to a multiplexor. Processes that sleep on it leave with EINVAL.
    pub(super) fn link(&mut self, watcher: Arc<dyn Watcher>) -> Result {
        self.check_alive()?;
        if self.is_linked() {
            return Err(EINVAL);
        }
        self.end_mut().watcher = Some(watcher);
        self.handle.shared.note_watcher();
        self.handle.wake(Wakeups::CHANGE);
        Ok(())
    }

    /// Gives the stream back. The caller should drop the watcher after the lock.
    pub(super) fn unlink(&mut self) -> Option<Arc<dyn Watcher>> {
        self.end_mut().watcher.take()
    }

    /// Whether the far end has gone, even if input is still to be read.
    #[inline]
    pub fn has_hung_up(&mut self) -> bool {
        self.is_disconnected() || self.head().hung_up
    }

    /// Whether its last user has gone.
    pub fn is_closed(&self) -> bool {
        self.end().closed
    }

    /// Fails as an ioctl must after an ERROR or a HANGUP.
    pub fn check_alive(&mut self) -> Result {
        let head = self.head();
        if let Some(errno) =
            head.write_error.or(head.read_error).filter(|_| !head.has_failed_module)
        {
            return Err(errno.into());
        }
        (!self.has_hung_up()).then_some(()).ok_or(ENXIO)
    }

    /// Fails as a read must after an ERROR.
    #[inline]
    pub fn check_readable(&mut self) -> Result {
        self.head().read_error.map_or(Ok(()), |errno| Err(errno.into()))
    }

    #[inline]
    pub(super) fn is_writable(&mut self) -> bool {
        self.head().write_error.is_none() && !self.has_hung_up()
    }

    /// Fails as a write must after an ERROR or a HANGUP, with SIGPIPE where that is due.
    #[inline]
    pub fn check_writable(&mut self) -> Result {
        if self.is_writable() {
            return Ok(());
        }
        let gone = if self.held.1.second.is_some() { Errno::PIPE } else { Errno::NXIO };
        let errno = self.head().write_error.unwrap_or(gone);
        if errno == Errno::PIPE || self.head().write_options & SNDPIPE != 0 {
            process::raise(SIGPIPE);
        }
        Err(errno.into())
    }

    /// The `poll` bits that hold.
    pub fn poll(&mut self) -> u32 {
        if self.is_linked() {
            return poll::NVAL;
        }
        self.run();
        let alive = !self.has_hung_up();
        let (ordinary, banded) = (self.can_put(Lane::Ordinary), self.can_put(Lane::Banded));
        let head = self.head();
        let least = head.settings.map_or(0, |settings| settings.poll_min.into());
        let enough = least <= 1 || head.inbox.backlog() >= least;
        [
            (head.inbox.has(Lane::Ordinary) && enough, poll::IN | poll::RDNORM),
            (head.inbox.has(Lane::Banded), poll::IN | poll::RDBAND),
            (head.inbox.has(Lane::Urgent), poll::PRI),
            (alive && ordinary, poll::OUT | poll::WRNORM),
            (alive && banded && head.has_written_band, poll::WRBAND),
            (head.hung_up, poll::HUP),
            (head.read_error.or(head.write_error).is_some(), poll::ERR),
        ]
        .into_iter()
        .fold(0, |all, (holds, bits)| if holds { all | bits } else { all })
    }
}

impl<const IS_TTY: bool> Deref for Locked<'_, IS_TTY> {
    type Target = Stream;

    #[inline]
    fn deref(&self) -> &Stream {
        &self.end().stream
    }
}

impl<const IS_TTY: bool> DerefMut for Locked<'_, IS_TTY> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Stream {
        &mut self.end_mut().stream
    }
}

/// A tty's stream under its lock, for a read. Dropping this runs no module and wakes nobody.
pub struct HeadLock<'a>(pub(super) &'a Handle, pub(super) Guard<'a, Ends>);

impl<'a> HeadLock<'a> {
    /// Whether the stream is linked under a multiplexor.
    #[inline(always)]
    pub fn is_linked(&self) -> bool {
        self.1.first.watcher.is_some()
    }

    /// The stream.
    #[inline(always)]
    pub fn stream(&mut self) -> &mut Stream {
        &mut self.1.first.stream
    }

    /// As [`Stream::was_read`] and [`Locked::end_read`]. Keeps the lock if that leaves work to do.
    #[inline(always)]
    pub fn end_read(mut self) -> Option<LockedTty<'a>> {
        let stream = &mut self.1.first.stream;
        stream.was_read();
        self.0.shared.first.seems_empty.store(stream.head().inbox.is_empty(), Relaxed);
        stream.has_work_after_read().then(|| Locked::new(self.0, self.1))
    }
}
