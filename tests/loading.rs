// SPDX-License-Identifier: GPL-2.0

//! The module loads and unloads, and leaves nothing behind.
//!
//! vm: --board virt
//! vm: --board pi4
//! vm: --kernel debian --board virt
//! vm: --kernel debian --board pi4

use guest::*;

/// Everything that the module may register.
fn registered() -> String {
    shell(
        "cat /proc/tty/ldiscs /proc/tty/drivers /proc/devices; cut -d' ' -f1 /proc/modules; \
         ls -R /dev /sys/kernel/debug/sluice /sys/bus/platform/drivers/*sluice* 2>&1 || true",
    )
}

#[test]
fn loads_and_unloads_again_and_again() {
    let rounds = match std::env::var("SLUICE_KERNEL").unwrap().as_str() {
        "debian" => 1,
        _ => scaled(50),
    };
    shell("rmmod sluice");
    let without = registered();
    shell(&format!("for i in $(seq {rounds}); do insmod /sluice.ko && rmmod sluice || exit; done"));
    assert_eq!(registered(), without);
    shell("insmod /sluice.ko");
    assert_ne!(registered(), without);
}
