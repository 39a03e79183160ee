// SPDX-License-Identifier: GPL-2.0

//! The module, and what it takes to build it.

use std::path::{Path, PathBuf};
use std::process::Command;

use sluice::terminal::Discipline;

use super::{fine, note, problem, text, Finding};
use crate::uart::port::entries;

const OLDEST_RUST: u32 = 85;

pub struct Kernel {
    release: String,
    machine: String,
    modules: PathBuf,
    /// Whether `modprobe` would find Sluice.
    installed: bool,
    loaded: Option<Discipline>,
}

/// What a program prints, if it runs and succeeds.
fn output(program: &str, argument: &str) -> Option<String> {
    let done = Command::new(program).arg(argument).output().ok()?;
    done.status.success().then(|| String::from_utf8_lossy(&done.stdout).trim().to_owned())
}

impl Kernel {
    pub fn running() -> Self {
        let release = text("/proc/sys/kernel/osrelease");
        let modules = Path::new("/lib/modules").join(&release);
        let names_sluice =
            |line: &str| line.split(':').next().is_some_and(|file| file.contains("/sluice.ko"));
        Self {
            installed: text(modules.join("modules.dep")).lines().any(names_sluice),
            loaded: Path::new("/sys/module/sluice")
                .exists()
                .then(Discipline::sluice)
                .and_then(Result::ok),
            machine: text("/proc/sys/kernel/arch"),
            modules,
            release,
        }
    }

    fn is_6_18(&self) -> bool {
        self.release.split(|c: char| !c.is_ascii_digit()).take(2).eq(["6", "18"])
    }

    pub fn series(&self) -> Finding {
        let running = format!("Linux {} on {}", self.release, self.machine);
        if self.machine != "aarch64" {
            problem(
                format!("{running}, and Sluice needs arm64"),
                "use the 64-bit Raspberry Pi OS, or `make run` for an emulated Pi",
            )
        } else if !self.is_6_18() {
            problem(
                format!("{running}, and Sluice needs 6.18"),
                "install a 6.18 kernel and boot it",
            )
        } else {
            fine(running)
        }
    }

    /// Something that the build needs matters only while there is no module.
    fn lacks(&self, fact: String, remedy: String) -> Finding {
        match self.installed || self.loaded.is_some() {
            true => note(format!("{fact}, so the module cannot be rebuilt"), remedy),
            false => problem(fact, remedy),
        }
    }

    pub fn headers(&self) -> Finding {
        let headers = self.modules.join("build");
        if headers.join("include/config/auto.conf").exists() {
            return fine(headers.display().to_string());
        }
        let remedy = format!("as root, run `apt install linux-headers-{}`", self.release);
        self.lacks(format!("none in {}", headers.display()), remedy)
    }

    pub fn toolchain(&self) -> Finding {
        let mut missing: Vec<_> = ["rustc", "bindgen", "gcc", "make"]
            .into_iter()
            .filter(|tool| output(tool, "--version").is_none())
            .collect();
        let core = |root: String| Path::new(&root).join("lib/rustlib/src/rust/library/core");
        if !output("rustc", "--print=sysroot").is_some_and(|root| core(root).exists()) {
            missing.push("rust-src");
        }
        if !missing.is_empty() {
            let remedy = format!("as root, run `apt install {}`", missing.join(" "));
            return self.lacks(format!("missing: {}", missing.join(", ")), remedy);
        }
        let rustc = output("rustc", "--version").unwrap_or_default();
        if rustc.split('.').nth(1).and_then(|minor| minor.parse().ok()) < Some(OLDEST_RUST) {
            let remedy = format!("install Rust 1.{OLDEST_RUST}, as Debian 13 has");
            return self.lacks(format!("{rustc} is too old"), remedy);
        }
        fine(rustc)
    }

    pub fn module(&self) -> Finding {
        // DKMS removes its build directory after a success.
        let failed_build = entries("/var/lib/dkms/sluice")
            .map(|version| version.join("build/make.log"))
            .find(|log| log.exists());
        match (self.loaded, self.installed, failed_build) {
            (Some(Discipline(number)), true, _) => fine(format!("loaded, as discipline {number}")),
            (Some(Discipline(number)), false, _) => note(
                format!("loaded, as discipline {number}, but not installed for the next boot"),
                "install sluice-dkms, or run `make install`",
            ),
            (None, true, _) if text("/proc/sys/dev/tty/ldisc_autoload") == "0" => note(
                "installed, but with dev.tty.ldisc_autoload=0 only root can load a discipline",
                "as root, run `modprobe sluice`, and add sluice to /etc/modules",
            ),
            (None, true, _) => fine("installed; it loads on first use"),
            (None, false, _) if !self.is_6_18() => {
                problem("not built for this kernel", "boot a 6.18 kernel")
            }
            (None, false, Some(log)) => problem(
                format!("DKMS could not build it; {} says why", log.display()),
                "mend that, then as root run `dkms autoinstall`",
            ),
            (None, false, None) if Path::new("/var/lib/dkms/sluice").exists() => {
                problem("not built for this kernel", "as root, run `dkms autoinstall`")
            }
            (None, false, None) => {
                problem("not installed", "install sluice-dkms, or run `make install`")
            }
        }
    }
}
