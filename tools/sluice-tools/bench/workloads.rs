// SPDX-License-Identifier: GPL-2.0

//! The table of what is measured, and of the targets.

use std::sync::Arc;

use anyhow::Result;

use super::framing::{Call, Sender};
use super::link::{self, Mode, Terminal};
use super::sample::Sample;
use super::{filter, framing, measure, memory, mux, python};

const MB: usize = 1_000_000;
const RELAYS: usize = 8;
const SLUICE: [Terminal; 2] = [Terminal::Discipline, Terminal::SluicePty];

/// One workload. Its first side is the baseline for the others.
pub struct Workload {
    pub name: String,
    pub title: String,
    pub unit: Unit,
    pub sides: Vec<Side>,
}

#[derive(Clone, Copy)]
pub enum Unit {
    /// Nanoseconds for each of these.
    TimePer(&'static str),
    BytesPerPair,
}

pub struct Side {
    pub name: String,
    pub target: Option<Target>,
    pub measure: Arc<dyn Fn() -> Result<Sample> + Send + Sync>,
}

#[derive(Clone, Copy)]
pub enum Target {
    /// The baseline costs at least this many times as much.
    Ratio(f64),
    /// Each of `modules` adds at most `instructions` to the baseline.
    Adds { modules: usize, instructions: f64 },
}

/// No more than 20% above the baseline.
const FLAT: Option<Target> = Some(Target::Ratio(1.0 / 1.2));

fn side(
    name: &str,
    target: Option<Target>,
    measure: impl Fn() -> Result<Sample> + Send + Sync + 'static,
) -> Side {
    Side { name: name.into(), target, measure: Arc::new(measure) }
}

fn workload(name: &str, title: &str, unit: Unit, sides: impl Into<Vec<Side>>) -> Workload {
    Workload { name: name.into(), title: title.into(), unit, sides: sides.into() }
}

/// n_tty, and the two Sluice terminals with the ratio that each should reach.
fn terminals(
    [discipline, pty]: [f64; 2],
    measure: impl Fn(Terminal) -> Result<Sample> + Copy + Send + Sync + 'static,
) -> [Side; 3] {
    [(Terminal::Stock, None), (SLUICE[0], Some(discipline)), (SLUICE[1], Some(pty))].map(
        |(terminal, ratio)| {
            side(terminal.name(), ratio.map(Target::Ratio), move || measure(terminal))
        },
    )
}

pub fn all() -> Vec<Workload> {
    let mut all = Vec::from(terminal_table());
    all.extend([(1, 20_000), (64, 16_000), (4096, 1000)].map(|(size, count)| pipe(size, count)));
    all.extend([64, 4096].map(relay));
    all.extend(frames());
    all.push(gnss());
    all.extend([31, 127, 1024].map(multiplexed));
    all.extend(filters());
    all.extend(memory());
    all.extend(SLUICE.into_iter().flat_map(scaling));
    all
}

fn terminal_table() -> [Workload; 7] {
    let byte = Unit::TimePer("byte");
    let input = |mode, targets| terminals(targets, move |tty| measure::input(tty, mode, MB));
    let output = |mode, targets| terminals(targets, move |tty| measure::output(tty, mode, MB));
    let by_descriptor = terminals([1.6, 4.0], |tty| measure::input_by_descriptor(tty, MB));
    let trips = terminals([1.0, 2.0], |tty| measure::round_trip(tty, 2000));
    [
        workload("input-raw", "input, raw", byte, input(Mode::Raw, [1.15, 2.0])),
        workload("input-descriptor", "input, raw, by a stream descriptor", byte, by_descriptor),
        workload("input-lines", "input, canonical lines", byte, input(Mode::Lines, [3.5, 4.0])),
        workload("input-echo", "input, canonical with echo", byte, input(Mode::Echo, [8.0, 11.0])),
        workload("output-raw", "output, raw", byte, output(Mode::Raw, [1.0, 4.5])),
        workload(
            "output-opost",
            "output, OPOST and ONLCR",
            byte,
            output(Mode::MappedOutput, [4.5, 12.0]),
        ),
        workload("round-trip", "one-byte round trip", Unit::TimePer("trip"), trips),
    ]
}

fn pipe(size: usize, count: usize) -> Workload {
    let sides = [
        side("Linux pipe", None, move || measure::writes(link::linux_pipe()?, size, count)),
        side("stream pipe", Some(Target::Ratio(1.0)), move || {
            measure::writes(link::stream_pipe()?, size, count)
        }),
    ];
    let title = format!("pipe, {size}-byte writes");
    workload(&format!("pipe-{size}"), &title, Unit::TimePer("write"), sides)
}

fn relay(size: usize) -> Workload {
    let through = move |relays| {
        let pipe = link::stream_pipe()?;
        (0..relays).try_for_each(|_| link::push(&pipe.0, "relay"))?;
        measure::messages(&[pipe], size, 2000)
    };
    let target = Target::Adds { modules: RELAYS, instructions: 100.0 };
    // A pipe with no module at all has a short cut, which is shown beside the rest.
    let sides = [
        side("1 relay", None, move || through(1)),
        side(&format!("{} relays", 1 + RELAYS), Some(target), move || through(1 + RELAYS)),
        side("no module", None, move || through(0)),
    ];
    let title = format!("relay, {size}-byte messages");
    workload(&format!("relay-{size}"), &title, Unit::TimePer("message"), sides)
}

fn frames() -> [Workload; 6] {
    let row = |name, title, way: (Sender, Call), size: usize, count, targets| {
        let mut sides = terminals(targets, move |tty| framing::frames(tty, way, size, count));
        sides[0].name = "crates over n_tty".into();
        workload(name, &format!("{size}-byte frames, {title}"), Unit::TimePer("frame"), sides)
    };
    let (one, many) = ((Sender::Framing, Call::Read), (Sender::Framing, Call::ReadFrames));
    let (bulk, pieces) = ((Sender::Bulk, Call::ReadFrames), (Sender::Pieces, Call::ReadFrames));
    [
        row("frames-64", "one a read", one, 64, 4000, [1.0; 2]),
        row("frames-1024", "one a read", one, 1024, MB / 1024, [1.0; 2]),
        row("frames-many-64", "many a call", many, 64, 4000, [2.0, 2.5]),
        row("frames-bulk-64", "received in bulk", bulk, 64, 8000, [1.0; 2]),
        row("frames-bulk-16", "received in bulk", bulk, 16, 16_000, [1.0; 2]),
        row("frames-pieces", "in pieces of 16", pieces, 256, 200, [2.0, 5.0]),
    ]
}

fn gnss() -> Workload {
    let mut sides = terminals([10.0; 2], |tty| python::gnss(tty, 200));
    sides[0].name = "pyserial and pyubx2".into();
    workload("python", "NMEA and UBX in pieces, to Python", Unit::TimePer("message"), sides)
}

fn multiplexed(frame_size: u32) -> Workload {
    let sides = [
        side("n_gsm", None, move || mux::by_n_gsm(frame_size, MB)),
        side("Sluice mux", Some(Target::Ratio(1.0)), move || mux::by_sluice(frame_size, MB)),
    ];
    let title = format!("27.010 multiplexor, {frame_size}-byte frames");
    workload(&format!("mux-{frame_size}"), &title, Unit::TimePer("byte"), sides)
}

fn filters() -> [Workload; 2] {
    use filter::Way;
    let sides = |ratio, measure: fn(Way) -> Result<Sample>| {
        [
            side("socat pty proxy", None, move || measure(Way::Proxy)),
            side("sluice filter", Some(Target::Ratio(ratio)), move || measure(Way::Filter)),
            side("socat, one way", None, move || measure(Way::HalfProxy)),
            side("Rust module", None, move || measure(Way::Module)),
        ]
    };
    let (message, byte) = (Unit::TimePer("message"), Unit::TimePer("byte"));
    let messages = sides(1.5, |way| filter::messages(way, 64, 1000));
    [
        workload("filter-64", "a filter, 64-byte messages", message, messages),
        workload("filter-bulk", "a filter, in bulk", byte, sides(2.0, |way| filter::bulk(way, MB))),
    ]
}

fn memory() -> [Workload; 2] {
    let after = |burst| {
        terminals([1.0; 2], move |tty| memory::per_pair(tty, 1000, burst).map(Sample::from))
    };
    [
        workload("memory-idle", "memory, idle", Unit::BytesPerPair, after(0)),
        workload("memory-burst", "memory, after a burst", Unit::BytesPerPair, after(4000)),
    ]
}

fn scaling(terminal: Terminal) -> [Workload; 3] {
    let suffix = if terminal == Terminal::SluicePty { "pty" } else { "discipline" };
    let row =
        |what: &str, sizes: [(&str, usize); 2], measure: fn(Terminal, usize) -> Result<Sample>| {
            let sides = [(sizes[0], None), (sizes[1], FLAT)]
                .map(|((name, size), target)| side(name, target, move || measure(terminal, size)));
            let title = format!("scale of {what}, {}", terminal.name());
            workload(&format!("scale-{what}-{suffix}"), &title, Unit::TimePer("byte"), sides)
        };
    [
        row("pairs", [("100 pairs", 100), ("1,000 pairs", 1000)], measure::many_pairs),
        row("volume", [("1 MB", MB), ("10 MB", 10 * MB)], |terminal, length| {
            measure::input(terminal, Mode::Lines, length)
        }),
        row("lines", [("100 KiB lines", 100 << 10), ("1 MiB lines", 1 << 20)], measure::long_lines),
    ]
}
