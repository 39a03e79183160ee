// SPDX-License-Identifier: GPL-2.0

//! Rates, and what is said of settings that the hardware lacks.

use crate::bench::*;
use rpi4_uart::Settings;

fn at(baud: u32) -> Settings {
    Settings { baud, ..Settings::default() }
}

#[test]
fn a_rate_gets_the_best_divisor_or_is_refused_if_that_is_over_3_percent_out() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut accepted, mut refused) = (0, 0);
    for _ in 0..300 {
        let clock = random.u32(100_000_000..600_000_000);
        let baud = 2f64.powf(6.0 + 21.0 * random.f64()) as u32;
        let error = |rate: f64| (rate / f64::from(baud) - 1.0).abs();
        let rates = (1..=65_536).map(|divisor| f64::from(clock) / (8.0 * f64::from(divisor)));
        let least = rates.map(error).fold(f64::MAX, f64::min);

        let mut bench = Bench::closed(clock);
        let before = bench.chip().divisor;
        if bench.configure(at(baud)).is_none() {
            assert!(least <= 0.03 && error(bench.chip().baud()) == least, "{baud} from {clock}");
            assert_eq!(bench.uart.settings().baud, baud);
            accepted += 1;
        } else {
            assert!(least > 0.03 && bench.chip().divisor == before, "{baud} from {clock}");
            refused += 1;
        }
    }
    assert!(accepted > 100 && refused > 50);
}

#[test]
fn the_limit_is_exactly_3_percent() {
    // The lowest rate is 953.67, and the highest 62,500,000.
    for (baud, met) in [(925, false), (926, true), (64_432_989, true), (64_432_990, false)] {
        assert_eq!(Bench::closed(CLOCK).configure(at(baud)).is_none(), met, "{baud}");
    }
}

#[test]
fn extreme_values_are_refused_without_overflow() {
    for clock in [0, 1, u32::MAX] {
        for baud in [2, u32::MAX] {
            let mut bench = Bench::closed(clock);
            assert!(bench.configure(at(baud)).unwrap().to_string().starts_with("using "));
            assert_ne!(bench.uart.settings().baud, 0);
        }
    }
}

#[test]
fn hanging_up_keeps_the_rate() {
    let mut bench = Bench::at(4800);
    assert!(bench.configure(at(0)).is_none());
    assert_eq!(bench.chip().baud().round(), 4800.0);
}

#[test]
fn one_line_gives_every_reason() {
    let mut bench = Bench::with(Settings { data_bits: 7, ..at(1200) });
    let wanted = Settings { data_bits: 5, parity: true, two_stop_bits: true, ..at(50) };
    assert_eq!(
        bench.configure(wanted).unwrap().to_string(),
        "using 1200 7N1; the nearest to 50 baud from a 500000000 Hz clock is 954; the hardware has \
         no 5-bit characters; the hardware has no parity; the hardware has no second stop bit"
    );
}

#[test]
fn a_rate_lost_to_a_slower_clock_is_owned_up_to_and_comes_back() {
    let mut bench = Bench::at(4_000_000);
    let refusal = bench.uart.set_clock(&mut bench.board, 200_000_000).unwrap();
    assert_eq!(
        refusal.to_string(),
        "using 4166667 8N1; the nearest to 4000000 baud from a 200000000 Hz clock is 4166667"
    );
    assert_eq!(bench.uart.settings().baud, 4_166_667);
    assert!(bench.uart.set_clock(&mut bench.board, CLOCK).is_none());
    assert_eq!(bench.uart.settings().baud, 4_000_000);
}
