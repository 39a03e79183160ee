// SPDX-License-Identifier: GPL-2.0

//! A tty as the two ends of its stream: the host of the head, and the driver.
//!
//! Flushing the driver, throttling and sending a break take locks that the core holds while it
//! calls the discipline. They are therefore noted under the stream's lock, and done outside it.

use super::catch_up::CatchUp;
use super::hold::Holders;
use abi::hold::PortStatus;
use core::sync::atomic::{AtomicBool, AtomicU8, Ordering::*};
use kernel::fs::LocalFile;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel_ext::tty::{Attachment, Flag, Tty};
use kernel_ext::wait::{Timeout, WaitQueue};
use streams::linux::{Access, Host, Presence, TtyUse};
use streams::{BlockPool, Driver, Errno, Kind, Message, Needs, Outcome, TtyState, Wakeups};

/// As long as `tcsendbreak`'s, in milliseconds.
const BREAK_LENGTH: u32 = 250;

/// Something to be done to the driver, during which it is given no output.
#[derive(Default)]
struct PendingOp(AtomicU8);

impl PendingOp {
    const DUE: u8 = 1;
    const RUNNING: u8 = 2;

    fn request(&self) {
        self.0.fetch_or(Self::DUE, SeqCst);
    }

    #[inline]
    fn is_pending(&self) -> bool {
        self.0.load(SeqCst) != 0
    }

    /// Does it, unless it is not due or somebody else is at it. Returns whether it did.
    fn run(&self, operation: impl Fn()) -> bool {
        let mut done = false;
        while self.0.compare_exchange(Self::DUE, Self::RUNNING, SeqCst, SeqCst).is_ok() {
            operation();
            self.0.fetch_and(!Self::RUNNING, SeqCst);
            done = true;
        }
        done
    }
}

#[pin_data]
pub(super) struct TtyHost {
    pub(super) tty: Arc<Attachment>,
    /// TOSTOP, which has to be checked before the stream is locked.
    pub(super) stops_writers: AtomicBool,
    /// ECHO, which has to be known likewise.
    pub(super) echoes: AtomicBool,
    #[pin]
    pub(super) catch_up: CatchUp,
    #[pin]
    pub(super) holders: Holders,
    flush: PendingOp,
    line_break: PendingOp,
    /// Whoever is receiving will see to the flush, which spares a worker.
    receiving: AtomicBool,
}

impl TtyHost {
    pub(super) fn new(tty: Arc<Attachment>) -> impl PinInit<Self> {
        pin_init!(Self {
            tty,
            holders <- Holders::new(),
            stops_writers: AtomicBool::new(false),
            echoes: AtomicBool::new(false),
            catch_up <- CatchUp::new(),
            flush: PendingOp::default(),
            line_break: PendingOp::default(),
            receiving: AtomicBool::new(false),
        })
    }

    #[inline]
    pub(super) fn begin_receiving(&self, tty: &Tty) {
        // A master's flush takes the slave's buffer lock, and the slave's takes the master's.
        self.receiving.store(!tty.is_pty_master(), Relaxed);
    }

    /// Returns whether it has flushed the driver.
    #[inline]
    pub(super) fn end_receiving(&self, tty: &Tty) -> bool {
        self.receiving.swap(false, SeqCst) && self.flush.is_pending() && self.flush_driver(tty)
    }

    /// Flushes the driver if that is due, and returns whether it has.
    pub(super) fn flush_driver(&self, tty: &Tty) -> bool {
        self.flush.run(|| tty.flush_output())
    }

    #[inline]
    fn is_busy(&self) -> bool {
        self.flush.is_pending() || self.line_break.is_pending()
    }
}

impl Host for TtyHost {
    fn queues(&self) -> Option<(&WaitQueue, &WaitQueue)> {
        Some((self.tty.readers(), self.tty.writers()))
    }

    fn notify(&self, wakeups: Wakeups) -> bool {
        let needs_work = self.tty.with(|tty| {
            if wakeups.any(Wakeups::FLUSHED) {
                tty.report_input_flush();
            }
            if wakeups.any(Wakeups::READABLE) {
                tty.fasync().readable();
            }
            if wakeups.any(Wakeups::INPUT_ROOM) {
                tty.restart_input();
            }
            if wakeups.any(Wakeups::CONSUMED) {
                tty.wake_peer();
            }
            let flush = || self.flush.is_pending() && !self.receiving.load(SeqCst);
            (wakeups.any(Wakeups::THROTTLE) && !tty.is_pty())
                || (wakeups.any(Wakeups::DRIVER) && (flush() || self.line_break.is_pending()))
        });
        needs_work.unwrap_or(false)
    }

    fn work(&self, throttled: bool) {
        self.tty.with_driver(|tty| {
            let flushed = self.flush_driver(tty);
            let broke = self.line_break.run(|| tty.send_break(Timeout::millis(Some(BREAK_LENGTH))));
            if flushed || broke {
                self.tty.writers().wake(0);
            }
            // A pty holds its writer back by running out of buffers.
            if !tty.is_pty() && throttled != tty.has(Flag::Throttled) {
                tty.set_throttled(throttled);
            }
        });
    }

    fn signal(&self, signal: u32) {
        self.tty.with(|tty| tty.signal_foreground(signal));
    }

    fn admit(&self, access: Access, file: &LocalFile) -> Result {
        if access == Access::Write {
            self.holders.note_write(file);
        }
        let admitted = self.tty.with(|tty| match access {
            Access::Read => tty.check_read(file),
            Access::Write if !self.stops_writers.load(Relaxed) => Ok(()),
            Access::Write => tty.check_write(file),
            Access::Change => tty.check_change(),
        });
        admitted.unwrap_or(Err(EIO))
    }

    fn catch_up(&self) -> Result {
        self.tty.with(|tty| self.catch_up.wait(tty)).unwrap_or(Ok(()))
    }

    fn presence(&self) -> Presence {
        let presence = self.tty.with(|tty| match () {
            () if tty.has(Flag::OtherClosed) || tty.has(Flag::HangingUp) => Presence::Gone,
            () if tty.has(Flag::DisciplineChanging) => Presence::Leaving,
            () => Presence::Present,
        });
        presence.unwrap_or(Presence::Gone)
    }

    fn tty_use(&self) -> TtyUse {
        match self.tty.with(Tty::is_session_led_by_current) {
            Some(None) => TtyUse::Port,
            Some(Some(true)) => TtyUse::OwnTerminal,
            _ => TtyUse::Terminal,
        }
    }

    fn owns(&self, file: &LocalFile) -> bool {
        self.tty.has_file(file)
    }

    fn describe_port(&self, status: &mut PortStatus) -> Result {
        self.tty.with(|tty| self.holders.describe(tty, status)).ok_or(ENOENT)
    }
}

pub(super) struct TtyDriver {
    pub(super) host: Arc<TtyHost>,
    /// The driver wanted its writes whole before any module did.
    pub(super) always_whole: bool,
}

impl Driver for TtyDriver {
    fn room(&mut self) -> usize {
        self.host.tty.with_driver(Tty::write_room).filter(|_| !self.host.is_busy()).unwrap_or(0)
    }

    fn write(&mut self, bytes: &[u8]) -> Option<streams::Result<usize>> {
        if self.host.is_busy() || bytes.is_empty() {
            return Some(Ok(0));
        }
        Some(match self.host.tty.with_driver(|tty| tty.write(bytes)).unwrap_or(Err(EIO)) {
            Err(EAGAIN) => Ok(0),
            result => result.map_err(Errno::from),
        })
    }

    fn put(&mut self, message: Message, _: &mut BlockPool) -> Outcome {
        match message.kind {
            Kind::Stop | Kind::Start => {
                self.host.tty.with(|tty| tty.set_stopped(matches!(message.kind, Kind::Stop)));
            }
            Kind::Flush(flush) if flush.write && flush.band.unwrap_or(0) == 0 => {
                self.host.flush.request()
            }
            Kind::Break if self.host.is_busy() || self.unsent() > 0 => {
                return Outcome::Hold(message);
            }
            Kind::Break => self.host.line_break.request(),
            _ => return Outcome::unknown(message),
        }
        Outcome::Done
    }

    fn unsent(&mut self) -> usize {
        self.host.tty.with_driver(Tty::unsent).unwrap_or(0)
    }

    fn configure(&mut self, needs: Needs) -> streams::Result {
        self.host
            .tty
            .with(|tty| tty.keep_writes_whole(self.always_whole || needs.has(Needs::FRAMED)));
        Ok(())
    }

    fn tty(&self) -> Option<TtyState> {
        let is_stopped = self.host.tty.with(Tty::is_stopped).unwrap_or(false);
        Some(TtyState { is_stopped, is_busy: self.host.is_busy() })
    }
}

impl Drop for TtyDriver {
    fn drop(&mut self) {
        let _ = self.configure(Needs::NONE);
    }
}
