// SPDX-License-Identifier: MIT

//! What the framing and checksum modules share.

/// The longest frame that a module accepts from below. It leaves a write of
/// [`crate::head::MAX_DATA`] bytes room for the checksums of the modules above.
pub const FRAME_MAX: u32 = 65536 + 1024;
