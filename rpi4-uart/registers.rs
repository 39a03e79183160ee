// SPDX-License-Identifier: GPL-2.0

//! The registers and their bits. Documentation/mini-uart.md lists where the sources disagree.

/// The depth of each FIFO, in bytes.
pub(crate) const FIFO_SIZE: usize = 8;

/// The registers in use, by their offsets. All are 32 bits wide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Register {
    /// Data.
    Io = 0x00,
    /// Interrupt enables.
    Ier = 0x04,
    /// Clears the FIFOs when written.
    Iir = 0x08,
    /// Character size and break.
    Lcr = 0x0c,
    /// RTS.
    Mcr = 0x10,
    /// Clears the overrun flag when read.
    Lsr = 0x14,
    /// CTS.
    Msr = 0x18,
    /// Enables, and automatic flow control.
    Cntl = 0x20,
    /// All the status, with the FIFO levels. Reading it changes nothing.
    Stat = 0x24,
    /// The divisor, less one.
    Baud = 0x28,
}

/// Access to the hardware.
pub trait Registers {
    /// Reads a register.
    fn read(&self, register: Register) -> u32;

    /// Writes a register.
    fn write(&self, register: Register, value: u32);

    /// Spins for a microsecond. Only the console waits for the hardware.
    fn spin(&self);
}

pub(crate) mod ier {
    /// Bit 0, and bit 2, without which some chips are said not to interrupt.
    pub(crate) const RECEIVE: u32 = 0b101;
    pub(crate) const TRANSMIT: u32 = 0b010;
}

pub(crate) mod iir {
    pub(crate) const CLEAR_TRANSMIT_FIFO: u32 = 1 << 2;
}

pub(crate) mod lcr {
    pub(crate) const SEVEN_BITS: u32 = 0b10;
    pub(crate) const EIGHT_BITS: u32 = 0b11;
    pub(crate) const BREAK: u32 = 1 << 6;
}

pub(crate) mod mcr {
    /// Drives the pin low.
    pub(crate) const RTS: u32 = 1 << 1;
}

pub(crate) mod msr {
    /// The pin is low. Descriptions give bit 4 or bit 5, and reserve the other.
    pub(crate) const CTS: u32 = 0b11 << 4;
}

pub(crate) mod cntl {
    pub(crate) const RECEIVE: u32 = 1 << 0;
    pub(crate) const TRANSMIT: u32 = 1 << 1;
    /// Active low, and withdrawn while four bytes still fit: the most notice that a peer can get.
    pub(crate) const AUTO_RTS: u32 = (1 << 2) | (0b11 << 4) | (1 << 6);
    /// Active low.
    pub(crate) const AUTO_CTS: u32 = (1 << 3) | (1 << 7);
}

/// `bits` if `condition` holds.
pub(crate) fn when(condition: bool, bits: u32) -> u32 {
    u32::from(condition) * bits
}

/// One reading of [`Register::Stat`].
#[derive(Clone, Copy)]
pub(crate) struct Status(u32);

impl Status {
    pub(crate) fn read(registers: &impl Registers) -> Self {
        Self(registers.read(Register::Stat))
    }

    fn bit(self, number: u32) -> bool {
        (self.0 >> number) & 1 != 0
    }

    fn level(self, shift: u32) -> usize {
        FIFO_SIZE.min(((self.0 >> shift) & 0xf) as usize)
    }

    /// How many bytes wait in the receive FIFO.
    pub(crate) fn received(self) -> usize {
        self.level(16)
    }

    /// How many more bytes the transmit FIFO can take.
    pub(crate) fn room(self) -> usize {
        FIFO_SIZE - self.level(24)
    }

    /// Whether bytes that came after those in the receive FIFO were lost.
    pub(crate) fn overrun(self) -> bool {
        self.bit(4)
    }

    /// Whether the transmit FIFO is empty. Its last byte may still be on the wire.
    pub(crate) fn transmit_fifo_empty(self) -> bool {
        self.bit(8)
    }

    /// Whether the last bit has left.
    pub(crate) fn all_sent(self) -> bool {
        self.bit(9)
    }
}
