// SPDX-License-Identifier: MIT

//! Streams and modules under tokio. This needs the feature `tokio`.
//!
//! Each type here must be made within a runtime that has I/O enabled.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use abi::head::MAX_DATA;
use rustix::io::Errno;
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf, Ready};

use crate::user::{Holder, Module, Runner};
use crate::{Frames, Stream};

/// A stream that implements [`AsyncRead`] and [`AsyncWrite`].
#[derive(Debug)]
pub struct AsyncStream(AsyncFd<Stream>);

impl AsyncStream {
    /// Sets `O_NONBLOCK` on `stream`, and registers it with the runtime.
    pub fn new(stream: Stream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        // SAFETY: the stream owns its descriptor.
        Ok(Self(unsafe { AsyncFd::register(stream) }?))
    }

    /// The stream, for its ioctls.
    pub fn get_ref(&self) -> &Stream {
        self.0.get_ref()
    }

    /// Gives the stream back, with `O_NONBLOCK` still set.
    pub fn into_inner(self) -> Stream {
        self.0.into_inner()
    }

    /// Reads and writes it in frames from now on.
    pub fn framed(self) -> Framed {
        Framed {
            descriptor: self.get_ref().descriptor().and_then(Self::new).ok(),
            stream: self,
            room: Frames::default(),
            read: VecDeque::new(),
            begun: None,
            unsent: Vec::new(),
        }
    }

    fn when_readable<T>(
        &self,
        cx: &mut Context<'_>,
        mut read: impl FnMut(&Stream) -> io::Result<T>,
    ) -> Poll<io::Result<T>> {
        loop {
            if let Ok(result) = ready!(self.0.poll_read_ready(cx))?.try_io(|it| read(it.get_ref()))
            {
                return Poll::Ready(result);
            }
        }
    }

    fn when_writable(
        &self,
        cx: &mut Context<'_>,
        mut write: impl FnMut(&Stream) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        loop {
            if let Ok(result) =
                ready!(self.0.poll_write_ready(cx))?.try_io(|it| write(it.get_ref()))
            {
                return Poll::Ready(result);
            }
        }
    }
}

impl AsFd for AsyncStream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.get_ref().as_fd()
    }
}

impl AsyncRead for AsyncStream {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = self.when_readable(cx, |mut stream| stream.read(buffer.initialize_unfilled()));
        read.map_ok(|count| buffer.advance(count))
    }
}

impl AsyncWrite for AsyncStream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.when_writable(cx, |mut stream| stream.write(bytes))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffers: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.when_writable(cx, |mut stream| stream.write_vectored(buffers))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// Nothing is buffered here. It does not wait for the line, as `tcdrain` does.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// A stream cannot be half closed, so this does nothing.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// A frame that has been read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// Its bytes.
    pub data: Vec<u8>,
    /// When its first byte reached Sluice, on `CLOCK_MONOTONIC`, if a framer made it.
    pub arrival: Option<Duration>,
}

impl AsRef<[u8]> for Frame {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}

/// A `Stream` of the frames that arrive, many to a system call, and a `Sink` for those to send.
///
/// The first ends at a hangup. The second refuses a frame of more than 64 KiB with ERANGE.
#[derive(Debug)]
pub struct Framed {
    stream: AsyncStream,
    /// A tty's frames cost less through this.
    descriptor: Option<AsyncStream>,
    room: Frames,
    read: VecDeque<Frame>,
    /// A line of `ldterm`'s can be longer than the room.
    begun: Option<Frame>,
    unsent: Vec<u8>,
}

impl Framed {
    /// The stream, for its ioctls.
    pub fn get_ref(&self) -> &Stream {
        self.stream.get_ref()
    }

    fn poll_sent(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.unsent.is_empty() {
            let written = ready!(self.stream.when_writable(cx, |mut it| it.write(&self.unsent)));
            let count = written.inspect_err(|_| self.unsent.clear())?;
            self.unsent.drain(..count);
        }
        Poll::Ready(Ok(()))
    }
}

/// On a tty that has hung up, a read gives 0 but every ioctl fails.
fn read_frames(stream: &Stream, room: &mut Frames) -> io::Result<usize> {
    let is_eio = |error: &io::Error| error.raw_os_error() == Some(libc::EIO);
    match stream.read_frames(room) {
        Err(error)
            if is_eio(&error) && crate::terminal::modes(stream).is_err_and(|it| is_eio(&it)) =>
        {
            Ok(0)
        }
        count => count,
    }
}

impl futures_core::Stream for Framed {
    type Item = io::Result<Frame>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { stream, descriptor, room, read, begun, .. } = self.get_mut();
        let stream = descriptor.as_ref().unwrap_or(stream);
        while read.is_empty() {
            if ready!(stream.when_readable(cx, |stream| read_frames(stream, room)))? == 0 {
                break;
            }
            for piece in room.iter() {
                let frame = begun.get_or_insert(Frame { data: Vec::new(), arrival: piece.arrival });
                frame.data.extend_from_slice(piece.data);
                read.extend(begun.take_if(|_| !piece.is_cut));
            }
        }
        Poll::Ready(read.pop_front().map(Ok))
    }
}

impl<T: AsRef<[u8]>> futures_sink::Sink<T> for Framed {
    type Error = io::Error;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().poll_sent(cx)
    }

    fn start_send(self: Pin<&mut Self>, frame: T) -> io::Result<()> {
        // A tty would send it as several.
        if frame.as_ref().len() > MAX_DATA {
            return Err(Errno::RANGE.into());
        }
        self.get_mut().unsent.extend_from_slice(frame.as_ref());
        Ok(())
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().poll_sent(cx)
    }

    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().poll_sent(cx)
    }
}

impl Holder {
    /// As [`Self::run`], as a task. A module that sets its timer needs a runtime with time enabled.
    /// If the future is dropped, so is any output that waits for room: drop the holder too.
    pub async fn run_async(&self, module: &mut (impl Module + ?Sized)) -> io::Result<()> {
        // SAFETY: the descriptor is borrowed for as long.
        let fd = unsafe { AsyncFd::register(self.as_fd()) }?;
        let mut runner = Runner::new(self, module)?;
        runner.serve()?;
        runner.flush()?;
        while !runner.is_over() {
            let event = fd.ready(match (runner.reads(), runner.writes()) {
                (true, true) => Interest::READABLE | Interest::WRITABLE,
                (true, false) => Interest::READABLE,
                (false, _) => Interest::WRITABLE,
            });
            let event = match runner.timeout() {
                Some(left) => tokio::time::timeout(left, event).await.ok().transpose()?,
                None => Some(event.await?),
            };
            let outcomes = [(runner.serve()?, Ready::READABLE), (runner.flush()?, Ready::WRITABLE)];
            if let Some(mut event) = event {
                let used_up = outcomes.into_iter().filter(|(has_more, _)| !has_more);
                used_up.for_each(|(_, ready)| event.clear_ready_matching(ready));
            }
            // A stream that is never empty must not starve the other tasks.
            tokio::task::yield_now().await;
        }
        Ok(())
    }
}
