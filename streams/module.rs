// SPDX-License-Identifier: GPL-2.0

//! What a module is.

use crate::sys::Box;
use crate::{Bytes, Context, Direction, Errno, Flush, Message, Result};
use abi::termios::Termios;
use abi::Plain;
use core::any::Any;

/// The result of a put procedure. `Err` hands the message, or what is left of it, back: it stays at
/// the front of its lane and is offered again when the stream is next back-enabled.
pub type Put = core::result::Result<(), Message>;

/// A state machine between two others.
///
/// It runs under its stream's lock, never blocks, and reaches its neighbours only through the
/// [`Context`]. It is given a message only while the next queue has room in that message's lane.
pub trait Module: Send {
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

    /// The service procedure. It runs when the stream is back-enabled after [`Context::wait`].
    fn service(&mut self, _cx: &mut Context<'_>) {}

    /// Runs when the time given to [`Context::wake_at`] has come.
    fn timeout(&mut self, _cx: &mut Context<'_>) {}

    /// Tells the module the terminal's settings, when it is pushed and when they change.
    fn configure(&mut self, _termios: &Termios, _cx: &mut Context<'_>) {}

    /// Answers an ioctl at once, ahead of queued data. `None` leaves it to the modules below; one
    /// that nobody takes goes down as a message.
    fn control(
        &mut self,
        _request: &mut Request<'_>,
        _cx: &mut Context<'_>,
    ) -> Option<Result<i32>> {
        None
    }

    /// Discards what the module holds outside its queues.
    fn flush(&mut self, _flush: Flush, _cx: &mut Context<'_>) {}

    /// Hands on what the module holds, before it is popped. On failure it stays.
    fn close(&mut self, _cx: &mut Context<'_>) -> Result {
        Ok(())
    }

    /// Reports up to eight counts, each with a name of up to 15 bytes.
    fn counters(&self, _report: &mut dyn FnMut(&str, u64)) {}

    /// A short cut for a module at the edge of a stream: takes as many of a caller's bytes as it
    /// can now, without a message. `None` asks for a message instead.
    fn offer(&mut self, _: Direction, _bytes: &[u8], _: &mut Context<'_>) -> Option<Result<usize>> {
        None
    }

    /// Shows the lowest module input that waits in the driver for room. Returns whether it is mere
    /// text, which nobody needs taken in before a reader runs short.
    fn preview(&mut self, _bytes: &[u8], _cx: &mut Context<'_>) -> bool {
        false
    }

    /// Shows a [`Definition::passive`] module input that has gone straight past it.
    fn overhear(&mut self, _bytes: &[u8]) {}

    /// Lets [`crate::Stream::module_as`] find the module's type.
    fn as_any(&mut self) -> Option<&mut dyn Any> {
        None
    }
}

/// A kind of module that can be pushed.
pub struct Definition {
    /// What `I_PUSH` calls it: at most eight bytes.
    pub name: &'static str,
    /// Makes one.
    pub open: fn() -> Result<Box<dyn Module>>,
    /// It treats each write as a unit, so writes must not be split.
    pub framed: bool,
    /// It turns messages into data, so a flush from below goes no higher.
    pub opaque: bool,
    /// It only looks. Next to the driver, the module above it still counts as the lowest.
    pub passive: bool,
}

impl Definition {
    /// A module that is not `framed`, `opaque` or `passive`.
    pub const fn new(name: &'static str, open: fn() -> Result<Box<dyn Module>>) -> Self {
        Self { name, open, framed: false, opaque: false, passive: false }
    }
}

/// An ioctl, whether it came by `I_STR` or by its own number.
pub struct Request<'a> {
    /// The ioctl's number.
    pub command: u32,
    /// Whether the caller has `CAP_SYS_ADMIN`.
    pub privileged: bool,
    bytes: &'a mut Bytes,
    replied: bool,
}

impl<'a> Request<'a> {
    /// A request whose argument is in `bytes`.
    pub fn new(command: u32, privileged: bool, bytes: &'a mut Bytes) -> Self {
        Self { command, privileged, bytes, replied: false }
    }

    /// The argument as it came.
    pub fn bytes(&self) -> &[u8] {
        self.bytes
    }

    /// The argument, which must be exactly a `T`. One passed by value is an `i32`.
    pub fn argument<T: Plain>(&self) -> Result<T> {
        T::decode(self.bytes).filter(|_| self.bytes.len() == size_of::<T>()).ok_or(Errno::INVAL)
    }

    /// Makes `value` the result, and returns success.
    pub fn reply<T: Plain>(&mut self, value: &T) -> Result<i32> {
        self.bytes.clear();
        value.encode(self.bytes.extend_zeroed(size_of::<T>())?);
        self.replied = true;
        Ok(0)
    }

    /// Leaves nothing in the bytes but a reply.
    pub(crate) fn finish(&mut self) {
        if !self.replied {
            self.bytes.clear();
        }
    }
}
