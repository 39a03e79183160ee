// SPDX-License-Identifier: GPL-2.0

//! Line disciplines.
//!
//! C header: [`include/linux/tty_ldisc.h`](srctree/include/linux/tty_ldisc.h)

pub use super::ioctl::Ioctl;
use super::operations::{self, Layer};
use super::{Attachment, Flag, Installed, RawTermios, Tty, drain, written};
use crate::bindings;
use crate::mem::charged;
use crate::module::{self, Registered, Registrations};
use crate::wait::{Poll, Timeout, WaitQueue};
use core::any::TypeId;
use core::marker::PhantomData;
use core::slice;
use kernel::error::to_result;
use kernel::fs::LocalFile;
use kernel::sync::Arc;
use kernel::types::{ForeignOwnable, Opaque};
use kernel::{container_of, prelude::*};

/// What the driver says of a received byte.
#[allow(missing_docs)]
pub mod mark {
    use crate::bindings;

    pub const NORMAL: u8 = bindings::TTY_NORMAL as u8;
    pub const BREAK: u8 = bindings::TTY_BREAK as u8;
    pub const FRAME: u8 = bindings::TTY_FRAME as u8;
    pub const PARITY: u8 = bindings::TTY_PARITY as u8;
    pub const OVERRUN: u8 = bindings::TTY_OVERRUN as u8;
}

/// The size of the buffer that the core reads through.
pub const STEP: usize = 64;

/// One step of a `read`. The core reads through a small buffer, and calls again for the rest.
pub struct Step<L> {
    /// How many bytes were put in the buffer.
    pub count: usize,
    /// Asks for [`Operations::read_on`]. It counts only if `count` is not 0.
    pub more: bool,
    /// Is kept until then.
    pub loan: Option<L>,
}

/// The cookie of a read that goes on with no loan. That of a read which does not is null.
const NO_LOAN: *mut c_void = core::ptr::without_provenance_mut(1);

impl<L: ForeignOwnable> Step<L> {
    /// The last, with `count` bytes.
    #[inline]
    pub fn last(count: usize) -> Self {
        Self { count, more: false, loan: None }
    }

    /// Tells the core, whose buffer has `len` bytes. It calls again if it is given bytes and a cookie.
    #[inline]
    fn report(self, len: usize, cookie: &mut *mut c_void) -> isize {
        const { assert!(L::FOREIGN_ALIGN > 1) };
        let count = self.count.min(len);
        *cookie = match self.more && count > 0 {
            true => self.loan.map_or(NO_LOAN, L::into_foreign),
            false => core::ptr::null_mut(),
        };
        count as isize
    }
}

/// What is happening to one of a tty's files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileEvent {
    /// The driver's `open` comes next. `Closing` follows even if that fails.
    Opening,
    /// It has succeeded.
    Opened,
    /// The driver's `close` comes next.
    Closing,
}

/// A line discipline: one value for each tty that uses it.
///
/// Calls may run at the same time as one another, but not as `open` or `close`. All but
/// `write_wakeup` may sleep.
pub trait Operations: Sized + Send + Sync + 'static {
    /// What every tty's discipline shares.
    type Context: Send + Sync;
    /// What a `read` can have to itself from one step to the next.
    type Loan: ForeignOwnable;

    /// The tty is changing to this discipline.
    fn open(context: &Self::Context, tty: &Tty, attachment: Arc<Attachment>) -> Result<Self>;
    /// The tty is changing to another, hanging up or going away.
    fn close(&self, tty: &Tty);

    /// A file opens or closes while the discipline stays. The tty's lock is held.
    fn file_event(&self, tty: &Tty, file: &LocalFile, event: FileEvent);

    /// The first step of a `read`.
    fn read(&self, tty: &Tty, file: &LocalFile, buffer: &mut [u8]) -> Result<Step<Self::Loan>>;
    /// A later step, tried first: fills `buffer` from `loan`, if it can and more follows.
    fn read_loan(
        loan: <Self::Loan as ForeignOwnable>::BorrowedMut<'_>,
        buffer: &mut [u8; STEP],
    ) -> bool;
    /// Any other later step. `buffer` is empty if the caller has no more room.
    fn read_on(&self, tty: &Tty, loan: Option<Self::Loan>, buffer: &mut [u8]) -> Step<Self::Loan>;
    /// A piece of a `write`. The core lets one writer in at a time.
    fn write(&self, tty: &Tty, file: &LocalFile, bytes: &[u8]) -> Result<usize>;
    /// Returns the `poll` bits that hold. The tty's own queues are already watched.
    fn poll(&self, tty: &Tty, file: &LocalFile) -> u32;
    /// An ioctl that neither the core nor the driver took. `ENOIOCTLCMD` to a 32-bit caller has the
    /// core ask again as if for a 64-bit one.
    fn ioctl(&self, tty: &Tty, ioctl: &Ioctl<'_>) -> Result<isize>;
    /// The settings have changed. `termios_rwsem` is held for writing.
    fn set_termios(&self, tty: &Tty, termios: &RawTermios);
    /// Input is to be discarded.
    fn flush_input(&self, tty: &Tty);
    /// Waits, for `limit` at most, until the driver has all the output. Unless `is_close`, it then
    /// waits until the driver holds none.
    fn drain(&self, tty: &Tty, limit: Timeout, is_close: bool);

    /// Input, with a [`mark`] for each byte unless all are normal. Returns how many bytes it took;
    /// the rest wait for [`Tty::restart_input`]. The port's buffer lock is held.
    fn receive(&self, tty: &Tty, bytes: &[u8], marks: Option<&[u8]>) -> usize;
    /// A key from `TIOCSTI`, which is lost if it is not taken. The port's buffer lock is held.
    fn receive_typed(&self, tty: &Tty, bytes: &[u8]);
    /// A first sight of input that waits.
    fn lookahead(&self, tty: &Tty, bytes: &[u8], marks: Option<&[u8]>);
    /// The driver has room. This may be called in an interrupt, or from within [`Tty::write`].
    fn write_wakeup(&self, tty: &Tty);
}

struct Registration<T: Operations> {
    context: T::Context,
    ops: Opaque<bindings::tty_ldisc_ops>,
}

// SAFETY: A discipline may be unregistered from any thread, and the context is `Send`.
unsafe impl<T: Operations> Send for Registration<T> {}
// SAFETY: The context is `Sync`, and the table is never written.
unsafe impl<T: Operations> Sync for Registration<T> {}

/// Registers the discipline as `number`, unless another has that.
pub fn register<T: Operations>(
    registered: &mut Registrations,
    name: &'static CStr,
    number: i32,
    context: T::Context,
) -> Result {
    // SAFETY: It takes any number.
    if unsafe { bindings::ldisc_is_listed(number) } {
        pr_err!("ldisc={number} is taken: pick a number that /proc/tty/ldiscs does not list\n");
        return Err(EBUSY);
    }
    let ops = Opaque::new(bindings::tty_ldisc_ops {
        name: name.as_char_ptr().cast_mut(),
        num: number,
        owner: &raw mut bindings::__this_module,
        open: Some(Callbacks::<T>::open),
        close: Some(Callbacks::<T>::close),
        read: Some(Callbacks::<T>::read),
        write: Some(Callbacks::<T>::write),
        poll: Some(Callbacks::<T>::poll),
        ioctl: Some(Callbacks::<T>::ioctl::<false>),
        compat_ioctl: Some(Callbacks::<T>::ioctl::<true>),
        set_termios: Some(Callbacks::<T>::set_termios),
        flush_buffer: Some(Callbacks::<T>::flush_buffer),
        receive_buf: Some(Callbacks::<T>::receive_buf),
        receive_buf2: Some(Callbacks::<T>::receive_buf2),
        lookahead_buf: Some(Callbacks::<T>::lookahead_buf),
        write_wakeup: Some(Callbacks::<T>::write_wakeup),
        ..Default::default()
    });
    registered.add(Registration::<T> { context, ops }, |this| {
        // SAFETY: The table stays in place until it is unregistered.
        to_result(unsafe { bindings::tty_register_ldisc(this.ops.get()) })
    })
}

impl<T: Operations> Registered for Registration<T> {
    unsafe fn unregister(&self) {
        // SAFETY: The discipline is registered, and no tty has it. Nor is any watched, since a
        // watcher's file would hold the module.
        unsafe {
            bindings::tty_unregister_ldisc(self.ops.get());
            operations::free_copies();
        }
    }
}

/// What `disc_data` points to, and owns, while the discipline is open.
#[repr(C)]
pub(super) struct DiscData<T> {
    header: Header,
    pub(super) discipline: T,
}

/// The part that does not depend on the discipline's type.
pub(super) struct Header {
    pub(super) attachment: Arc<Attachment>,
    /// [`Operations::drain`]. The discipline must be open.
    pub(super) drain: unsafe fn(&Tty, Timeout, bool),
    /// [`Operations::file_event`], likewise.
    pub(super) file_event: unsafe fn(&Tty, &LocalFile, FileEvent),
    /// The discipline's type.
    pub(super) kind: TypeId,
}

/// Calls `user` with the discipline of `tty`, if that is a `T` and is not changing.
pub fn with_open<T: Operations, R>(tty: &Tty, user: impl FnOnce(&T) -> R) -> Option<R> {
    let mut result = None;
    // SAFETY: The tty is alive, and its discipline is open during the call, and is a `T`.
    unsafe {
        drain::with_discipline(tty.as_raw(), |header, tty| {
            let is_wanted = header.kind == TypeId::of::<T>();
            result = is_wanted.then(|| user(Callbacks::<T>::of(tty.as_raw()).0));
        });
    }
    result
}

/// The tty core calls these with arguments that are valid for the call, and all but `open` only
/// while the discipline is open.
struct Callbacks<T>(PhantomData<T>);

type RawTty = *mut bindings::tty_struct;

/// # Safety
///
/// `bytes`, and `marks` unless it is null, must have `count` bytes that last for `'a`.
pub(super) unsafe fn received<'a>(
    bytes: *const u8,
    marks: *const u8,
    count: usize,
) -> (&'a [u8], Option<&'a [u8]>) {
    // SAFETY: The caller vouches for both.
    unsafe {
        (
            slice::from_raw_parts(bytes, count),
            (!marks.is_null()).then(|| slice::from_raw_parts(marks, count)),
        )
    }
}

#[allow(clippy::missing_safety_doc)] // The type's comment serves for all.
impl<T: Operations> Callbacks<T> {
    /// # Safety
    ///
    /// The discipline must stay open on `tty` for `'a`.
    #[inline]
    unsafe fn of<'a>(tty: RawTty) -> (&'a T, &'a Tty) {
        // SAFETY: `open` has put a `DiscData<T>` there, and only `close` takes it away.
        unsafe { (&(*(*tty).disc_data.cast::<DiscData<T>>()).discipline, Tty::from_raw(tty)) }
    }

    unsafe extern "C" fn open(raw: RawTty) -> c_int {
        // SAFETY: The core has made `ldisc` ours, and holds the module, hence the registration.
        let (tty, registration) = unsafe {
            let ops = Opaque::cast_from((*(*raw).ldisc).ops);
            (Tty::from_raw(raw), &*container_of!(ops, Registration<T>, ops))
        };
        let open = || -> Result {
            module::wait_until_loaded()?;
            // Only n_tty can record input, since the calls for that are not exported.
            // SAFETY: It only reads from the current task.
            if unsafe { bindings::current_is_tty_audited() } {
                return Err(EPERM);
            }
            let (slot, needs_layer) = (KBox::new_uninit(charged())?, Installed::of(tty).is_none());
            if needs_layer {
                operations::prepare(tty)?;
            }
            // SAFETY: It is detached on failure here, or else in `close`.
            let attachment = Arc::new(unsafe { Attachment::new(tty) }, charged())?;
            let discipline = T::open(&registration.context, tty, attachment.clone())
                .inspect_err(|_| attachment.detach())?;
            // SAFETY: The core holds the discipline's lock for writing.
            unsafe {
                let header = Header {
                    attachment,
                    drain: Self::drain,
                    file_event: Self::file_event,
                    kind: TypeId::of::<T>(),
                };
                let data = KBox::into_raw(KBox::write(slot, DiscData { header, discipline }));
                ((*raw).disc_data, (*raw).closing) = (data.cast(), false);
            }
            operations::set_layer(tty, Layer::Drain, needs_layer);
            tty.set(Flag::Halted as u32, false);
            tty.ask_for_wakeups();
            Installed::note_own_discipline(tty, true);
            Ok(())
        };
        open().map_or_else(Error::to_errno, |()| 0)
    }

    unsafe extern "C" fn close(raw: RawTty) {
        // SAFETY: No other call is running or will follow, so what `open` stored can be taken back.
        let (tty, open) = unsafe {
            let open = core::mem::replace(&mut (*raw).disc_data, core::ptr::null_mut());
            (Tty::from_raw(raw), KBox::from_raw(open.cast::<DiscData<T>>()))
        };
        operations::set_layer(tty, Layer::Drain, false);
        Installed::note_own_discipline(tty, false);
        // This ends a `Tty::send_break`.
        open.header.attachment.writers().wake(0);
        open.discipline.close(tty);
        open.header.attachment.detach();
        tty.set(bindings::TTY_DO_WRITE_WAKEUP, false);
    }

    unsafe fn drain(tty: &Tty, limit: Timeout, is_close: bool) {
        // SAFETY: The discipline is open.
        unsafe { Self::of(tty.as_raw()) }.0.drain(tty, limit, is_close);
    }

    unsafe fn file_event(tty: &Tty, file: &LocalFile, event: FileEvent) {
        // SAFETY: The discipline is open.
        unsafe { Self::of(tty.as_raw()) }.0.file_event(tty, file, event);
    }

    unsafe extern "C" fn read(
        tty: RawTty,
        file: *mut bindings::file,
        buffer: *mut u8,
        len: usize,
        cookie: *mut *mut c_void,
        _offset: c_ulong,
    ) -> isize {
        // SAFETY: The discipline is open, and the other arguments are valid for the call. The buffer
        // is an array on the core's stack, the same for each step, which the first has initialised.
        // The cookie is this read's alone, and is what `Step::report` has left there.
        unsafe {
            if (*cookie).is_null() {
                Self::read_first(tty, file, buffer, len, cookie)
            } else if *cookie != NO_LOAN
                && len == STEP
                && T::read_loan(T::Loan::borrow_mut(*cookie), &mut *buffer.cast())
            {
                STEP as isize
            } else {
                Self::read_on(tty, file, buffer, len, cookie)
            }
        }
    }

    /// As `read`, whose arguments it has so that the call costs one jump.
    #[inline(never)]
    unsafe fn read_first(
        tty: RawTty,
        file: *mut bindings::file,
        buffer: *mut u8,
        len: usize,
        cookie: *mut *mut c_void,
    ) -> isize {
        // SAFETY: As in `read`. If the compiler has not zeroed the buffer, this does.
        let ((this, tty), file, buffer, cookie) = unsafe {
            if !cfg!(CONFIG_INIT_STACK_ALL_ZERO) {
                buffer.write_bytes(0, len);
            }
            let buffer = slice::from_raw_parts_mut(buffer, len);
            (Self::of(tty), LocalFile::from_raw_file(file), buffer, &mut *cookie)
        };
        match this.read(tty, file, buffer) {
            Ok(step) => step.report(len, cookie),
            Err(error) => error.to_errno() as isize,
        }
    }

    /// Likewise.
    #[inline(never)]
    unsafe fn read_on(
        tty: RawTty,
        _: *mut bindings::file,
        buffer: *mut u8,
        len: usize,
        cookie: *mut *mut c_void,
    ) -> isize {
        // SAFETY: As in `read`. The cookie is overwritten below, so its loan is taken only once.
        let ((this, tty), loan, buffer, cookie) = unsafe {
            let loan = (*cookie != NO_LOAN).then(|| T::Loan::from_foreign(*cookie));
            (Self::of(tty), loan, slice::from_raw_parts_mut(buffer, len), &mut *cookie)
        };
        this.read_on(tty, loan, buffer).report(len, cookie)
    }

    unsafe extern "C" fn write(
        tty: RawTty,
        file: *mut bindings::file,
        bytes: *const u8,
        len: usize,
    ) -> isize {
        // SAFETY: All are valid for the call.
        let ((this, tty), file, bytes) =
            unsafe { (Self::of(tty), LocalFile::from_raw_file(file), written(bytes, len)) };
        this.write(tty, file, bytes)
            .map_or_else(|error| error.to_errno() as isize, |count| count as isize)
    }

    unsafe extern "C" fn poll(
        raw: RawTty,
        file: *mut bindings::file,
        table: *mut bindings::poll_table,
    ) -> u32 {
        // SAFETY: All are valid for the call, and a tty outlives its files and so their pollers.
        unsafe {
            let poll = Poll::new(file, table);
            poll.watch(WaitQueue::from_raw(&raw mut (*raw).read_wait));
            poll.watch(WaitQueue::from_raw(&raw mut (*raw).write_wait));
            let (this, tty) = Self::of(raw);
            this.poll(tty, LocalFile::from_raw_file(file))
        }
    }

    unsafe extern "C" fn ioctl<const COMPAT: bool>(
        tty: RawTty,
        command: c_uint,
        argument: c_ulong,
    ) -> c_int {
        // SAFETY: The discipline is open.
        let (this, tty) = unsafe { Self::of(tty) };
        // SAFETY: The core calls this from `ioctl` alone, and the value ends with the call.
        let ioctl = unsafe { Ioctl::new(command, argument, COMPAT) };
        this.ioctl(tty, &ioctl).map_or_else(Error::to_errno, |value| value as c_int)
    }

    unsafe extern "C" fn set_termios(tty: RawTty, _old: *const bindings::ktermios) {
        // SAFETY: The discipline is open, and the core holds `termios_rwsem`.
        unsafe {
            let (this, tty) = Self::of(tty);
            this.set_termios(tty, &tty.termios_locked());
        }
    }

    unsafe extern "C" fn flush_buffer(tty: RawTty) {
        // SAFETY: The discipline is open.
        let (this, tty) = unsafe { Self::of(tty) };
        this.flush_input(tty);
    }

    /// `TIOCSTI` comes this way.
    unsafe extern "C" fn receive_buf(
        tty: RawTty,
        bytes: *const u8,
        marks: *const u8,
        count: usize,
    ) {
        // SAFETY: The discipline is open, and the input is valid for the call.
        let ((this, tty), (bytes, _)) = unsafe { (Self::of(tty), received(bytes, marks, count)) };
        this.receive_typed(tty, bytes);
    }

    unsafe extern "C" fn receive_buf2(
        tty: RawTty,
        bytes: *const u8,
        marks: *const u8,
        count: usize,
    ) -> usize {
        // SAFETY: The discipline is open, and the input is valid for the call.
        let ((this, tty), (bytes, marks)) =
            unsafe { (Self::of(tty), received(bytes, marks, count)) };
        this.receive(tty, bytes, marks).min(count)
    }

    unsafe extern "C" fn lookahead_buf(
        tty: RawTty,
        bytes: *const u8,
        marks: *const u8,
        count: usize,
    ) {
        // SAFETY: The discipline is open, and the input is valid for the call.
        let ((this, tty), (bytes, marks)) =
            unsafe { (Self::of(tty), received(bytes, marks, count)) };
        this.lookahead(tty, bytes, marks);
    }

    unsafe extern "C" fn write_wakeup(tty: RawTty) {
        // SAFETY: The discipline is open.
        let (this, tty) = unsafe { Self::of(tty) };
        this.write_wakeup(tty);
    }
}
