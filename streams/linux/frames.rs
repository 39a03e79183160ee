// SPDX-License-Identifier: GPL-2.0

//! Many frames in one call, each with its time: `SLUICE_READ_FRAMES`.

use super::Handle;
use super::messages::{Absent, show_part};
use super::user::fetch;
use crate::Errno;
use crate::head::{Part, Record};
use abi::Plain;
use abi::frame::{FRAME_MORE, FrameInfo, ReadFrames};
use kernel::prelude::*;
use kernel_ext::file::Call;
use kernel_ext::user::copy_nofault;

const INFO: usize = size_of::<FrameInfo>();
/// No more bytes are copied in one hold of the lock.
const MAX_SIZE: usize = 256 << 10;

/// Describes `frames` at `address`, and returns how many they are and their total length. Only one
/// that is alone can be longer than `size`.
fn describe(frames: &[Record], size: usize, address: usize) -> Result<(usize, usize), Absent> {
    const AT_ONCE: usize = 16;
    let (mut chunk, mut to, mut total) = ([[0; INFO]; AT_ONCE], address, 0);
    for some in frames.chunks(AT_ONCE) {
        for (frame, slot) in some.iter().zip(&mut chunk) {
            FrameInfo { time: frame.time, length: frame.visible() as u32, flags: 0 }.encode(slot);
            total += frame.visible();
        }
        if let ([frame], [slot, ..], true) = (frames, &mut chunk, total > size) {
            FrameInfo { time: frame.time, length: size as u32, flags: FRAME_MORE }.encode(slot);
        }
        let filled = chunk.get(..some.len()).unwrap_or_default().as_flattened();
        if !copy_nofault(to, filled) {
            return Err((address, frames.len() * INFO));
        }
        to = to.wrapping_add(filled.len());
    }
    Ok((frames.len(), total.min(size)))
}

impl Handle {
    pub(super) fn read_frames(&self, call: &Call<'_>) -> Result<isize> {
        let asked: ReadFrames = fetch(call.argument)?;
        if asked.size == 0 || asked.count == 0 || asked.reserved != 0 {
            return Err(EINVAL);
        }
        self.with_front(
            call,
            true,
            |_| true,
            |stream, front| {
                let Some(front) = front else { return Ok(Ok(0)) };
                if front.is_file || front.control.is_some() {
                    return Err(Errno::BADMSG.into());
                }
                let size = MAX_SIZE.min(asked.size as usize);
                let describe = |frames: &[Record]| describe(frames, size, asked.frames as usize);
                let described = stream.head().inbox.frames(asked.count as usize, size, describe);
                Ok(described.and_then(|(count, total)| {
                    show_part(stream, Part::Data, asked.buffer as usize, total)?;
                    stream.consume_frames(count, total);
                    Ok(count as isize)
                }))
            },
        )
    }
}
