// SPDX-License-Identifier: GPL-2.0

//! A change of mode while a reader has input on loan.

use crate::{settings, tty};
use abi::termios::ICANON;

#[test]
fn a_final_nul_that_is_lent_becomes_the_end_of_the_file() {
    let mut bench = tty(|termios| termios.lflag = 0);
    bench.type_in(&[&[b'x'; 300][..], b"\0"].concat());
    let loan = bench.stream.head().inbox.lend(128).unwrap();
    bench.stream.configure(&settings(|termios| termios.lflag = ICANON));
    bench.stream.take_back(loan);
    assert_eq!(bench.take_reads().concat(), [b'x'; 300]);
}
