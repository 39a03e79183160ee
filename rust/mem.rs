// SPDX-License-Identifier: GPL-2.0

//! Memory that a user can make the kernel hold.

use crate::bindings;
use crate::quota::Charge;
use core::ffi::c_void;
use core::mem::{MaybeUninit, transmute};
use kernel::alloc::flags::{__GFP_NOWARN, GFP_KERNEL_ACCOUNT};
use kernel::alloc::{Flags, KVVec};
use kernel::cred::Credential;
use kernel::page::PAGE_SIZE;
use kernel::types::ARef;

/// `Flags` has no constructor for this one, and promises no layout, so the build checks it.
const MAY_FAIL: Flags = {
    // SAFETY: This compiles only if `Flags` has the size of its one `u32`, and so no padding.
    let known = unsafe { transmute::<Flags, u32>(GFP_KERNEL_ACCOUNT) };
    assert!(known == bindings::GFP_KERNEL_ACCOUNT);
    // SAFETY: It holds a `gfp_t` as it is, and the compiler rejects a constant that is invalid.
    unsafe { transmute::<u32, Flags>(1 << bindings::___GFP_RETRY_MAYFAIL_BIT) }
};

/// Flags for memory that is charged to the caller's cgroup. When there is none, the allocation
/// fails: nobody is killed for it, and nothing is logged.
#[inline]
pub fn charged() -> Flags {
    GFP_KERNEL_ACCOUNT | __GFP_NOWARN | MAY_FAIL
}

/// Fails if the caller's cgroup or quota is nearly full. The VFS kills for the memory of a new file,
/// so a flood of opens must end here, before it comes to that.
pub(crate) fn check_headroom() -> kernel::error::Result {
    Charge::new(4 * PAGE_SIZE)?;
    Ok(KVVec::<u8>::with_capacity(4 * PAGE_SIZE, charged()).map(drop)?)
}

/// Adds `bytes` to `vector` with one `memcpy`, if it has the capacity.
#[inline]
pub fn append(vector: &mut KVVec<u8>, bytes: &[u8]) {
    let Some(spare) = vector.spare_capacity_mut().get_mut(..bytes.len()) else { return };
    // SAFETY: `spare` is as long as `bytes`, and is borrowed mutably, so they do not overlap.
    unsafe {
        core::ptr::copy_nonoverlapping(bytes.as_ptr(), spare.as_mut_ptr().cast(), bytes.len())
    };
    // SAFETY: That many bytes of the spare capacity have just been initialised.
    unsafe { vector.inc_len(bytes.len()) };
}

/// Adds `len` zeroes to `vector` with one `memset`, if it has the capacity.
#[inline]
pub fn append_zeroes(vector: &mut KVVec<u8>, len: usize) {
    let Some(spare) = vector.spare_capacity_mut().get_mut(..len) else { return };
    spare.fill(MaybeUninit::new(0));
    // SAFETY: That many bytes of the spare capacity have just been initialised.
    unsafe { vector.inc_len(len) };
}

/// Zeroes `bytes`, even if they are never read again.
#[inline]
pub fn wipe(bytes: &mut [u8]) {
    bytes.fill(0);
    // SAFETY: The assembly is empty. The compiler must assume that it reads the bytes.
    unsafe { core::arch::asm!("/* {} */", in(reg) bytes.as_ptr(), options(nostack, readonly)) };
}

/// A user and a memory cgroup, for a worker to allocate on their behalf.
///
/// # Invariants
///
/// `cgroup` is null, or holds a reference to a `struct mem_cgroup`.
pub struct MemOwner {
    cgroup: *mut c_void,
    user: ARef<Credential>,
}

// SAFETY: A cgroup and credentials may be used and released from any thread.
unsafe impl Send for MemOwner {}
// SAFETY: As above.
unsafe impl Sync for MemOwner {}

impl MemOwner {
    /// The caller's.
    pub fn current() -> Self {
        // SAFETY: Only the current task can change its credentials, so they last until counted here.
        let user = unsafe { Credential::from_ptr(bindings::creds_current()) }.into();
        // SAFETY: It only reads from the current task.
        Self { cgroup: unsafe { bindings::memcg_get_current() }, user }
    }

    /// Runs `work` as this user, who gets its [`Charge`]s. The cgroup gets what is [`charged`].
    #[inline]
    pub fn charge<T>(&self, work: impl FnOnce() -> T) -> T {
        // SAFETY: Both are alive for as long as `self`, and so until they are replaced below.
        let (cgroup, user) = unsafe {
            (bindings::memcg_set_active(self.cgroup), bindings::creds_override(self.user.as_ptr()))
        };
        let result = work();
        // SAFETY: The task, or whoever set these further up the stack, still keeps them alive.
        unsafe {
            bindings::creds_revert(user);
            bindings::memcg_set_active(cgroup);
        }
        result
    }
}

impl Drop for MemOwner {
    fn drop(&mut self) {
        // SAFETY: This gives up the reference of the invariant. The callee accepts null.
        unsafe { bindings::memcg_put(self.cgroup) }
    }
}
