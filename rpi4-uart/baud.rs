// SPDX-License-Identifier: GPL-2.0

//! The baud rate generator: a bit lasts 8 × divisor cycles of the clock.

pub(crate) const CYCLES_PER_BIT: u32 = 8;
const MAX_DIVISOR: u64 = 1 << 16;

/// How far a rate may be from the one asked for. A frame is misread at about 5%, both ends together.
const TOLERANCE_PERCENT: u64 = 3;

/// The nearest that the hardware comes to a wanted rate.
#[derive(Clone, Copy)]
pub(crate) struct Rate {
    clock: u64,
    wanted: u64,
    divisor: u64,
}

impl Rate {
    pub(crate) fn nearest(clock: u32, wanted: u32) -> Self {
        let (clock, wanted) = (u64::from(clock), u64::from(wanted.max(1)));
        let with = |divisor: u64| Self { clock, wanted, divisor: divisor.clamp(1, MAX_DIVISOR) };
        let quotient = clock / (wanted * u64::from(CYCLES_PER_BIT));
        let (fast, slow) = (with(quotient), with(quotient + 1));
        // Rounding the quotient is not enough: the rate goes as its inverse.
        if fast.excess_cycles() * slow.divisor <= slow.excess_cycles() * fast.divisor {
            fast
        } else {
            slow
        }
    }

    fn cycles_per_bit(self) -> u64 {
        self.divisor * u64::from(CYCLES_PER_BIT)
    }

    /// The clock with which this divisor would be exact.
    fn ideal_clock(self) -> u64 {
        self.wanted * self.cycles_per_bit()
    }

    fn excess_cycles(self) -> u64 {
        self.clock.abs_diff(self.ideal_clock())
    }

    pub(crate) fn is_close_enough(self) -> bool {
        self.excess_cycles() * 100 <= self.ideal_clock() * TOLERANCE_PERCENT
    }

    /// The rate on the wire, rounded. It is never 0, which termios reads as "hang up".
    pub(crate) fn actual(self) -> u32 {
        ((self.clock + self.cycles_per_bit() / 2) / self.cycles_per_bit()).max(1) as u32
    }

    /// The value for the BAUD register.
    pub(crate) fn register(self) -> u32 {
        (self.divisor - 1) as u32
    }
}
