// SPDX-License-Identifier: GPL-2.0

//! Character devices that can be polled, and that can open further files like themselves.
//!
//! C header: [`include/linux/miscdevice.h`](srctree/include/linux/miscdevice.h)

use crate::bindings;
use crate::file::{Call, Fasync, FileExt, install_new};
use crate::mem::{charged, check_headroom};
use crate::module::{self, Registered, Registrations};
use crate::user::NoFaultAt;
use crate::wait::{Poll, poll};
use core::any::Any;
use core::mem::MaybeUninit;
use core::ptr::{NonNull, null_mut};
use kernel::error::{from_result, to_result};
use kernel::fs::LocalFile;
use kernel::fs::file::flags::*;
use kernel::iov::{IovIterDest, IovIterSource};
use kernel::types::Opaque;
use kernel::{container_of, prelude::*};

/// An open file. All calls are in process context.
pub trait Operations: Send + Sync {
    /// `read` and `readv`.
    fn read(&self, file: &LocalFile, to: &mut IovIterDest<'_>) -> Result<usize>;
    /// `write` and `writev`.
    fn write(&self, file: &LocalFile, from: &mut IovIterSource<'_>) -> Result<usize>;
    /// A short cut for `write`, tried first: deals with all `len` bytes without waiting. `None`
    /// means that nothing has happened.
    fn write_at_once(&self, _from: NoFaultAt, _len: usize) -> Option<Result> {
        None
    }
    /// Returns the [`poll`](mod@poll) bits that hold.
    fn poll<'a>(&'a self, poll: &Poll<'a>) -> u32;
    /// An ioctl, from a program of either width.
    fn ioctl(&self, call: &Call<'_>) -> Result<isize>;
    /// Where `O_ASYNC` is recorded. It must be the same every time.
    fn fasync(&self) -> &Fasync;
    /// The last close.
    fn release(&self, file: &LocalFile);
    /// Lets [`operations_of`]'s caller find the type.
    fn as_any(&self) -> &dyn Any;
}

/// A file's `private_data` is null or points to one of these, which it owns.
pub type Opened = KBox<dyn Operations>;

type Opener = KBox<dyn Fn(&LocalFile) -> Result<Opened> + Send + Sync>;

/// `misc` gives a device its name, number and node. Opens come by `cdev`, which the VFS prefers for
/// its narrower range, because the misc core would hold its one mutex throughout.
struct Registration {
    open: Opener,
    misc: Opaque<bindings::miscdevice>,
    cdev: Opaque<bindings::cdev>,
}

// SAFETY: A device may be deregistered from any thread, and `open` is `Send`.
unsafe impl Send for Registration {}
// SAFETY: `open` is `Sync`, and the kernel locks the rest.
unsafe impl Sync for Registration {}

/// Registers the device `name`, whose node is `/dev/{node}` with permissions `mode`.
///
/// It gets `minor`, so that a node made in advance can load the module, or a dynamic one if another
/// driver has that.
pub fn register(
    registered: &mut Registrations,
    name: &'static CStr,
    node: &'static CStr,
    minor: u8,
    mode: u16,
    open: impl Fn(&LocalFile) -> Result<Opened> + Send + Sync + 'static,
) -> Result {
    let misc = Opaque::new(bindings::miscdevice {
        minor: minor.into(),
        name: name.as_char_ptr(),
        nodename: node.as_char_ptr(),
        fops: &FOPS.0,
        mode,
        ..Default::default()
    });
    let open: Opener = KBox::new(open, GFP_KERNEL)?;
    registered.add(Registration { open, misc, cdev: Opaque::uninit() }, |this| {
        let (misc, cdev) = (this.misc.get(), this.cdev.get());
        // SAFETY: Both stay in place until they are unregistered, which `misc` is here on failure.
        unsafe {
            to_result(match bindings::misc_register(misc) {
                busy if busy == EBUSY.to_errno() => {
                    (*misc).minor = bindings::MISC_DYNAMIC_MINOR as c_int;
                    bindings::misc_register(misc)
                }
                result => result,
            })?;
            bindings::cdev_init(cdev, &FOPS.0);
            (*cdev).owner = FOPS.0.owner;
            to_result(bindings::cdev_add(cdev, (*(*misc).this_device).devt, 1))
                .inspect_err(|_| bindings::misc_deregister(misc))
        }
    })
}

impl Registered for Registration {
    unsafe fn unregister(&self) {
        // SAFETY: Both are registered. Whoever still holds `cdev` holds the module too.
        unsafe {
            bindings::cdev_del(self.cdev.get());
            bindings::misc_deregister(self.misc.get());
        }
    }
}

#[inline]
fn is_ours(file: &LocalFile) -> bool {
    // SAFETY: The file is alive.
    core::ptr::eq(unsafe { (*file.as_ptr()).f_op }, &FOPS.0)
}

/// What is behind `file`, if it is one of these devices'.
pub fn operations_of(file: &LocalFile) -> Option<&dyn Operations> {
    if !is_ours(file) {
        return None;
    }
    // SAFETY: Our files' `private_data` is null, or an `Opened` that lasts until their release.
    unsafe { (*file.as_ptr()).private_data.cast::<Opened>().as_ref() }.map(|opened| &**opened)
}

/// Opens `like`'s device node again, with what `open` returns behind it, and gives the caller a
/// descriptor. `flags` may have an access mode, `O_NONBLOCK`, `O_CLOEXEC` and `O_NOCTTY`.
pub fn open_sibling(
    like: &LocalFile,
    flags: u32,
    open: impl FnOnce(&LocalFile) -> Result<Opened>,
) -> Result<u32> {
    let known = O_ACCMODE | O_NONBLOCK | O_CLOEXEC | O_NOCTTY | O_LARGEFILE;
    if flags & !known != 0 || flags & O_ACCMODE == O_ACCMODE || operations_of(like).is_none() {
        return Err(EINVAL);
    }
    // SAFETY: `like` is alive.
    let reopen = || unsafe { bindings::file_reopen(like.as_ptr(), (flags | SIBLING) as i32) };
    let finish = |file: &LocalFile| {
        if !is_ours(file) {
            return Err(ENXIO);
        }
        // SAFETY: The file is ours, is in no table yet, and was left empty because of `SIBLING`.
        unsafe { attach(file, open) }
    };
    // SAFETY: `file_reopen` returns a new file or an error.
    unsafe { install_new(flags, reopen, finish) }
}

/// Gives the caller a descriptor, closed on exec, for a file that has no node, the access `mode`,
/// and what `open` returns behind it. Nothing can fail after `open`.
pub fn open_anonymous(
    name: &'static CStr,
    mode: u32,
    open: impl FnOnce(&LocalFile) -> Result<Opened>,
) -> Result<u32> {
    // SAFETY: The name and the table are static, and our files may have null `private_data`.
    let make = || unsafe {
        bindings::anon_inode_getfile(name.as_char_ptr(), &FOPS.0, null_mut(), mode as i32)
    };
    // SAFETY: The file is ours, is in no table yet, and is empty.
    let finish = |file: &LocalFile| unsafe { attach(file, open) };
    // SAFETY: `anon_inode_getfile` returns a new file or an error.
    unsafe { install_new(O_CLOEXEC, make, finish) }
}

/// Tells `open` that [`open_sibling`] will fill the file in. `open(2)` never passes this flag on.
const SIBLING: u32 = O_CLOEXEC;

/// # Safety
///
/// `file` must be ours, with null `private_data`, and not yet shared.
unsafe fn attach(file: &LocalFile, open: impl FnOnce(&LocalFile) -> Result<Opened>) -> Result {
    check_headroom()?;
    // Allocated first, since what has been opened must be released.
    let slot = KBox::new_uninit(charged())?;
    let opened = KBox::into_raw(KBox::write(slot, open(file)?));
    // SAFETY: Nobody else can see the file.
    unsafe {
        (*file.as_ptr()).private_data = opened.cast();
        (*file.as_ptr()).f_flags &= !SIBLING;
    }
    Ok(())
}

struct Fops(bindings::file_operations);

// SAFETY: The table is never written.
unsafe impl Sync for Fops {}

static FOPS: Fops = Fops(bindings::file_operations {
    owner: &raw mut bindings::__this_module,
    open: Some(open),
    release: Some(release),
    read_iter: Some(read_iter),
    write: Some(write),
    write_iter: Some(write_iter),
    poll: Some(poll),
    unlocked_ioctl: Some(ioctl::<false>),
    compat_ioctl: Some(ioctl::<true>),
    fasync: Some(fasync),
    splice_read: Some(bindings::copy_splice_read),
    splice_write: Some(bindings::iter_file_splice_write),
    // SAFETY: The rest are optional pointers and flags.
    ..unsafe { core::mem::zeroed() }
});

/// Runs `operation` on an open file, and gives its result as C does.
///
/// # Safety
///
/// `file` must be alive throughout.
#[inline]
unsafe fn call(
    file: *mut bindings::file,
    operation: impl FnOnce(&dyn Operations, &LocalFile) -> Result<isize>,
) -> isize {
    // SAFETY: The caller keeps the file alive, and the reference stays on this thread.
    let file = unsafe { LocalFile::from_raw_file(file) };
    let result = operations_of(file).ok_or(ENXIO).and_then(|opened| operation(opened, file));
    result.unwrap_or_else(|error| error.to_errno() as isize)
}

/// # Safety
///
/// Only the VFS may call it, as `open`.
unsafe extern "C" fn open(inode: *mut bindings::inode, raw: *mut bindings::file) -> c_int {
    // SAFETY: The file is new.
    let (misc, file) = unsafe {
        bindings::stream_open(inode, raw);
        (core::mem::replace(&mut (*raw).private_data, null_mut()), LocalFile::from_raw_file(raw))
    };
    // An inode that was opened before `cdev` was added comes by the misc core for good.
    let misc = misc.cast::<bindings::miscdevice>();
    if !misc.is_null() && module::is_loading() {
        // The load needs the misc core's mutex, so this cannot wait for it.
        module::pause();
        // SAFETY: It only marks the current task.
        return unsafe { bindings::restart_syscall() };
    }
    from_result(|| {
        module::wait_until_loaded()?;
        if file.flags() & SIBLING != 0 {
            return Ok(0);
        }
        // SAFETY: The misc core has put the device in `private_data`, or else the inode has our
        // `cdev`. The caller holds the module, hence the registration.
        let registration = unsafe {
            let cdev = bindings::inode_cdev(inode);
            &*match misc.is_null() {
                true => container_of!(Opaque::cast_from(cdev), Registration, cdev),
                false => container_of!(Opaque::cast_from(misc), Registration, misc),
            }
        };
        // SAFETY: The file is ours and new, and its `private_data` has just been cleared.
        unsafe { attach(file, &*registration.open) }.map(|()| 0)
    })
}

/// # Safety
///
/// Only the VFS may call it, as `release`.
unsafe extern "C" fn release(_: *mut bindings::inode, file: *mut bindings::file) -> c_int {
    // SAFETY: This is the file's last use, so what it owns can be taken back.
    unsafe {
        if let Some(opened) = NonNull::new((*file).private_data.cast::<Opened>()) {
            KBox::from_raw(opened.as_ptr()).release(LocalFile::from_raw_file(file));
        }
    }
    0
}

/// # Safety
///
/// Only the VFS may call it, as `read_iter`.
unsafe extern "C" fn read_iter(
    kiocb: *mut bindings::kiocb,
    iter: *mut bindings::iov_iter,
) -> isize {
    // SAFETY: The file is alive, and the iterator is a destination that is ours for the call.
    unsafe {
        call((*kiocb).ki_filp, |it, file| Ok(it.read(file, IovIterDest::from_raw(iter))? as isize))
    }
}

/// # Safety
///
/// Only the VFS may call it, as `write`.
unsafe extern "C" fn write(
    file: *mut bindings::file,
    buffer: *const c_char,
    len: usize,
    _position: *mut bindings::loff_t,
) -> isize {
    let operation = |it: &dyn Operations, file: &LocalFile| {
        if let Some(written) = it.write_at_once(NoFaultAt(buffer as usize), len) {
            return written.map(|()| len as isize);
        }
        let mut iter = MaybeUninit::uninit();
        let (iter, source) = (iter.as_mut_ptr(), bindings::ITER_SOURCE as c_int);
        // SAFETY: `import_ubuf` checks the buffer, and on success has made `iter` a source.
        let from = unsafe {
            to_result(bindings::import_ubuf(source, buffer.cast_mut().cast(), len, iter))?;
            IovIterSource::from_raw(iter)
        };
        Ok(it.write(file, from)? as isize)
    };
    // SAFETY: The file is alive.
    unsafe { call(file, operation) }
}

/// # Safety
///
/// Only the VFS may call it, as `write_iter`.
unsafe extern "C" fn write_iter(
    kiocb: *mut bindings::kiocb,
    iter: *mut bindings::iov_iter,
) -> isize {
    // SAFETY: The file is alive, and the iterator is a source that is ours for the call.
    unsafe {
        call((*kiocb).ki_filp, |it, file| {
            Ok(it.write(file, IovIterSource::from_raw(iter))? as isize)
        })
    }
}

/// # Safety
///
/// Only the VFS may call it, as `poll`.
unsafe extern "C" fn poll(file: *mut bindings::file, table: *mut bindings::poll_table) -> u32 {
    // SAFETY: The file is alive. Queues borrowed from what is behind it last until its release,
    // by when the pollers have gone.
    let events = unsafe { call(file, |it, _| Ok(it.poll(&Poll::new(file, table)) as isize)) };
    u32::try_from(events).unwrap_or(poll::ERR)
}

/// # Safety
///
/// Only the VFS may call it, as `ioctl`.
unsafe extern "C" fn ioctl<const COMPAT: bool>(
    file: *mut bindings::file,
    command: c_uint,
    argument: c_ulong,
) -> c_long {
    // INVARIANT: The `Call` ends with this function.
    let operation = |it: &dyn Operations, file: &LocalFile| {
        let is_nonblocking = file.is_nonblocking();
        it.ioctl(&Call { file, command, argument, compat: COMPAT, is_nonblocking })
    };
    // SAFETY: The file is alive.
    unsafe { call(file, operation) }
}

/// # Safety
///
/// Only the VFS may call it, as `fasync`.
unsafe extern "C" fn fasync(fd: c_int, file: *mut bindings::file, on: c_int) -> c_int {
    // SAFETY: The file is alive, and the VFS takes it off the list before its release.
    unsafe {
        call(file, |it, _| Ok(bindings::fasync_helper(fd, file, on, it.fasync().as_raw()) as isize))
            as c_int
    }
}
