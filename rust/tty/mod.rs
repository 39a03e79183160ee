// SPDX-License-Identifier: GPL-2.0

//! Ttys, as a line discipline sees them.
//!
//! C header: [`include/linux/tty.h`](srctree/include/linux/tty.h)

mod attachment;
mod drain;
pub mod driver;
mod file;
mod ioctl;
pub mod ldisc;
mod operations;
mod sharing;
pub mod watch;

use crate::bindings;
use crate::file::Fasync;
use crate::wait::{Timeout, WaitQueue, poll};
pub use attachment::Attachment;
use driver::Installed;
pub use file::TtyFile;
use kernel::fs::LocalFile;
use kernel::types::Opaque;
use kernel::{error::to_result, prelude::*};
pub use sharing::FileId;

extern "C" {
    /// Exported, but declared in a header that is private to the tty core.
    #[allow(improper_ctypes)]
    fn tty_check_change(tty: *mut bindings::tty_struct) -> c_int;
}

/// The bytes of a `struct ktermios`, which has the layout of `struct termios2`.
pub type RawTermios = [u8; 44];

/// The bytes of a write. Until a tty has had a write that is not empty, the core has no buffer and
/// passes null, which no slice may be.
///
/// # Safety
///
/// Unless `len` is 0, `bytes` must have that many bytes that last for `'a`.
#[inline]
unsafe fn written<'a>(bytes: *const u8, len: usize) -> &'a [u8] {
    if len == 0 {
        return &[];
    }
    // SAFETY: By the caller's promise.
    unsafe { core::slice::from_raw_parts(bytes, len) }
}

/// A bit in a tty's `flags`.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Flag {
    /// The other side of the pty has closed.
    OtherClosed = bindings::TTY_OTHER_CLOSED,
    /// A hangup is in progress.
    HangingUp = bindings::TTY_HUPPING,
    /// It has hung up, and has not been opened since.
    HungUp = bindings::TTY_HUPPED,
    /// Somebody waits for the discipline's users to leave.
    DisciplineChanging = bindings::TTY_LDISC_CHANGING,
    /// They have left, and the core is free to close the discipline.
    Halted = bindings::TTY_LDISC_HALTED,
    /// The driver has been told to hold input off.
    Throttled = bindings::TTY_THROTTLED,
}

/// Reads a field that C changes without telling us, as `READ_ONCE` does.
macro_rules! read_once {
    ($tty:expr, $($field:tt)*) => {{
        let tty: &Tty = $tty;
        // SAFETY: The tty is alive, and the field is a word or less, which is read in one access.
        unsafe { (&raw const (*tty.as_raw()).$($field)*).read_volatile() }
    }};
}

/// A tty whose line discipline is open.
///
/// # Invariants
///
/// While a reference exists, the tty's driver, port and link are in place.
#[repr(transparent)]
pub struct Tty(Opaque<bindings::tty_struct>);

// SAFETY: The tty core and its drivers do their own locking.
unsafe impl Sync for Tty {}

impl Tty {
    /// # Safety
    ///
    /// `tty` must meet the invariant for `'a`.
    pub(crate) unsafe fn from_raw<'a>(tty: *mut bindings::tty_struct) -> &'a Self {
        // SAFETY: `Self` is transparent, and the caller vouches for the rest.
        unsafe { &*tty.cast() }
    }

    pub(crate) fn as_raw(&self) -> *mut bindings::tty_struct {
        self.0.get()
    }

    #[inline]
    fn port(&self) -> *mut bindings::tty_port {
        read_once!(self, port)
    }

    /// Its name, such as `pts0`.
    pub fn name(&self) -> &CStr {
        // SAFETY: The name is set once, before the tty is used, and ends in NUL.
        unsafe { CStr::from_char_ptr(bindings::tty_name(self.as_raw())) }
    }

    /// Whether `flag` is set.
    #[inline]
    pub fn has(&self, flag: Flag) -> bool {
        read_once!(self, flags) & (1 << flag as u32) != 0
    }

    fn set(&self, bit: u32, on: bool) {
        let change = if on { bindings::set_bit } else { bindings::clear_bit };
        // SAFETY: The flags are only ever changed atomically.
        unsafe { change(bit as usize, &raw mut (*self.as_raw()).flags) }
    }

    /// Has the core hand over writes of up to 64 KiB whole, not in pieces of 2 KiB.
    pub fn keep_writes_whole(&self, on: bool) {
        self.set(bindings::TTY_NO_WRITE_SPLIT, on);
    }

    /// Whether [`Self::keep_writes_whole`] is on. Some drivers ask for it themselves.
    pub fn keeps_writes_whole(&self) -> bool {
        read_once!(self, flags) & (1 << bindings::TTY_NO_WRITE_SPLIT) != 0
    }

    /// The other side of a Unix98 or BSD pty.
    #[inline]
    fn link(&self) -> Option<&Self> {
        let link = read_once!(self, link);
        // SAFETY: The sides of a pty are released together, after both disciplines have closed.
        (!link.is_null() && link != self.as_raw()).then(|| unsafe { Self::from_raw(link) })
    }

    /// Whether it has one.
    pub fn has_peer(&self) -> bool {
        self.link().is_some()
    }

    /// Whether it is a side of such a pty, or the terminal of one of this module's that does not
    /// play a serial port.
    #[inline]
    pub fn is_pty(&self) -> bool {
        self.link().is_some() || Installed::of(self).is_some_and(|it| !it.device.is_serial())
    }

    /// Whether it is the master side.
    pub fn is_pty_master(&self) -> bool {
        // SAFETY: The driver is in place, and its subtype does not change.
        let subtype = unsafe { (*(*self.as_raw()).driver).subtype };
        self.link().is_some() && subtype as c_uint == bindings::PTY_TYPE_MASTER
    }

    /// Whether it is a pty whose other side nobody has open.
    #[inline]
    pub fn is_abandoned(&self) -> bool {
        self.link().is_some_and(|link| read_once!(link, count) == 0)
    }

    /// Whether its last close is waiting for output to drain.
    #[inline]
    pub fn is_closing(&self) -> bool {
        read_once!(self, closing)
    }

    /// Whether `file` was cut off from it by a hangup.
    #[inline]
    pub fn has_hung_up(&self, file: &LocalFile) -> bool {
        // SAFETY: The file is alive.
        unsafe { bindings::tty_hung_up_p(file.as_ptr()) != 0 }
    }

    /// Its settings. This takes the lock that `set_termios` is called under.
    pub fn termios(&self) -> RawTermios {
        // SAFETY: The tty is alive, and the lock is held around the read.
        unsafe {
            let lock = &raw mut (*self.as_raw()).termios_rwsem;
            bindings::down_read(lock);
            let termios = self.termios_locked();
            bindings::up_read(lock);
            termios
        }
    }

    /// # Safety
    ///
    /// The caller must hold `termios_rwsem`.
    unsafe fn termios_locked(&self) -> RawTermios {
        // SAFETY: The lock keeps writers out, and `ktermios` has no padding.
        unsafe { core::mem::transmute((*self.as_raw()).termios) }
    }

    /// Its list for SIGIO.
    #[inline]
    pub fn fasync(&self) -> &Fasync {
        // SAFETY: `Fasync` is transparent, and the core keeps the list with `fasync_helper`.
        unsafe { &*(&raw mut (*self.as_raw()).fasync).cast() }
    }

    /// Handles the termios, flow and flush ioctls as every discipline does.
    pub fn standard_ioctl(&self, command: u32, argument: usize) -> Result {
        // SAFETY: The discipline is open, and the callee checks the argument.
        to_result(unsafe { bindings::n_tty_ioctl_helper(self.as_raw(), command, argument) })
    }
}

/// Output.
impl Tty {
    /// Has the discipline told when the driver gains room. Once is not enough: a hangup reopens the
    /// console's discipline, and then clears the flag.
    #[inline]
    fn ask_for_wakeups(&self) {
        if !self.wants_wakeups() {
            self.set(bindings::TTY_DO_WRITE_WAKEUP, true);
        }
    }

    #[inline]
    fn wants_wakeups(&self) -> bool {
        read_once!(self, flags) & (1 << bindings::TTY_DO_WRITE_WAKEUP) != 0
    }

    /// Gives the driver what it will take of `bytes`.
    #[inline]
    pub fn write(&self, bytes: &[u8]) -> Result<usize> {
        self.ask_for_wakeups();
        // SAFETY: The driver is in place, and its table does not change.
        let ops = unsafe { &*(*self.as_raw()).ops };
        let write = ops.write.ok_or(EIO)?;
        // SAFETY: These are the driver's operations on its own tty, and `bytes` is readable.
        let written = unsafe {
            let written = write(self.as_raw(), bytes.as_ptr(), bytes.len());
            ops.flush_chars.inspect(|flush| flush(self.as_raw()));
            written
        };
        usize::try_from(written).map_err(|_| Error::from_errno(written as i32))
    }

    /// How many bytes the driver would take.
    #[inline]
    pub fn write_room(&self) -> usize {
        self.ask_for_wakeups();
        // SAFETY: The driver is in place.
        unsafe { bindings::tty_write_room(self.as_raw()) as usize }
    }

    /// How many bytes the driver has yet to send.
    pub fn unsent(&self) -> usize {
        // SAFETY: The driver is in place.
        unsafe { bindings::tty_chars_in_buffer(self.as_raw()) as usize }
    }

    /// Whether a `write` is in progress.
    pub fn is_being_written(&self) -> bool {
        // SAFETY: The tty is alive.
        unsafe { bindings::tty_is_being_written(self.as_raw()) }
    }

    /// Discards what the driver has yet to send. On a pty this takes the lock under which the other
    /// side receives.
    pub fn flush_output(&self) {
        // SAFETY: The driver is in place.
        unsafe { bindings::tty_driver_flush_buffer(self.as_raw()) }
    }

    /// Whether output is stopped.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        read_once!(self, flow.stopped)
    }

    /// Stops output as ^S does, or starts it as ^Q does.
    pub fn set_stopped(&self, stopped: bool) {
        let change = if stopped { bindings::stop_tty } else { bindings::start_tty };
        // SAFETY: The driver is in place.
        unsafe { change(self.as_raw()) }
    }

    /// Sends a break, if the driver can, and sleeps for its `length`. It ends early if the
    /// discipline closes, so that nobody has to wait for it.
    pub fn send_break(&self, length: Timeout) {
        // SAFETY: The driver is in place, and its table does not change.
        let break_ctl = unsafe { (*(*self.as_raw()).ops).break_ctl };
        // SAFETY: This is the driver's operation on its own tty.
        let set = |state| break_ctl.map(|set| unsafe { set(self.as_raw(), state) });
        // SAFETY: The queue is part of the tty.
        let writers = unsafe { WaitQueue::from_raw(&raw mut (*self.as_raw()).write_wait) };

        set(-1);
        let _ = writers
            .until(length, |left| Ok((left.is_over() || self.has(Flag::Halted)).then_some(())));
        set(0);
    }
}

/// Input.
impl Tty {
    /// Has the core offer again the input that the discipline turned away.
    #[inline]
    pub fn restart_input(&self) {
        if let Some(device) = Installed::under_own_discipline(self) {
            return device.restart_input(false);
        }
        // SAFETY: The port is in place, and the core cancels this work before it lets the port go.
        unsafe { bindings::tty_queue_input_work(self.as_raw()) }
    }

    /// Whether its input comes by way of the core's flip buffers.
    #[inline]
    pub fn has_flip_buffers(&self) -> bool {
        Installed::of(self).is_none()
    }

    /// Offers the discipline the input that waits, before it returns. The caller must hold no lock
    /// that receiving takes.
    ///
    /// That is the work of the core's worker, and doing it here spares two context switches. Nobody
    /// keeps the buffers' lock for long but a paste on a virtual console, which takes only n_tty.
    #[inline]
    pub fn run_input_work(&self) {
        // SAFETY: The port is in place, and its work's function does not change. The core's is
        // `flush_to_ldisc`, which takes the buffers' lock and needs nothing of a workqueue.
        unsafe {
            let work = &raw mut (*self.port()).buf.work;
            if let Some(installed) = Installed::of(self) {
                installed.device.catch_up();
                bindings::flush_work(work);
            } else if let Some(flush_to_ldisc) = (*work).func {
                flush_to_ldisc(work);
            }
        }
    }

    /// Whether input waits for a worker that has yet to start. The caller must hold no lock that
    /// receiving takes.
    #[inline]
    pub fn has_queued_input(&self) -> bool {
        Installed::under_own_discipline(self).inspect(|device| device.catch_up());
        // SAFETY: The port is in place.
        unsafe { bindings::tty_input_work_is_queued(self.as_raw()) }
    }

    /// Discards the input that waits in the core, and calls the discipline's `flush_input`.
    pub fn flush_input(&self) {
        Installed::of(self).inspect(|installed| installed.device.discard_input());
        watch::note_input_flush(self);
        // SAFETY: The port is in place.
        unsafe { bindings::tty_ldisc_flush(self.as_raw()) }
    }

    /// Has the driver hold input off, by RTS or ^S, or let it in again. This takes the lock that
    /// `set_termios` is called under.
    pub fn set_throttled(&self, throttled: bool) {
        let tty = self.as_raw();
        if !throttled {
            // SAFETY: The driver is in place.
            return unsafe { bindings::tty_unthrottle(tty) };
        }
        // SAFETY: This is the driver's operation on its own tty, under the lock that
        // `tty_unthrottle` takes for the opposite one.
        unsafe {
            bindings::down_write(&raw mut (*tty).termios_rwsem);
            if !self.has(Flag::Throttled) {
                self.set(Flag::Throttled as u32, true);
                (*(*tty).ops).throttle.inspect(|throttle| throttle(tty));
            }
            bindings::up_write(&raw mut (*tty).termios_rwsem);
        }
    }

    /// Tells the writers on the other side of a pty that there may be room.
    #[inline]
    pub fn wake_peer(&self) {
        let Some(link) = self.link() else { return };
        // SAFETY: The link is alive, and the queue is part of it.
        unsafe {
            match link.wants_wakeups() {
                true => bindings::tty_wakeup(link.as_raw()),
                false => WaitQueue::from_raw(&raw mut (*link.as_raw()).write_wait).wake(poll::OUT),
            }
        }
    }
}

/// Packet mode.
impl Tty {
    /// Whether this is a master in packet mode.
    #[inline]
    pub fn is_packet_mode(&self) -> bool {
        read_once!(self, ctrl.packet)
    }

    /// The `TIOCPKT_` bits that wait for this master. With `take` they are cleared.
    pub fn packet_status(&self, take: bool) -> u8 {
        // SAFETY: The link is alive.
        self.link().map_or(0, |link| unsafe { bindings::tty_packet_status(link.as_raw(), 0, take) })
    }

    /// Tells a master in packet mode that this side's input has been flushed.
    pub fn report_input_flush(&self) {
        if let Some(device) = Installed::under_own_discipline(self) {
            if !self.has(Flag::HangingUp) {
                device.input_flushed();
            }
        }
        if let Some(link) = self.link().filter(|link| link.is_packet_mode()) {
            // SAFETY: Both sides are alive.
            unsafe {
                bindings::tty_packet_status(
                    self.as_raw(),
                    bindings::TIOCPKT_FLUSHREAD as u8,
                    false,
                );
                WaitQueue::from_raw(&raw mut (*link.as_raw()).read_wait).wake(0);
            }
        }
    }
}

/// Job control. `/dev/console` is exempt from it.
impl Tty {
    /// Sends `signal` to the foreground process group.
    pub fn signal_foreground(&self, signal: u32) {
        // SAFETY: The tty is alive, and the reference to the group lasts until it is put.
        unsafe {
            let group = bindings::tty_get_pgrp(self.as_raw());
            if !group.is_null() {
                bindings::kill_pgrp(group, signal as i32, 1);
                bindings::put_pid(group);
            }
        }
    }

    /// Stops a background caller with SIGTTIN, or fails with EIO if nothing would resume it.
    #[inline]
    pub fn check_read(&self, file: &LocalFile) -> Result {
        const SIGTTIN: c_int = bindings::SIGTTIN as i32;
        // SAFETY: The tty and the file are alive, and the rest concerns the current task.
        unsafe {
            if !bindings::current_is_background(self.as_raw())
                || bindings::file_is_console(file.as_ptr())
            {
                return Ok(());
            }
            if bindings::current_refuses(SIGTTIN) || !bindings::current_group_has_shell() {
                return Err(EIO);
            }
            bindings::signal_current_group(SIGTTIN);
        }
        Err(ERESTARTSYS)
    }

    /// If it controls a session, whether the caller is that session's leader.
    pub fn is_session_led_by_current(&self) -> Option<bool> {
        // SAFETY: The tty is alive. The field is a word, and the pid is only compared.
        let (session, current) = unsafe {
            (
                (&raw const (*self.as_raw()).ctrl.session).read_volatile(),
                bindings::current_process(),
            )
        };
        (!session.is_null()).then_some(session == current)
    }

    /// As [`Self::check_change`], for a write under TOSTOP.
    pub fn check_write(&self, file: &LocalFile) -> Result {
        // SAFETY: The file is alive.
        if unsafe { bindings::file_is_console(file.as_ptr()) } {
            return Ok(());
        }
        self.check_change()
    }

    /// Stops a background caller with SIGTTOU, or fails with EIO if nothing would resume it.
    pub fn check_change(&self) -> Result {
        // SAFETY: The tty is alive.
        to_result(unsafe { tty_check_change(self.as_raw()) })
    }
}
