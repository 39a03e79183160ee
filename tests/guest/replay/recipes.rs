// SPDX-License-Identifier: GPL-2.0

//! The commands in Documentation/replay.md, with real programs.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use crate::*;

const FOLDER: &str = "/tmp/replay-recipe";
const ADAPTER: &str = "/dev/ttyUSB0";

/// The page's block of shell with this number.
fn block(index: usize) -> String {
    let page = include_str!("../../../Documentation/replay.md");
    let rest = page.split("```sh\n").nth(index + 1).unwrap();
    rest.split_once("```").unwrap().0.into()
}

/// The working directory of a recipe.
struct Folder;

impl Folder {
    fn with(name: &str, text: &str) -> Self {
        let path = Path::new(FOLDER).join(name);
        fs::create_dir(FOLDER).unwrap();
        fs::write(&path, text).unwrap();
        fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
        Self
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = (fs::remove_dir_all(FOLDER), fs::remove_file(ADAPTER));
    }
}

/// Ends a process that a recipe has left in the background.
struct Daemon(String);

impl Drop for Daemon {
    fn drop(&mut self) {
        let pid = self.0.trim();
        try_shell(&format!("kill {pid}"));
        let stat = || fs::read_to_string(format!("/proc/{pid}/stat")).ok();
        wait_until("the daemon ends", || stat().is_none_or(|stat| stat.contains(") Z ")));
    }
}

/// Five seconds of a journey north, saved with LF.
fn trip() -> String {
    let sentence = |body: String| format!("${body}*{:02X}\n", body.bytes().fold(0, |a, b| a ^ b));
    let fix = |second| {
        let (time, place) = (format!("12000{second}.00"), format!("48{second}0.000,N,01130.000,E"));
        sentence(format!("GPRMC,{time},A,{place},5.0,0.0,010626,,,A"))
            + &sentence(format!("GPGGA,{time},{place},1,08,0.9,545.4,M,46.9,M,,"))
    };
    (0..5).map(fix).collect()
}

#[test]
fn gpsd_follows_a_log() {
    let _folder = Folder::with("trip.nmea", &trip());
    let recipe = block(0).replace("gpsd ", &format!("gpsd --pidfile {FOLDER}/pid "));
    let _replay = Daemon(shell(&format!("cd {FOLDER}; exec 2>errors; {recipe}")));
    let pid = || fs::read_to_string(format!("{FOLDER}/pid")).unwrap_or_default();
    wait_until("gpsd has started", || pid().ends_with('\n'));
    let _gpsd = Daemon(pid());

    let gpsd = watch_gpsd(2947);
    let reports = BufReader::new(&gpsd).lines().take(200).map(Result::unwrap);
    let reports = reports.map(|line| serde_json::from_str::<serde_json::Value>(&line).unwrap());
    let mut fixes = reports.filter(|it| it["lat"] == 48.5 && it["lon"] == 11.5);
    // The second is from a later round.
    for _ in 0..2 {
        assert!(fixes.any(|fix| fix["time"].as_str().is_some_and(|it| it.contains("T12:00:03"))));
    }
}

/// Records `query` while this plays the device with `exchanges`. Then replays it to the same program,
/// which prints `result` each time, and to one with a `change`, for which it returns the messages.
fn record_and_replay(
    query: &str,
    exchanges: &[(&[u8], &[u8])],
    result: &str,
    change: (&str, &str),
) -> String {
    let query = format!("#!/usr/bin/env python3\nimport sys\n{query}\n");
    let _folder = Folder::with("query", &query);
    let pty = Pty::open().unwrap();
    symlink(&pty.path, ADAPTER).unwrap();
    let await_tap = "until grep -qs listening errors; do sleep 0.1; done";
    let script = format!("cd {FOLDER}; exec 2>errors\n{}{await_tap}\n{}", block(1), block(2));
    let recording = std::thread::spawn(move || shell(&script));
    for (request, reply) in exchanges {
        expect(&pty.master, request);
        reply.chunks(3).for_each(|piece| send(&pty.master, piece));
    }
    assert_eq!(recording.join().unwrap(), result);
    drop(pty);

    let replay = format!("cd {FOLDER}\n{}", block(3));
    let printed = shell(&replay);
    assert_eq!(printed, format!("port\n{result}"));
    fs::write(format!("{FOLDER}/query"), query.replace(change.0, change.1)).unwrap();
    let output = try_shell(&replay);
    assert_eq!(output.status.code(), Some(3), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn pyserial_is_answered_from_its_own_capture() {
    let query = r"import serial
port = serial.Serial(sys.argv[1], 115200, timeout=60)
for request in b'ATI\r', b'AT+CSQ\r':
    port.write(request)
    print(port.readline().decode().strip())";
    let exchanges: [(&[u8], &[u8]); 2] = [(b"ATI\r", b"modem\r\n"), (b"AT+CSQ\r", b"21,99\r\n")];
    let errors = record_and_replay(query, &exchanges, "modem\n21,99\n", ("CSQ", "CGMI"));
    assert!(errors.contains(r#"offset 4: after "AT+C" expected "SQ\r", got "GMI\r""#), "{errors}");
}

#[test]
fn libmodbus_is_answered_from_its_own_capture() {
    let query = "import ctypes
modbus, values = ctypes.CDLL('libmodbus.so.5'), (ctypes.c_uint16 * 2)()
modbus.modbus_new_rtu.restype = ctypes.c_void_p
bus = ctypes.c_void_p(modbus.modbus_new_rtu(sys.argv[1].encode(), 19200, ord('N'), 8, 1))
modbus.modbus_set_slave(bus, 17)
for set_timeout in modbus.modbus_set_response_timeout, modbus.modbus_set_byte_timeout:
    set_timeout(bus, 60, 0)
modbus.modbus_connect(bus)
print(modbus.modbus_write_register(bus, 1, 3), modbus.modbus_read_registers(bus, 0x6b, 2, values), *values)
modbus.modbus_close(bus)";
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
    let frames: [&[u8]; 3] =
        [&[17, 6, 0, 1, 0, 3], &[17, 3, 0, 0x6b, 0, 2], &[17, 3, 4, 1, 0, 0, 42]];
    let [write, read, values] = frames.map(|it| [it, &crc.checksum(it).to_le_bytes()].concat());
    let exchanges = [(&write[..], &write[..]), (&read[..], &values[..])];
    let errors = record_and_replay(query, &exchanges, "1 2 256 42\n", ("0x6b", "0x6c"));
    assert!(errors.contains("offset 3: after 11 03 00 expected 6b 00 02"), "{errors}");
}
