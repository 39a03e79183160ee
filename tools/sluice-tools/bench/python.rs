// SPDX-License-Identifier: GPL-2.0

//! A GNSS receiver's messages, in pieces, to Python: by pyserial and pyubx2, and by `sluice`.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::link::{Absent, Mode, Terminal};
use super::measure::{check, expect_pieces, send_in_pieces, together};
use super::sample::Sample;

fn nmea(body: &str) -> Vec<u8> {
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte)).into()
}

fn ubx(class_and_id: [u8; 2], length: u16, rng: &mut fastrand::Rng) -> Vec<u8> {
    let mut body = [class_and_id, length.to_le_bytes()].concat();
    body.extend((0..length).map(|_| rng.u8(..)));
    let sum = body.iter().fold([0u8; 2], |[a, b], &byte| {
        [a.wrapping_add(byte), b.wrapping_add(a).wrapping_add(byte)]
    });
    [b"\xb5\x62", &body[..], &sum].concat()
}

/// For each fix GGA and RMC, and then NAV-PVT and a NAV-SAT of twelve satellites.
fn messages(count: usize) -> Vec<Vec<u8>> {
    const PLACE: &str = "5327.04319,N,00214.41396,W";
    let mut rng = fastrand::Rng::with_seed(0);
    let message = |index: usize| {
        let time = format!("12{:02}{:02}.00", index / 240 % 60, index / 4 % 60);
        match index % 4 {
            0 => nmea(&format!("GNGGA,{time},{PLACE},1,12,0.68,36.3,M,48.5,M,,")),
            1 => nmea(&format!("GNRMC,{time},A,{PLACE},0.046,,060321,,,A,V")),
            2 => ubx([0x01, 0x07], 92, &mut rng),
            _ => ubx([0x01, 0x35], 8 + 12 * 12, &mut rng),
        }
    };
    (0..count).map(message).collect()
}

/// It is ended if the measurement fails.
struct Receiver(Child);

impl Drop for Receiver {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Nanoseconds a message.
pub fn gnss(terminal: Terminal, count: usize) -> Result<Sample> {
    let (pty, messages) = (terminal.open(Mode::Raw)?, messages(count));
    let way = if terminal == Terminal::Stock { "pyubx2" } else { "sluice" };
    expect_pieces()?;
    let mut command = Command::new("python3");
    command.args(["-c", include_str!("gnss.py"), way]).arg(&pty.path).arg(count.to_string());
    let python = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut python = Receiver(python.map_err(|error| Absent(format!("python3: {error}")))?);
    let mut said = BufReader::new(python.0.stdout.take().context("no pipe from Python")?);
    let mut line = || {
        let mut line = String::new();
        ensure!(said.read_line(&mut line)? > 0, "Python has failed; its messages are above");
        Ok(line.trim_end().to_owned())
    };
    let first = line()?;
    ensure!(first == "ready", Absent(first));

    let (wire, mut wakeups) = (messages.concat(), None);
    let receive = || {
        wakeups = Some(line()?.parse()?);
        Ok(())
    };
    let sample = together(|| send_in_pieces(&pty.master, &wire), receive)?;
    drop(python.0.stdin.take());
    let mut arrived = Vec::new();
    said.read_to_end(&mut arrived)?;
    let with_length = |it: &Vec<u8>| [&(it.len() as u16).to_be_bytes(), &it[..]].concat();
    check(&arrived, &messages.iter().flat_map(with_length).collect::<Vec<_>>())?;
    Ok(Sample { wakeups, ..sample } / count as f64)
}
