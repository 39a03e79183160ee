// SPDX-License-Identifier: GPL-2.0

//! Samples, and the table and JSON that are made of them.

use serde_json::{Value, json};

use super::sample::Sample;
use super::workloads::{Side, Target, Unit, Workload};

/// One side's figure from each round, or why it was skipped.
pub type Samples = Result<Vec<Sample>, String>;

pub struct Row {
    pub workload: Workload,
    pub samples: Vec<Samples>,
}

struct Summary {
    median: f64,
    /// From the least sample to the greatest, as a share of the median.
    spread: f64,
    /// The baseline's median over this one.
    ratio: Option<f64>,
    /// What each module adds to the baseline, where the target is of that kind.
    added: Option<f64>,
    met: Option<bool>,
}

fn median(samples: &[f64]) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

fn values(samples: &[Sample]) -> Vec<f64> {
    samples.iter().map(|sample| sample.value).collect()
}

impl Summary {
    fn new(samples: &[f64], baseline: Option<f64>, target: Option<Target>, icount: bool) -> Self {
        let median = median(samples);
        let range = samples.iter().copied().fold(f64::MIN, f64::max)
            - samples.iter().copied().fold(f64::MAX, f64::min);
        let ratio = baseline.map(|baseline| baseline / median);
        let (added, met) = match (target, baseline) {
            (Some(Target::Ratio(least)), Some(baseline)) => {
                (None, Some(baseline / median >= least))
            }
            (Some(Target::Adds { modules, instructions }), Some(baseline)) => {
                let added = (median - baseline) / modules as f64;
                (Some(added), icount.then_some(added <= instructions))
            }
            _ => (None, None),
        };
        Self { median, spread: range / median, ratio, added, met }
    }
}

impl Row {
    fn summaries(&self, icount: bool) -> impl Iterator<Item = (&Side, Result<Summary, &String>)> {
        let baseline = self.samples[0].as_deref().ok().map(|all| median(&values(all)));
        self.workload.sides.iter().zip(&self.samples).map(move |(side, samples)| {
            let baseline = side.target.and(baseline);
            (
                side,
                samples
                    .as_ref()
                    .map(|all| Summary::new(&values(all), baseline, side.target, icount)),
            )
        })
    }

    /// The median context switches and wake-ups: for each megabyte, or else for each of the unit.
    fn scheduling(&self, samples: &Samples) -> [Option<f64>; 2] {
        let scale = if matches!(self.workload.unit, Unit::TimePer("byte")) { 1e6 } else { 1.0 };
        [|it: &Sample| it.switches, |it: &Sample| it.wakeups].map(|count| {
            let counts: Option<Vec<f64>> = samples.as_ref().ok()?.iter().map(count).collect();
            Some(median(&counts?) * scale)
        })
    }

    fn unit(&self, icount: bool) -> String {
        match self.workload.unit {
            Unit::TimePer(each) if icount => format!("instructions a {each}"),
            Unit::TimePer(each) => format!("ns a {each}"),
            Unit::BytesPerPair => "bytes a pair".into(),
        }
    }

    pub fn json(&self, icount: bool) -> Value {
        let sides = self.summaries(icount).zip(&self.samples).map(|((side, summary), samples)| {
            let target = side.target.map(|target| match target {
                Target::Ratio(ratio) => json!({ "ratio": ratio }),
                Target::Adds { instructions, .. } => json!({ "added": instructions }),
            });
            let [switches, wakeups] = self.scheduling(samples);
            match summary {
                Err(reason) => json!({ "name": side.name, "target": target, "skipped": reason }),
                Ok(Summary { median, spread, ratio, added, met }) => json!({
                    "name": side.name, "target": target, "switches": switches, "wakeups": wakeups,
                    "samples": samples.as_deref().ok().map(values),
                    "median": median, "spread": spread, "ratio": ratio, "added": added, "met": met,
                }),
            }
        });
        json!({
            "name": self.workload.name,
            "title": self.workload.title,
            "unit": self.unit(icount),
            "sides": sides.collect::<Vec<_>>(),
        })
    }

    pub fn heading() -> String {
        format!("{:22}    median  spread  switches  wake-ups   ratio  target\n", "")
    }

    pub fn table(&self, icount: bool) -> String {
        let mut out = format!("{}, in {}\n", self.workload.name, self.unit(icount));
        for ((side, summary), samples) in self.summaries(icount).zip(&self.samples) {
            let cells = match summary {
                Err(reason) => format!("skipped: {reason}"),
                Ok(Summary { median, spread, ratio, added, met }) => {
                    let figure = match (added, ratio) {
                        (Some(added), _) => format!("{added:+.0}"),
                        (_, Some(ratio)) => format!("{ratio:.2}"),
                        _ => String::new(),
                    };
                    let target = side.target.map_or(String::new(), |target| match target {
                        Target::Ratio(ratio) => format!("{ratio:.2}"),
                        Target::Adds { instructions, .. } => format!("{instructions:+}"),
                    });
                    let verdict = if met == Some(false) { "  missed" } else { "" };
                    let (digits, spread) = (if median < 100.0 { 2 } else { 0 }, spread * 100.0);
                    let counts = self.scheduling(samples).map(|count| match count {
                        Some(count @ ..100.0) => format!("{count:>10.2}"),
                        Some(count) => format!("{count:>10.0}"),
                        None => " ".repeat(10),
                    });
                    let counts = counts.concat();
                    format!(
                        "{median:>10.digits$}{spread:>7.1}%{counts}{figure:>8}{target:>8}{verdict}"
                    )
                }
            };
            out += &format!("  {:20}{}\n", side.name, cells.trim_end());
        }
        out
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_is_of_medians() {
        let summary =
            Summary::new(&[5.0, 3.0, 9.0, 3.0], Some(10.0), Some(Target::Ratio(3.0)), true);
        assert_eq!((summary.median, summary.spread), (4.0, 1.5));
        assert_eq!((summary.ratio, summary.met), (Some(2.5), Some(false)));
    }

    #[test]
    fn only_instructions_are_held_to_a_target_in_instructions() {
        let target = Some(Target::Adds { modules: 8, instructions: 100.0 });
        let summary = |icount| Summary::new(&[1400.0], Some(1000.0), target, icount);
        assert_eq!((summary(true).added, summary(true).met), (Some(50.0), Some(true)));
        assert_eq!(summary(false).met, None);
    }
}
