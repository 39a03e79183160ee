// SPDX-License-Identifier: GPL-2.0

//! `sluice nullmodem`: two virtual serial ports, and the cable between them.

use std::io::{self, BufReader, Write};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::{mpsc, Arc};
use std::{fs, thread};

use abi::termios::*;
use abi::Plain;
use anyhow::{Context, Result};
use rustix::termios::ControlModes;
use sluice::mesg::*;
use sluice::terminal::change_modes;
use sluice::{ModemLines, Stream};
use sluice_tools::signals::{Signals, ENDING};
use sluice_tools::{escape, owner};

/// Make two serial ports that are joined by a null-modem cable
///
/// Data and breaks cross. Each port's DTR is the other's DSR and DCD, and its RTS the other's CTS.
/// The ports' paths are printed, and they last until this is interrupted.
#[derive(clap::Args)]
pub struct Args {
    /// Two names to give the ports, as symbolic links
    #[arg(num_args = 2, value_names = ["LINK", "LINK"])]
    links: Vec<PathBuf>,

    /// Print each change of speed, format or modem lines, and each break
    #[arg(short, long, conflicts_with = "background")]
    verbose: bool,

    /// Once the links are there, carry on in the background and print the process id to kill
    #[arg(short, long, requires = "links")]
    background: bool,
}

struct Port {
    owner: Stream,
    path: PathBuf,
}

impl Port {
    /// A port as a UART's starts: it needs no carrier, and drops DTR when it is closed.
    fn new() -> Result<Self> {
        let owner = owner::open()?;
        owner.set_serial(true)?;
        ModemLines::empty().drive(&owner)?;
        change_modes(&owner, |modes| {
            modes.control_modes |= ControlModes::CLOCAL | ControlModes::HUPCL
        })?;
        Ok(Self { path: owner.terminal_path()?, owner })
    }
}

/// A symbolic link, which is removed when this is dropped.
struct Link<'a>(&'a Path);

impl<'a> Link<'a> {
    fn new(link: &'a Path, port: &mut Port) -> Result<Self> {
        symlink(&port.path, link).with_context(|| {
            format!("cannot make {}; name a new file in a directory of yours", link.display())
        })?;
        port.path = link.into();
        Ok(Self(link))
    }
}

impl Drop for Link<'_> {
    fn drop(&mut self) {
        let _ = fs::remove_file(self.0);
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let signals = Signals::catch(&ENDING)?;
    let mut ports = [Port::new()?, Port::new()?];
    let links = args.links.iter().zip(&mut ports).map(|(link, port)| Link::new(link, port));
    let _links = links.collect::<Result<Vec<_>>>()?;
    if args.background {
        crate::attach::detach().context("cannot go into the background")?;
    } else {
        writeln!(io::stdout(), "{}\n{}", escape(&ports[0].path), escape(&ports[1].path))?;
    }

    let (ports, (ended, end)) = (Arc::new(ports), mpsc::channel());
    for (from, to) in [(0, 1), (1, 0)] {
        let (ports, ended) = (ports.clone(), ended.clone());
        thread::spawn(move || ended.send(carry(&ports[from], &ports[to], args.verbose)));
    }
    thread::spawn(move || ended.send(signals.wait().map(drop)));
    end.recv()?.context("the cable has broken")?;
    Ok(ExitCode::SUCCESS)
}

/// The lines at the other end of the cable.
fn crossed(lines: ModemLines) -> ModemLines {
    let mut far = ModemLines::empty();
    far.set(ModemLines::DSR | ModemLines::DCD, lines.contains(ModemLines::DTR));
    far.set(ModemLines::CTS, lines.contains(ModemLines::RTS));
    far
}

/// Settings as in `9600 7E1`.
fn format(termios: &Termios) -> String {
    let has = |flag| termios.cflag & flag != 0;
    let parity = match (has(PARENB), has(libc::CMSPAR), has(PARODD)) {
        (false, ..) => 'N',
        (_, false, false) => 'E',
        (_, false, true) => 'O',
        (_, true, false) => 'S',
        (_, true, true) => 'M',
    };
    let (size, stop) = (5 + (termios.cflag & CSIZE) / libc::CS6, 1 + u8::from(has(CSTOPB)));
    let flow = if has(CRTSCTS) { " rtscts" } else { "" };
    format!("{} {size}{parity}{stop}{flow}", termios.ospeed)
}

/// Carries all that `from` does to the other end of the cable.
fn carry(from: &Port, to: &Port, verbose: bool) -> io::Result<()> {
    let report = |news: &str| match verbose {
        true => writeln!(io::stdout(), "{}: {news}", escape(&from.path)),
        false => Ok(()),
    };
    let mut packets = BufReader::with_capacity(1 << 16, &from.owner);
    let mut settings = format(&Termios::STANDARD);
    while let Some(packet) = Packet::read_from(&mut packets)? {
        match packet.header.kind {
            MESG_DATA => packet.write_to(&to.owner)?,
            MESG_BREAK => {
                packet.write_to(&to.owner)?;
                report("break")?;
            }
            MESG_MODEM => {
                let lines = ModemLines::from_bits_truncate(packet.header.value);
                Packet::event(MESG_MODEM, crossed(lines).bits()).write_to(&to.owner)?;
                let state = |line| if lines.contains(line) { "on" } else { "off" };
                report(&format!("DTR {}, RTS {}", state(ModemLines::DTR), state(ModemLines::RTS)))?;
            }
            MESG_TERMIOS => {
                let new = Termios::decode(&packet.bytes).as_ref().map(format);
                if let Some(new) = new.filter(|new| *new != settings) {
                    report(&new)?;
                    settings = new;
                }
            }
            MESG_IOCTL => owner::refuse(&from.owner, &packet)?,
            _ => {}
        }
    }
    Ok(())
}
