// SPDX-License-Identifier: GPL-2.0

//! Many frames in one call, each with its time: `SLUICE_READ_FRAMES`.

use super::Handle;
use super::messages::{Absent, show_part};
use super::user::fetch;
use crate::Errno;
use crate::head::{Inbox, Part};
use abi::Plain;
use abi::frame::{FRAME_MORE, FrameInfo, ReadFrames};
use kernel::prelude::*;
use kernel_ext::file::Call;
use kernel_ext::user::copy_nofault;

const INFO: usize = size_of::<FrameInfo>();
/// No more bytes are copied in one hold of the lock.
const MAX_SIZE: usize = 256 << 10;

/// Describes the frames that fit, and returns how many they are and their total length.
fn describe(inbox: &Inbox, asked: &ReadFrames) -> Result<(usize, usize), Absent> {
    let (size, mut frames) = (MAX_SIZE.min(asked.size as usize), inbox.frames());
    let (mut count, mut total) = (0, 0);
    let mut chunk = [0; 16 * INFO];
    loop {
        let before = count;
        for slot in chunk.chunks_exact_mut(INFO).take(asked.count as usize - count) {
            let fits = |frame: &(usize, u64)| count == 0 || total + frame.0 <= size;
            let Some((len, time)) = frames.next().filter(fits) else { break };
            let flags = if len > size { FRAME_MORE } else { 0 };
            FrameInfo { time, length: len.min(size) as u32, flags }.encode(slot);
            (count, total) = (count + 1, total + len.min(size));
        }
        let filled = chunk.get(..(count - before) * INFO).unwrap_or_default();
        if !copy_nofault((asked.frames as usize).wrapping_add(before * INFO), filled) {
            return Err((asked.frames as usize, count * INFO));
        }
        if filled.len() < chunk.len() {
            return Ok((count, total));
        }
    }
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
                Ok(describe(&stream.head().inbox, &asked).and_then(|(count, total)| {
                    show_part(stream, Part::Data, asked.buffer as usize, total)?;
                    stream.consume_frames(total);
                    Ok(count as isize)
                }))
            },
        )
    }
}
