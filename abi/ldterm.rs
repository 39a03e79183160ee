// SPDX-License-Identifier: MIT

//! The options of `ldterm`, the terminal module.

use crate::ioctl::{get, set};

/// Returns the options.
pub const LDTERM_GET_OPTIONS: u32 = get::<LdtermOptions>(0x20);
/// Sets the options. EBUSY if the line being typed is longer than the new limit.
pub const LDTERM_SET_OPTIONS: u32 = set::<LdtermOptions>(0x21);
/// Returns how many bytes were dropped because a line was too long.
pub const LDTERM_GET_DROPPED: u32 = get::<u64>(0x22);

/// n_tty's line limit, which is the default and the least.
pub const LDTERM_LINE_DEFAULT: u32 = 4096;
/// The greatest line limit.
pub const LDTERM_LINE_MAX: u32 = 1 << 20;

/// With `IUTF8`, erasing a character rubs out as many columns as it takes on the screen.
pub const LDTERM_ERASE_WIDTH: u32 = 1;

crate::plain! {
    /// What `ldterm` can do that n_tty cannot.
    pub struct LdtermOptions {
        /// The most bytes in a line, its terminator included.
        pub line_limit: u32,
        /// `LDTERM_ERASE_WIDTH` or 0.
        pub flags: u32,
    }
}
