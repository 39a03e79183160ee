// SPDX-License-Identifier: GPL-2.0

//! What a module is.

use crate::sys::{Arc, Box};
use crate::{Arguments, Context, Direction, Flush, Message, Request, Result};
use abi::termios::Termios;
use core::any::Any;
use core::fmt;

/// A message, or what is left of it, that a module hands back. It stays at the front of its lane.
pub enum Refused {
    /// It comes again when there may be room, a new budget, or the module's timer has fired.
    Full(Message),
    /// It comes again in [`crate::RETRY_AFTER`].
    NoMemory(Message),
}

/// The result of a put procedure.
pub type Put = core::result::Result<(), Refused>;

/// What a module is told apart from messages.
#[derive(Clone, Copy)]
pub enum Event<'a> {
    /// What [`Context::wait`] or [`Context::wake_at`] waits for may have come.
    Service,
    /// The terminal's settings, at the push and at each change.
    Termios(&'a Termios),
    /// Discard what is held outside the queues.
    Flush(Flush),
    /// For the lowest module: input that waits in the driver for room.
    Lookahead(&'a [u8]),
    /// For a [`Needs::PASSIVE`] module: input that has gone straight past it.
    Observe(&'a [u8]),
    /// Hand on what is held, before a pop. On failure the module stays.
    Close,
}

/// A state machine between two others.
///
/// It runs under its stream's lock, never blocks, and reaches its neighbours only through the
/// [`Context`]. It is given a message only while the next queue has room in that message's lane.
pub trait Module: Send + AsAny {
    /// The put procedure for messages on their way to the head.
    fn up(&mut self, message: Message, cx: &mut Context<'_>) -> Put {
        cx.up(message);
        Ok(())
    }

    /// The put procedure for messages on their way to the driver.
    fn down(&mut self, message: Message, cx: &mut Context<'_>) -> Put {
        cx.down(message);
        Ok(())
    }

    /// At an edge of the stream: takes what it can of a caller's bytes without a message, and
    /// returns how many. `None` asks for a message instead.
    fn put_bytes(&mut self, _: Direction, _: &[u8], _: &mut Context<'_>) -> Option<Result<usize>> {
        None
    }

    /// With [`Needs::CHECKS`]: returns the part of a whole `frame` that goes on up, if any does. It
    /// may be called in place of [`Self::up`]. `is_timed` says that only silences set the frame apart.
    fn check<'a>(&mut self, frame: &'a [u8], _is_timed: bool) -> Option<&'a [u8]> {
        Some(frame)
    }

    /// Acts on `event`. A failure is taken for lack of memory, and [`Event::Service`] follows.
    fn event(&mut self, _event: Event<'_>, _cx: &mut Context<'_>) -> Result {
        Ok(())
    }

    /// Answers an ioctl at once, ahead of queued data. `None` leaves it to those below.
    fn ioctl(&mut self, _: &mut Request<'_>, _cx: &mut Context<'_>) -> Option<Result<i32>> {
        None
    }

    /// Takes its settings, before its first message and at each change. Those that `arguments`
    /// leaves out get their defaults. On failure nothing may have changed.
    fn set_arguments(&mut self, arguments: &mut Arguments<'_>) -> Result {
        arguments.each(|_| Ok(()))
    }

    /// If its ioctls can change those settings, writes the ones that are not the defaults.
    fn arguments(&self, _out: &mut dyn fmt::Write) -> Option<fmt::Result> {
        None
    }

    /// How many bytes it holds that it will send on without being given more. A drain waits for
    /// those going down, and the end of the file for those going up.
    fn held(&self, _: Direction) -> usize {
        0
    }

    /// Reports up to eight counts, each with a name of up to 15 bytes.
    fn counters(&self, _report: &mut dyn FnMut(&str, u64)) {}
}

/// Lets [`crate::Stream::module_as`] find a module's type. Every type has it.
pub trait AsAny {
    /// The value itself.
    fn as_any(&mut self) -> &mut dyn Any;
}

impl<T: Any> AsAny for T {
    fn as_any(&mut self) -> &mut dyn Any {
        self
    }
}

/// What a module needs of its stream. A driver is told what the whole stack needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Needs(u8);

impl Needs {
    /// Nothing.
    pub const NONE: Self = Self(0);
    /// Each write is a unit, and must not be split.
    pub const FRAMED: Self = Self(1);
    /// It turns messages into data, so a flush from below goes no higher.
    pub const OPAQUE: Self = Self(1 << 1);
    /// It only looks. Next to the driver, the module above it still counts as the lowest.
    pub const PASSIVE: Self = Self(1 << 2);
    /// The far end's settings, breaks and ioctls, as messages.
    pub const EVENTS: Self = Self(1 << 3);
    /// Input as it comes, and not only when somebody reads.
    pub const EAGER: Self = Self(1 << 4);
    /// It waits for a process. A write does not wait for it in turn, and a drain or a pop not for ever.
    pub const SLOW: Self = Self(1 << 5);
    /// Whoever pushes it can choose what a reader gets, which not everybody may on a terminal.
    pub const REWRITES: Self = Self(1 << 6);
    /// All that it does to a frame from below is to drop it or cut it short: see [`Module::check`].
    pub const CHECKS: Self = Self(1 << 7);

    /// These and `other`.
    pub const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether `need` is among these.
    #[inline]
    pub fn has(self, need: Self) -> bool {
        self.0 & need.0 != 0
    }
}

/// A kind of module that can be pushed.
pub struct Definition {
    /// What `I_PUSH` calls it: at most eight bytes.
    pub name: &'static str,
    /// What it needs.
    pub needs: Needs,
    /// Makes one.
    pub open: fn(&mut Open) -> Result<Box<dyn Module>>,
}

/// Ends a wait: a module's [`Context::wait`] from outside its stream, or a wait for that module.
pub trait Waker: Send + Sync {
    /// It may be called in any context, even after a pop.
    fn wake(&self);
}

/// What a module is opened with, beside its arguments.
#[derive(Default)]
pub struct Open {
    /// Whether whoever pushes it has `CAP_SYS_ADMIN`.
    pub privileged: bool,
    /// Whether the stream is a Linux tty's, whose input may be a shell's.
    pub on_tty: bool,
    /// There is one in the kernel.
    pub waker: Option<Arc<dyn Waker>>,
}
