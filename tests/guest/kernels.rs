// SPDX-License-Identifier: GPL-2.0

//! The short suite, which `make test` runs on each distribution kernel: what is most likely to
//! differ from one series or architecture to the next.
//!
//! vm: --kernel 6.12 --serial loopback

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;

use guest::*;
use sluice::{Stream, terminal};

/// The looped-back serial port, raw, on Sluice.
fn port() -> File {
    let port = terminal::open(serial_port()).unwrap();
    Discipline::sluice().unwrap().attach(&port).unwrap();
    make_raw(&port);
    port
}

#[test]
fn the_module_unloads_and_loads_again() {
    // A tty is released by a work item, some time after its last close.
    wait_until("the module unloads", || try_shell("rmmod sluice").status.success());
    assert!(!Path::new("/dev/streams/pipe").exists());
    shell("insmod /sluice.ko");
    assert!(Path::new("/dev/streams/pipe").exists());
}

#[test]
fn sluice_matches_n_tty() {
    let report = shell("sluice compare --cases 40");
    assert!(report.starts_with("0 differences in 40 cases"), "{report}");
}

#[test]
fn an_ioctl_finds_its_file_in_programs_of_either_width() {
    assert_eq!(shell("pointers; pointers-32"), "64-bit: pipe tty\n32-bit: pipe tty\n");
}

#[test]
fn frames_cross_a_serial_port() {
    let stream = Stream::new(port()).unwrap();
    stream.pop().unwrap();
    for module in ["cobs", "crc32"] {
        stream.push(module).unwrap();
    }
    for frame in [noise(1, 1), noise(2, 1000)] {
        send(&stream, &frame);
        assert_bytes(read_once(&stream, 4096), frame);
    }
}

#[test]
fn a_sluice_pty_echoes_a_line() {
    let (terminal, master) = head::sluice_pty();
    send(&master, "ab\x7fc\r");
    expect(&terminal, "ac\n");
    expect(&master, "ab\x08 \x08c\r\n");
}

/// The core and n_tty follow such a tty's link, which Sluice sets and clears.
#[test]
fn a_pair_that_plays_a_unix98_one_outlasts_its_leader_under_n_tty() {
    let master = Stream::unix98_pty().unwrap();
    let terminal = terminal::open(master.terminal_path().unwrap()).unwrap();
    Discipline::N_TTY.attach(&terminal).unwrap();
    fork(|| terminal::lead_session(&terminal).unwrap()).join();
    send(&master, "lost\x03line\r");
    expect(&terminal, "line\n");
}

/// On two queues the work could run twice at once, and a flush would wait for one run only.
#[test]
fn input_is_restarted_on_the_workqueue_that_the_core_uses() {
    let (port, bytes) = (port(), noise(3, 6000));
    shell("mount -t tracefs trace /sys/kernel/tracing");
    let tracing = Path::new("/sys/kernel/tracing");
    let switch = tracing.join("events/workqueue/workqueue_queue_work/enable");
    fs::write(&switch, "1").unwrap();
    // The third flag says which kind of interrupt, if any, an event came in.
    let in_task = |event: &String| event.split_whitespace().nth(2).unwrap().as_bytes()[2] == b'.';
    let mut events = Vec::new();
    wait_until("a read has made Sluice queue the work", || {
        send(&port, &bytes);
        wait_until("the head is full", || terminal::input_queued(&port).unwrap() == 4095);
        wait_until("all is sent", || terminal::output_queued(&port).unwrap() == 0);
        // A reader who left less would do the work itself.
        assert_bytes(read_once(&port, 100), &bytes[..100]);
        expect(&port, &bytes[100..]);
        let trace = fs::read_to_string(tracing.join("trace")).unwrap();
        events =
            trace.lines().filter(|it| it.contains("=flush_to_ldisc")).map(From::from).collect();
        events.iter().any(in_task)
    });
    fs::write(&switch, "0").unwrap();

    assert!(!events.iter().all(in_task), "the core never queued it: {events:#?}");
    let queues: BTreeSet<_> = events
        .iter()
        .flat_map(|event| event.split(' ').find(|word| word.starts_with("workqueue=")))
        .collect();
    assert_eq!(queues.len(), 1, "{queues:?}");
}

#[test]
fn the_mini_uart_and_its_alias_are_there_if_the_kernel_has_a_device_tree() {
    let has_device_tree = Path::new("/sys/firmware/devicetree").exists();
    let has_driver = Path::new("/sys/bus/platform/drivers/sluice-mini-uart").exists();
    let alias = b"alias=of:N*T*Csluice,bcm2711-mini-uart\0";
    let has_alias = fs::read("/sluice.ko").unwrap().windows(alias.len()).any(|it| it == alias);
    assert_eq!((has_driver, has_alias), (has_device_tree, has_device_tree));
}
