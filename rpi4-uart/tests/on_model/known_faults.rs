// SPDX-License-Identifier: GPL-2.0

//! Faults that users have reported of other drivers for this port.

use crate::bench::*;
use rpi4_uart::{Rs485, Settings};

/// raspberrypi/linux 1855 and 4849: "room for one" was read as "empty".
#[test]
fn a_long_write_loses_nothing_after_the_first_fifo_full() {
    let mut bench = Bench::at(115_200);
    let data = random_bytes(1, 3000);
    // The second write finds the FIFO part full.
    bench.write(&data[..6]);
    bench.write(&data[6..]);
    bench.run(300 * MILLISECOND);
    assert_eq!(bench.peer().received(), data);
}

/// raspberrypi/linux 1326 and 4123: 115200 came out near 72000.
#[test]
fn the_rate_follows_the_core_clock() {
    let data = random_bytes(2, 50);
    let heard_at = |clock: u32, notified: bool| {
        let mut bench = Bench::at(115_200);
        bench.chip().clock = clock;
        if notified {
            assert!(bench.uart.set_clock(&mut bench.board, clock).is_none());
        }
        bench.write(&data);
        bench.run(20 * MILLISECOND);
        bench.peer().received()
    };
    for clock in [200_000_000, 250_000_000, 400_000_000, 550_000_000] {
        assert_eq!(heard_at(clock, true), data);
        assert_ne!(heard_at(clock, false), data);

        let actual = Bench::closed(clock).chip().baud();
        assert!((actual - 115_200.0).abs() < 300.0, "probed at {clock} Hz: {actual}");
    }
}

/// raspberrypi/firmware 800: it was accepted, and garbled.
#[test]
fn a_rate_below_the_divisors_range_is_refused() {
    let mut bench = Bench::at(9600);
    let refusal = bench.configure(Settings { baud: 300, ..Settings::default() }).unwrap();
    assert_eq!(
        refusal.to_string(),
        "using 9600 8N1; the nearest to 300 baud from a 500000000 Hz clock is 954"
    );
    assert_eq!(bench.uart.settings().baud, 9600);
    bench.write(b"still 9600");
    bench.run(20 * MILLISECOND);
    assert_eq!(bench.peer().received(), b"still 9600");
}

/// raspberrypi/linux 1561: it was accepted, and ignored.
#[test]
fn parity_is_refused() {
    let mut bench = Bench::at(115_200);
    let refusal = bench.configure(Settings { baud: 19_200, parity: true, ..Settings::default() });
    assert_eq!(refusal.unwrap().to_string(), "using 19200 8N1; the hardware has no parity");
    assert_eq!(bench.uart.settings(), Settings { baud: 19_200, ..Settings::default() });
}

/// raspberrypi/linux 1484: a lock-up with SPI1 active.
#[test]
fn another_devices_interrupts_are_declined_and_disturb_nothing() {
    let mut bench = Bench::closed(CLOCK);
    bench.foreign_period = Some(10 * MICROSECOND);
    bench.peer().to_send.extend(b"noise");
    bench.chip().accesses = 0;
    bench.run(MILLISECOND);
    assert_eq!((bench.interrupts, bench.declined, bench.chip().accesses), (100, 100, 0));

    // An idle transmitter has an empty FIFO, which must not be taken for an interrupt.
    bench.uart.open(&mut bench.board);
    bench.chip().accesses = 0;
    bench.run(MILLISECOND);
    assert_eq!((bench.interrupts, bench.declined, bench.chip().accesses), (200, 200, 100));

    let data = random_bytes(3, 500);
    bench.peer().to_send.extend(&data);
    bench.write(&data);
    bench.run(50 * MILLISECOND);
    assert_eq!((bench.peer().received(), &bench.board.input), (data.clone(), &data));
    assert!(!bench.chip().interrupting());
}

/// pyserial 498: RTS stayed up for about 30 ms.
#[test]
fn an_rs485_bus_is_released_just_after_the_last_bit() {
    for baud in [1200, 9600, 115_200, 1_000_000] {
        let mut bench = Bench::at(baud);
        bench.uart.set_rs485(&mut bench.board, Some(Rs485::default()));
        bench.write(&random_bytes(4, 20));
        bench.run(200 * MILLISECOND);
        let last_bit = bench.peer().heard[19].end();
        let &(released, high) = bench.world().rts_edges.last().unwrap();
        let allowed = (1_000_000_000 / u64::from(baud)).max(10 * MICROSECOND) + MICROSECOND;
        assert!(high && (last_bit..last_bit + allowed).contains(&released), "at {baud} baud");
    }
}
