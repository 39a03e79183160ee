// SPDX-License-Identifier: MIT

//! What every stream's head offers beyond POSIX, and its limits.

use crate::ioctl::{exchange, none, set};

/// The most modules on one stream.
pub const MAX_MODULES: usize = 32;
/// The most bytes in a message's data part, and in an `I_STR`.
pub const MAX_DATA: usize = 65536;
/// The most bytes in a message's control part.
pub const MAX_CONTROL: usize = 4096;

/// Puts a module at a position; those from there down move down one.
pub const SLUICE_INSERT: u32 = set::<Placement>(0x00);
/// Takes out the module at a position. Its name must match, unless that is left empty.
pub const SLUICE_REMOVE: u32 = set::<Placement>(0x01);
/// Asks for the signals that modules send to a `/dev/streams` head: bit N for signal N, below 32.
pub const SLUICE_SET_SIGNALS: u32 = set::<u32>(0x02);
/// Describes a stream. ENOENT when there are no more.
pub const SLUICE_STREAM_STATUS: u32 = exchange::<StreamStatus>(0x03);
/// Describes one module on a stream. ENOENT when it has none there.
pub const SLUICE_MODULE_STATUS: u32 = exchange::<ModuleStatus>(0x04);
/// Names a module that can be pushed: the one with index `position`. ENOENT past the last.
pub const SLUICE_CATALOG: u32 = exchange::<Placement>(0x05);
/// As [`SLUICE_INSERT`], for a module with its arguments.
pub const SLUICE_PUSH: u32 = exchange::<ModuleText>(0x06);
/// Returns the module at a position, with its arguments. ENOENT when there is none.
pub const SLUICE_GET_ARGUMENTS: u32 = exchange::<ModuleText>(0x07);
/// Replaces all the arguments of the module at a position, whose name must match.
pub const SLUICE_SET_ARGUMENTS: u32 = exchange::<ModuleText>(0x08);
/// On a tty, returns a stream descriptor, which is closed on exec. The argument may have `O_NONBLOCK`.
pub const SLUICE_OPEN_STREAM: u32 = none(0x0a);

/// The size of a module's text, with its NUL.
pub const MAX_TEXT: usize = 4096;
/// The size of a complaint about it, with its NUL.
pub const MAX_COMPLAINT: usize = 512;
/// The module was given arguments, and not only its own ioctls.
pub const TEXT_GIVEN: u32 = 1;

/// With `MSG_BAND` in `I_PUTPMSG`'s flags: marks the message for `I_ATMARK`.
pub const MSG_MARK: i32 = 0x100;

/// The stream has hung up.
pub const STATUS_HUNG_UP: u32 = 1;
/// The stream is linked under a multiplexor.
pub const STATUS_LINKED: u32 = 2;
/// The stream is a tty's line discipline.
pub const STATUS_TTY: u32 = 4;

crate::plain! {
    /// A module and its place in a stack.
    pub struct Placement {
        /// 0 is next to the head.
        pub position: u32,
        /// Padded with NULs.
        pub name: [u8; 12],
    }

    /// A module with its arguments, and its place in a stack.
    pub struct ModuleText {
        /// 0 for the ioctl's own stream. [`SLUICE_GET_ARGUMENTS`] also takes another's id.
        pub id: u64,
        /// 0 is next to the head.
        pub position: u32,
        /// In: zero. Out: `TEXT_` bits.
        pub flags: u32,
        /// `name`, or `name:key=value,key=value`, and a NUL.
        pub text: [u8; MAX_TEXT],
        /// Out, with EINVAL: what is wrong with the text, and what is allowed. It may be empty.
        pub complaint: [u8; MAX_COMPLAINT],
    }

    /// A stream. A user sees the streams that they made, and an administrator sees all.
    pub struct StreamStatus {
        /// In: 0 for the ioctl's own stream, or else the least id wanted. Out: the stream's id.
        pub id: u64,
        /// A tty's name, or the device's under `/dev/streams`.
        pub name: [u8; 32],
        /// Who made the stream.
        pub uid: u32,
        /// `STATUS_` bits.
        pub flags: u32,
        /// How many modules it has.
        pub modules: u32,
        /// Bytes waiting to be read.
        pub unread: u32,
        /// Bytes waiting for the driver.
        pub unsent: u32,
        /// Zero.
        pub reserved: u32,
    }

    /// Something that a module counts.
    pub struct Counter {
        /// Empty in the slots that the module does not use.
        pub name: [u8; 16],
        /// The count since the module was pushed.
        pub value: u64,
    }

    /// A module on a stream.
    pub struct ModuleStatus {
        /// In: the stream's id, or 0 for the ioctl's own stream.
        pub id: u64,
        /// In: the position. Out: the name too.
        pub module: Placement,
        /// Bytes queued for the module on their way up.
        pub queued_up: u32,
        /// Bytes queued for the module on their way down.
        pub queued_down: u32,
        /// What it counts.
        pub counters: [Counter; 8],
    }
}
