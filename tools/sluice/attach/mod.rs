// SPDX-License-Identifier: GPL-2.0

//! `sluice attach`: a stack on a port, for programs that know nothing of it.

mod line;
mod settings;
pub mod stack_file;

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail, ensure, Context, Result};
use clap::Parser;
pub use line::Line;
use rustix::event::{poll, PollFd, PollFlags};
use rustix::io::retry_on_intr;
use rustix::stdio::{dup2_stderr, dup2_stdin, dup2_stdout};
use rustix::termios::isatty;
use settings::Settings;
use sluice::terminal::{self, Discipline, Termios};
use sluice::{Flush, Stream};
use sluice_tools::signals::{Signals, ENDING};
use sluice_tools::{cannot_open, escape, stack};
use stack_file::StackFile;

/// How long queued output has to reach the driver before the stack is taken off.
const DRAIN_TIME: Duration = Duration::from_secs(5);

/// Hold a stack of modules on a serial port or other terminal
///
/// A terminal forgets its stack at its last close. This keeps it open, so that any program that
/// opens it reads and writes through the modules. Unless ldterm is among them, nothing is echoed,
/// edited or translated.
///
/// It runs until it is interrupted or terminated, and then puts the port back as it was. It fails
/// if the port hangs up.
#[derive(clap::Args)]
pub struct Args {
    /// The port
    device: PathBuf,

    /// The modules, in the order of pushing: the one next to the wire first
    #[arg(value_name = "MODULE")]
    modules: Vec<String>,

    /// Once the stack is in place, go into the background and print the process's id
    #[arg(short, long)]
    background: bool,

    /// Take the modules and the options from FILE; see sluice.conf(5)
    #[arg(long, value_name = "FILE", conflicts_with_all = ["modules", "Line", "Settings"])]
    config: Option<PathBuf>,

    /// Only read FILE, and print the command line that it stands for
    #[arg(long, requires = "config")]
    check: bool,

    #[command(flatten)]
    line: Line,

    #[command(flatten)]
    settings: Settings,
}

/// The options that a stack file can stand for.
#[derive(Parser)]
#[command(no_binary_name = true)]
struct Options {
    #[command(flatten)]
    line: Line,

    #[command(flatten)]
    settings: Settings,
}

pub fn run(mut args: Args) -> Result<ExitCode> {
    let mut origin = String::new();
    if let Some(path) = &args.config {
        let file = StackFile::read(path)?;
        if args.check {
            let words = [file.options, vec![escape(&args.device)], file.modules].concat();
            println!("sluice attach {}", words.join(" "));
            return Ok(ExitCode::SUCCESS);
        }
        origin = format!("{}: line {}: ", path.display(), file.modules_line);
        let Options { line, settings } = Options::try_parse_from(file.options)?;
        args = Args { modules: file.modules, line, settings, ..args };
    }
    Discipline::sluice()?;
    let wanted: Vec<String> = args.modules.iter().rev().cloned().collect();
    stack::check(&Stream::echo()?, &wanted).map_err(|error| anyhow!("{origin}{error:#}"))?;
    args.settings.check(&wanted)?;
    let signals = Signals::catch(&ENDING)?;
    let name = args.device.display();

    let port = Port::take(&args.device)?;
    port.set_up(&wanted, &args.line, &args.settings).with_context(|| name.to_string())?;
    if args.background {
        detach().context("cannot go into the background")?;
    } else {
        let modules = if wanted.is_empty() { "no modules".into() } else { args.modules.join(" ") };
        eprintln!("sluice: holding {} with {modules}", escape(&args.device));
    }

    let mut fds =
        [PollFd::new(&signals, PollFlags::IN), PollFd::new(&port.tty, PollFlags::empty())];
    retry_on_intr(|| poll(&mut fds, None))?;
    ensure!(!fds[0].revents().is_empty(), "{name} has hung up; attach again once it is back");
    Ok(ExitCode::SUCCESS)
}

/// A terminal, which is put back as it was when this is dropped.
pub struct Port {
    pub tty: File,
    discipline: Discipline,
    modes: Termios,
    /// Its modules, if it was a stream already.
    modules: Option<Vec<String>>,
}

impl Port {
    pub fn take(path: &Path) -> Result<Self> {
        // Without O_NONBLOCK the open would wait for a carrier.
        let tty = (File::options().read(true).write(true))
            .custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK)
            .open(path)
            .map_err(|error| cannot_open(path, error))?;
        let name = path.display();
        ensure!(isatty(&tty), "{name} is not a terminal; name a serial port or a pty");
        if !claim(&tty)? {
            bail!("{name} is held already; end the `sluice attach` or `sluice mux` that holds it");
        }
        let modules = Stream::new(&tty).ok().map(|stream| stack::modules(&stream)).transpose()?;
        Ok(Self { discipline: Discipline::of(&tty)?, modes: terminal::modes(&tty)?, modules, tty })
    }

    pub fn set_up(&self, wanted: &[String], line: &Line, settings: &Settings) -> Result<()> {
        // Raw while the stack is incomplete, or a frame that came meanwhile would be echoed.
        let mut raw = self.modes.clone();
        raw.make_raw();
        raw.control_modes = self.modes.control_modes;
        line.apply(&self.tty, raw)?;
        let stream = Stream::on_tty(&self.tty).context("cannot put it on Sluice")?;
        stack::replace(&stream, wanted)?;
        settings.apply(&stream)?;
        stream.discard(Flush::Read)?;
        if wanted.iter().any(|module| module == "ldterm") {
            line.apply(&self.tty, self.modes.clone())?;
        }
        Ok(())
    }

    fn restore(&self) -> Result<()> {
        if let Ok(stream) = Stream::new(&self.tty) {
            let start = Instant::now();
            while stream.status()?.unsent > 0 && start.elapsed() < DRAIN_TIME {
                thread::sleep(Duration::from_millis(20));
            }
            match &self.modules {
                Some(modules) => stack::replace(&stream, modules)?,
                None => self.discipline.attach(&self.tty)?,
            }
        }
        Ok(terminal::set_modes(&self.tty, &self.modes)?)
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // One that has hung up is no longer a tty, and the hangup has taken its stack off.
        if let (Err(error), true) = (self.restore(), isatty(&self.tty)) {
            eprintln!("sluice: cannot restore the port: {}", escape(format!("{error:#}")));
        }
    }
}

/// Takes a lock that survives a fork, and that does not stand in the way of pyserial's `flock`.
fn claim(tty: &File) -> io::Result<bool> {
    // SAFETY: zeroes are a valid `flock`, which covers the whole file, and the call only reads it.
    let result = unsafe {
        let lock = libc::flock { l_type: libc::F_WRLCK as _, ..std::mem::zeroed() };
        libc::fcntl(tty.as_raw_fd(), libc::F_OFD_SETLK, &lock)
    };
    match (result, io::Error::last_os_error()) {
        (0, _) => Ok(true),
        (_, error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        (_, error) => Err(error),
    }
}

/// Carries on in a child with a session of its own. The parent prints its id and exits.
pub fn detach() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    // SAFETY: the program has one thread.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        0 => {
            rustix::process::setsid()?;
            Ok(dup2_stdin(&null).and(dup2_stdout(&null)).and(dup2_stderr(&null))?)
        }
        child => {
            let told = writeln!(io::stdout(), "{child}");
            // Not by returning, which would restore the port.
            std::process::exit(told.is_err().into())
        }
    }
}
