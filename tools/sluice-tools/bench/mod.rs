// SPDX-License-Identifier: GPL-2.0

//! `sluice bench`: the stock kernel and Sluice, side by side. See Documentation/benchmarks.md.

mod filter;
mod framing;
mod link;
mod marks;
mod measure;
mod memory;
mod mux;
mod python;
mod results;
mod sample;
mod workloads;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use link::Absent;
use results::{Row, Samples};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sluice_tools::output::{print, progress};
use sluice_tools::{say, tell};
use workloads::Workload;

/// Measure the stock kernel and Sluice side by side
///
/// A ratio is the first side's cost over this side's, so more is better. A missed target does not
/// change the exit status; a wrong byte does.
#[derive(clap::Args)]
pub struct Args {
    /// Run only the workloads with one of these words in their name
    #[arg(value_name = "WORD")]
    words: Vec<String>,
    /// List the workloads
    #[arg(long)]
    list: bool,
    /// How many times to measure each side
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Print one line of JSON instead of the table
    #[arg(long)]
    json: bool,
    /// Report progress even if standard error is not a terminal
    #[arg(long)]
    progress: bool,
    /// The clock counts instructions, as under QEMU's -icount shift=0
    #[arg(long)]
    icount: bool,
    /// For scripts/dev/profile
    #[arg(long, hide = true)]
    marks: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut chosen = workloads::all();
    if let Some(word) =
        args.words.iter().find(|word| !chosen.iter().any(|w| w.name.contains(*word)))
    {
        bail!("no workload has `{word}` in its name; `sluice bench --list` names them");
    }
    chosen.retain(|w| args.words.is_empty() || args.words.iter().any(|word| w.name.contains(word)));
    if args.list {
        chosen.iter().try_for_each(|w| say!("{:26}{}", w.name, w.title))?;
        return Ok(ExitCode::SUCCESS);
    }

    // A thousand pairs need more descriptors than the usual soft limit.
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum })?;

    if !args.json {
        print(Row::heading())?;
    }
    let (total, mut rows) = (chosen.len(), Vec::new());
    for (index, workload) in chosen.into_iter().enumerate() {
        let label = format!("[{}/{total}] {}", index + 1, workload.name);
        let row = measure_row(workload, &label, &args)?;
        if !args.json {
            print(row.table(args.icount))?;
        }
        rows.push(row.json(args.icount));
    }
    if args.json {
        let report = serde_json::json!({
            "clock": if args.icount { "instructions" } else { "wall" },
            "kernel": std::fs::read_to_string("/proc/sys/kernel/osrelease")?.trim(),
            "cpus": std::thread::available_parallelism()?.get(),
            "rounds": args.rounds,
            "workloads": rows,
        });
        say!("{report}")?;
    }
    Ok(ExitCode::SUCCESS)
}

/// The sides take turns, each round starting with the next, so that drift favours none.
fn measure_row(workload: Workload, label: &str, args: &Args) -> Result<Row> {
    if args.progress && !io::stderr().is_terminal() {
        tell!("{label}");
    }
    let count = workload.sides.len();
    let mut samples: Vec<Samples> = vec![Ok(Vec::new()); count];
    for round in 0..usize::from(args.rounds) {
        progress(&format!("{label}, round {} of {}", round + 1, args.rounds));
        for index in (0..count).map(|turn| (turn + round) % count) {
            let (side, Ok(taken)) = (&workload.sides[index], &mut samples[index]) else { continue };
            if args.marks {
                marks::name(format!("{}, {}", workload.name, side.name));
            }
            let measure = side.measure.clone();
            match measure::with_deadline(move || measure()) {
                Ok(sample) => taken.push(sample),
                Err(error) if error.is::<Absent>() => samples[index] = Err(error.to_string()),
                Err(error) => {
                    return Err(error).with_context(|| format!("{}, {}", workload.name, side.name));
                }
            }
        }
    }
    progress("");
    Ok(Row { workload, samples })
}
