// SPDX-License-Identifier: GPL-2.0

//! A device's input through `tr` to a program: by `sluice filter`, and by socat with a second pty.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process_group};
use sluice::Stream;
use sluice::terminal::{self, Pty};
use sluice::user::{Kinds, Module, Options, Output};

use super::link::{Absent, Mode, Terminal};
use super::measure::{Inbox, LINE, WRITE_SIZE, text, transfer};
use super::sample::Sample;

const FILTER: &str = "tr a-z A-Z";

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    /// socat at the port and at the new pty, with the filter between them.
    Proxy,
    /// The filter reads the port itself, so the program cannot write.
    HalfProxy,
    Filter,
    /// The same work in a thread, through the Rust library.
    Module,
}

/// It translates by a table, as `tr` does.
struct Upper {
    table: [u8; 256],
    bytes: Vec<u8>,
}

impl Module for Upper {
    fn up(&mut self, data: &[u8], out: &mut Output) -> io::Result<()> {
        data.clone_into(&mut self.bytes);
        for byte in &mut self.bytes {
            *byte = self.table[usize::from(*byte)];
        }
        out.up(&self.bytes);
        Ok(())
    }
}

/// A process group of this program's, which is ended when this is dropped.
struct Job(Child);

impl Job {
    fn start(command: &mut Command) -> Result<Self> {
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        Ok(Self(command.process_group(0).spawn()?))
    }

    fn wait_until(&mut self, is_ready: impl Fn() -> bool) -> Result<()> {
        while !is_ready() {
            ensure!(self.0.try_wait()?.is_none(), "the filter has failed to start");
            thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if let Ok(None) = self.0.try_wait() {
            let _ = kill_process_group(Pid::from_child(&self.0), Signal::TERM);
            let _ = self.0.wait();
        }
    }
}

fn require(program: &str, option: &str) -> Result<()> {
    match Command::new(program).arg(option).output() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            Err(Absent(format!("{program} is not installed")).into())
        }
        output => Ok(output.map(drop)?),
    }
}

/// The job, and the pty that the program opens in place of `port`.
fn proxy(way: Way, port: &Path) -> Result<(Job, File)> {
    require("socat", "-V").and(require("stdbuf", "--version"))?;
    let (port, filter) = (port.display(), format!("stdbuf -o0 {FILTER}"));
    let source = match way {
        Way::HalfProxy => format!("SYSTEM:exec {filter} <{port}"),
        _ => format!("SYSTEM:socat - {port} | {filter}"),
    };
    let directory = std::env::temp_dir().join(format!("sluice-bench-{:x}", fastrand::u64(..)));
    fs::create_dir(&directory).context("cannot make a temporary directory")?;
    let link = directory.join("pty");
    let mut socat = Command::new("socat");
    socat.current_dir(&directory).args(["PTY,rawer,link=pty", &source]);
    let opened = Job::start(&mut socat).and_then(|mut job| {
        job.wait_until(|| link.exists())?;
        let pty = terminal::open(&link)?;
        terminal::change_modes(&pty, terminal::Termios::make_raw)?;
        Ok((job, pty))
    });
    fs::remove_dir_all(directory)?;
    opened
}

/// Calls `measure` with the device's end of a line and the program's.
fn through(way: Way, measure: impl FnOnce(&File, &File) -> Result<Sample>) -> Result<Sample> {
    let is_stock = matches!(way, Way::Proxy | Way::HalfProxy);
    let kind = if is_stock { Terminal::Stock } else { Terminal::Discipline };
    let Pty { master, terminal, path } = kind.open(Mode::Raw)?;
    let (_job, program) = match way {
        Way::Proxy | Way::HalfProxy => proxy(way, &path).map(|(job, pty)| (Some(job), pty))?,
        Way::Filter => {
            let mut sluice = Command::new(std::env::current_exe()?);
            let mut job = Job::start(sluice.arg("filter").arg(&path).args(["--up", FILTER]))?;
            let stream = Stream::new(&terminal)?;
            job.wait_until(|| stream.user_modules().is_ok_and(|all| !all.is_empty()))?;
            (Some(job), terminal.try_clone()?)
        }
        Way::Module => {
            let options = Options { down: Kinds::empty(), ..Options::new("upper") };
            let holder = Stream::new(&terminal)?.insert_user(&options)?;
            let table = std::array::from_fn(|byte| (byte as u8).to_ascii_uppercase());
            // It ends with the stream.
            thread::spawn(move || holder.run(&mut Upper { table, bytes: Vec::new() }));
            (None, terminal.try_clone()?)
        }
    };
    (&master).write_all(b"?")?;
    (&program).read_exact(&mut [0])?;
    // `sluice filter` looks at its commands a few more times before it sleeps.
    thread::sleep(Duration::from_millis(100));
    measure(&master, &program)
}

/// Nanoseconds for a message of `size` bytes to arrive, with the next sent only then.
pub fn messages(way: Way, size: usize, count: usize) -> Result<Sample> {
    let text = text(size * count, size);
    let mut inbox = Inbox::new(text.len());
    let time = through(way, |mut device, program| {
        Sample::of(|| {
            text.chunks(size).try_for_each(|message| {
                device.write_all(message)?;
                inbox.take(program, size)
            })
        })
    })?;
    inbox.check(&text.to_ascii_uppercase()).map(|()| time / count as f64)
}

/// Nanoseconds a byte.
pub fn bulk(way: Way, length: usize) -> Result<Sample> {
    let text = text(length, LINE);
    let upper = text.to_ascii_uppercase();
    let time = through(way, |device, program| transfer(device, program, &text, WRITE_SIZE, &upper));
    Ok(time? / length as f64)
}
