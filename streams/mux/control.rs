// SPDX-License-Identifier: GPL-2.0

//! The messages on channel 0: a type, a length and a value.

use super::frame::{CR, EA};

/// Parameter negotiation.
pub(super) const PN: u8 = 0x81;
/// Close down.
pub(super) const CLD: u8 = 0xc1;
pub(super) const TEST: u8 = 0x21;
/// Flow on, for all channels.
pub(super) const FCON: u8 = 0xa1;
/// Flow off, for all channels.
pub(super) const FCOFF: u8 = 0x61;
/// Modem status.
pub(super) const MSC: u8 = 0xe1;
/// Not supported.
pub(super) const NSC: u8 = 0x11;

/// The signals in a modem status message.
pub(super) mod signal {
    /// Flow control: send no data.
    pub(in crate::mux) const FC: u8 = 0x02;
    /// Ready to communicate: DTR or DSR.
    pub(in crate::mux) const RTC: u8 = 0x04;
    /// Ready to receive: RTS or CTS.
    pub(in crate::mux) const RTR: u8 = 0x08;
    /// Incoming call: RI.
    pub(in crate::mux) const IC: u8 = 0x40;
    /// Data valid: DCD.
    pub(in crate::mux) const DV: u8 = 0x80;
    /// In the octet after the signals.
    pub(in crate::mux) const BREAK: u8 = 0x02;
}

/// A message that has arrived.
pub(super) struct Control<'a> {
    pub(super) kind: u8,
    pub(super) is_command: bool,
    pub(super) value: &'a [u8],
    /// All after the type.
    pub(super) tail: &'a [u8],
}

/// The messages in one frame's `data`, up to any that is cut short.
pub(super) fn messages(mut data: &[u8]) -> impl Iterator<Item = Control<'_>> {
    core::iter::from_fn(move || {
        let (&first, rest) = data.split_first()?;
        let (tail, value) = match rest {
            [length, ..] if first & length & EA != 0 => {
                let tail = rest.get(..=usize::from(length >> 1))?;
                (tail, tail.get(1..)?)
            }
            // Peers disagree on the order of a longer length's octets. Only a test needs one.
            _ => (rest, rest.get(2..)?),
        };
        data = rest.get(tail.len()..)?;
        Some(Control { kind: first & !CR, is_command: first & CR != 0, value, tail })
    })
}

/// A message to send. The longest is a parameter negotiation.
pub(super) struct Short {
    bytes: [u8; 10],
    len: usize,
}

impl Short {
    pub(super) fn command<const N: usize>(kind: u8, value: [u8; N]) -> Self {
        Self::response(kind | CR, value)
    }

    pub(super) fn response<const N: usize>(kind: u8, value: [u8; N]) -> Self {
        const { assert!(N <= 8) };
        let mut bytes = [kind, ((N as u8) << 1) | EA, 0, 0, 0, 0, 0, 0, 0, 0];
        bytes.iter_mut().skip(2).zip(value).for_each(|(slot, byte)| *slot = byte);
        Self { bytes, len: 2 + N }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }
}

/// The value of a parameter negotiation.
#[derive(Clone, Copy)]
pub(super) struct Parameters {
    pub(super) dlci: u8,
    /// The frame type and the convergence layer. Zero is UIH frames of plain bytes.
    pub(super) format: u8,
    pub(super) priority: u8,
    /// In hundredths of a second.
    pub(super) timeout: u8,
    pub(super) frame_size: u16,
    pub(super) retries: u8,
    /// Unused in the basic option, but peers check it.
    pub(super) window: u8,
}

impl Parameters {
    pub(super) fn decode(value: &[u8]) -> Option<Self> {
        let &[dlci, format, priority, timeout, low, high, retries, window] = value.first_chunk()?;
        let frame_size = u16::from_le_bytes([low, high]);
        Some(Self { dlci: dlci & 0x3f, format, priority, timeout, frame_size, retries, window })
    }

    pub(super) fn encode(self) -> [u8; 8] {
        let [low, high] = self.frame_size.to_le_bytes();
        [self.dlci, self.format, self.priority, self.timeout, low, high, self.retries, self.window]
    }
}
