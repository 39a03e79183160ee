// SPDX-License-Identifier: GPL-2.0

//! The recipes of `sharing.md`, with the real programs.

use std::fs;
use std::io::{BufRead, BufReader};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use guest::*;

use crate::bench::{Running, Share, path};
use crate::{sentence, share};

const LOGGER: &str = "
import serial
port = serial.Serial('b', 115200)
print('ready', flush=True)
for _ in range(6):
    print(port.readline().decode().strip(), flush=True)
";

const LIBMODBUS: &str = "
import os, sys, time
from ctypes import *
lib = CDLL('libmodbus.so.5')
lib.modbus_new_rtu.restype = lib.modbus_mapping_new.restype = c_void_p
port = c_void_p(lib.modbus_new_rtu(sys.argv[1].encode(), 115200, c_char(b'N'), 8, 1))
lib.modbus_set_slave(port, 17)
lib.modbus_set_response_timeout(port, 60, 0)
lib.modbus_set_byte_timeout(port, 60, 0)
assert lib.modbus_connect(port) == 0
print('ready', flush=True)

if len(sys.argv) == 2:
    registers, request = c_void_p(lib.modbus_mapping_new(0, 0, 200, 0)), create_string_buffer(260)
    while True:
        length = lib.modbus_receive(port, request)
        assert length > 0 and lib.modbus_reply(port, request, length, registers) > 0

first = int(sys.argv[2])
while not os.path.exists('go'):
    time.sleep(0.02)
for turn in range(40):
    values, back = (c_uint16 * 8)(*[1000 * turn + first] * 8), (c_uint16 * 8)()
    assert lib.modbus_write_registers(port, first, 8, values) == 8
    assert lib.modbus_read_registers(port, first, 8, back) == 8
    assert list(back) == list(values), list(back)
assert lib.modbus_read_registers(port, 999, 1, back) == -1
print('done')
";

fn python(script: &str, arguments: &str) -> Running {
    fs::write(path("script.py"), script).unwrap();
    let running = Running::start(&format!("python3 script.py {arguments} 2>&1"));
    expect(running.0.stdout.as_ref().unwrap(), "ready\n");
    running
}

#[test]
fn gpsd_and_pyserial_share_a_receiver() {
    let (_share, receiver) = share("--protocol nmea --group dialout --read-only b");
    let fix = sentence("GPRMC,092321.00,A,4717.11364,N,00833.91565,E,0.004,77.52,080127,,,A");
    let logger = python(LOGGER, "");
    let _gpsd = Running::start("gpsd -N -n -S 29470 /tmp/share/a");
    let socket = watch_gpsd(29470);

    let (is_done, start) = (AtomicBool::new(false), Instant::now());
    let position = thread::scope(|scope| {
        scope.spawn(|| {
            for count in (0..).take_while(|_| start.elapsed() < LONGEST_WAIT) {
                if count >= 6 && is_done.load(Relaxed) {
                    break;
                }
                send(&receiver.master, format!("noise{fix}"));
                thread::sleep(Duration::from_millis(100));
            }
        });
        let reports = BufReader::new(&socket).lines().map_while(Result::ok);
        let mut reports = reports.flat_map(|it| serde_json::from_str::<serde_json::Value>(&it));
        let position = reports.find_map(|it| it["lat"].as_f64().zip(it["lon"].as_f64()));
        is_done.store(true, Relaxed);
        position
    });
    let (latitude, longitude) = position.expect("gpsd has reported no position");
    assert!((latitude - 47.285227).abs() < 1e-5 && (longitude - 8.565261).abs() < 1e-5);
    expect(logger.0.stdout.as_ref().unwrap(), fix.replace('\r', "").repeat(6));
}

#[test]
fn two_libmodbus_masters_share_a_bus() {
    let cable = Running::start("sluice nullmodem bus unit");
    expect(cable.0.stdout.as_ref().unwrap(), "bus\nunit\n");
    let share = Share::start("--protocol modbus-rtu --speed 115200 --timeout 60 bus a b");
    let _unit = python(LIBMODBUS, "unit");
    let masters = ["a 0", "b 100"].map(|arguments| python(LIBMODBUS, arguments));
    fs::write(path("go"), "").unwrap();
    masters.iter().for_each(|master| expect(master.0.stdout.as_ref().unwrap(), "done\n"));
    assert_eq!(["a", "b"].map(|link| share.count(link, "sent")), [81, 81]);
}
