// SPDX-License-Identifier: GPL-2.0

//! One measurement: its time, and how often the scheduler had a part in it.

use std::mem::MaybeUninit;
use std::ops::Div;
use std::time::Instant;

use anyhow::{Context, Result};

use super::marks;

#[derive(Clone, Copy, Default)]
pub struct Sample {
    /// Nanoseconds, or bytes of memory.
    pub value: f64,
    /// Context switches in the whole machine.
    pub switches: Option<f64>,
    /// How often the receiver slept and was woken.
    pub wakeups: Option<f64>,
}

impl Sample {
    /// That of `work`, which one thread does.
    pub fn of(work: impl FnOnce() -> Result<()>) -> Result<Self> {
        Self::with_switches(|| {
            let start = Instant::now();
            work().map(|()| Self::from(start.elapsed().as_nanos() as f64))
        })
    }

    /// Adds the context switches to what `timed` has measured.
    pub fn with_switches(timed: impl FnOnce() -> Result<Self>) -> Result<Self> {
        let before = switches()?;
        let sample = marks::around(timed)?;
        Ok(Self { switches: Some(switches()? - before), ..sample })
    }
}

impl From<f64> for Sample {
    fn from(value: f64) -> Self {
        Self { value, ..Self::default() }
    }
}

impl Div<f64> for Sample {
    type Output = Self;

    fn div(self, count: f64) -> Self {
        let each = |total| total / count;
        let Self { value, switches, wakeups } = self;
        Self { value: each(value), switches: switches.map(each), wakeups: wakeups.map(each) }
    }
}

fn switches() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/stat").context("cannot read /proc/stat")?;
    let count = status.lines().find_map(|line| line.strip_prefix("ctxt ")?.parse().ok());
    count.context("/proc/stat does not count context switches")
}

/// How often this thread has slept.
pub fn sleeps() -> f64 {
    let mut usage = MaybeUninit::<libc::rusage>::zeroed();
    // SAFETY: there is room for the result, and zeroes are a valid one.
    unsafe {
        libc::getrusage(libc::RUSAGE_THREAD, usage.as_mut_ptr());
        usage.assume_init().ru_nvcsw as f64
    }
}
