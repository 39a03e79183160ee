# SPDX-License-Identifier: GPL-2.0
"""Runs `sluice bench` in a guest, or reads its JSON, and draws the table and the chart."""

import argparse
import json
import math
import statistics
import subprocess
import sys
import zipfile
from html import escape
from pathlib import Path
from typing import Any

TOP = Path(__file__).resolve().parents[2]
OUT = TOP / "build/bench"
COLOURS = {"Sluice discipline": "#2f6fb5", "Sluice pty": "#d9822b", "stream pipe": "#3c9a6e"}
LEFT, WIDTH, BAR, GAP = 250, 440, 14, 10

Json = dict[str, Any]


def pack_peers() -> Path:
    """pyubx2 and what it needs, as an archive that the guest's Python can import."""
    peers = Path(subprocess.check_output([TOP / "scripts/test/peers"], text=True).strip())
    with zipfile.PyZipFile(str(OUT / "peers.zip"), "w") as zipped:
        for name in ("pyubx2", "pynmeagps", "pyrtcm"):
            zipped.writepy(str(peers / name))
    return OUT / "peers.zip"


def measure(icount: bool, options: argparse.Namespace) -> Json:
    clock = ["--icount"] if icount else []
    bench = ["sluice", "bench", "--json", "--progress", f"--rounds={options.rounds}", *clock]
    command = [str(TOP / "scripts/vm"), *clock, "--timeout=7200", f"--kernel={options.kernel}"]
    # A distribution's kernel is still busy for a while after it has booted.
    script = 'sleep 10 && PYTHONPATH=/usr/local/bin/peers.zip exec "$@"'
    command += [f"--with={pack_peers()}", "--", "sh", "-c", script, "sh"]
    command += [*bench, *options.words]
    report: Json = {}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as guest:
        # A guest has one output, which carries the progress too.
        for line in guest.stdout or ():
            if line.startswith("{"):
                report = json.loads(line)
            else:
                print(line, end="", file=sys.stderr)
    if guest.returncode:
        sys.exit("bench: the run failed; its messages are above")
    return report


def caption(report: Json) -> str:
    cpus = f"{report['cpus']} CPU{'s' if report['cpus'] > 1 else ''}"
    counted = report["clock"] == "instructions"
    clock = "Emulated instruction counts" if counted else f"Wall time on {cpus}"
    return f"{clock}, Linux {report['kernel']}, median of {report['rounds']} rounds"


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"


def figure(side: Json | None) -> str:
    if side and side.get("added") is not None:
        return f"{side['added']:+.0f} each"
    return f"{side['ratio']:.2f}" if side and side.get("ratio") is not None else ""


def count(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}" if value < 10 else f"{value:,.0f}"


def pair_rounds(workload: Json) -> None:
    """Replaces each side's ratio and spread with those of its rounds' own ratios.

    A host's speed drifts by up to two times, but hardly within a round. The samples' range only
    grows with more rounds, so the spread is the width of the median's 95% confidence interval.
    """
    baseline, *others = workload["sides"]
    baseline["spread"] = None
    for side in (it for it in others if it.get("ratio") and "ratio" in (it["target"] or {})):
        ratios = sorted(a / b for a, b in zip(baseline["samples"], side["samples"], strict=True))
        outside = max(0, math.floor(len(ratios) / 2 - 0.98 * math.sqrt(len(ratios))) - 1)
        side["ratio"] = statistics.median(ratios)
        side["spread"] = (ratios[-1 - outside] - ratios[outside]) / side["ratio"]
        side["met"] = side["ratio"] >= side["target"]["ratio"]


def cells(side: Json) -> list[str]:
    if "skipped" in side:
        return [side["name"], "skipped", "", "", "", "", ""]
    goal = side["target"] or {}
    target = "".join(f"{it:{'+.0f' if kind == 'added' else '.2f'}}" for kind, it in goal.items())
    target += " **missed**" if side["met"] is False else ""
    counts = [count(side.get(it)) for it in ("switches", "wakeups")]
    spread = "" if side["spread"] is None else f"{side['spread']:.0%}"
    return [side["name"], number(side["median"]), spread, *counts, figure(side), target]


def table(report: Json, beside: Json | None) -> str:
    heading = ["Workload", "Side", "Median", "Spread", "Switches", "Wake-ups", "Ratio", "Target"]
    heading += [f"Ratio on {beside['kernel'].partition('+')[0]}"] if beside else []
    rows = [heading, ["---"] * 2 + ["--:"] * (len(heading) - 2)]
    others = beside["workloads"] if beside else []
    other = {(it["name"], side["name"]): side for it in others for side in it["sides"]}
    for workload in report["workloads"]:
        title = f"{workload['title']} ({workload['unit']})"
        for index, side in enumerate(workload["sides"]):
            more = [figure(other.get((workload["name"], side["name"])))] if beside else []
            rows.append(["" if index else title, *cells(side), *more])
    return f"{caption(report)}.\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    size = f'width="{width:.1f}" height="{height:.1f}"'
    return f'<rect x="{x:.1f}" y="{y:.1f}" {size} fill="{colour}"/>'


def chart(report: Json) -> str:
    """Bars of the stock kernel's cost over Sluice's, growing from 1 on a logarithmic scale."""
    groups = [
        (workload["title"], sides)
        for workload in report["workloads"]
        if (sides := [s for s in workload["sides"] if s["name"] in COLOURS and drawable(s)])
    ]
    values = [v for _, sides in groups for s in sides for v in (s["ratio"], s["target"]["ratio"])]
    low = math.floor(math.log2(min([0.5, *values])))
    high = math.ceil(math.log2(max([2, *values])))

    def place(ratio: float) -> float:
        return LEFT + WIDTH * (math.log2(ratio) - low) / (high - low)

    parts = [text(10, 20, "Stock cost over Sluice's cost: more is better. A tick is the target.")]
    parts.append(text(10, 38, caption(report)))
    for index, (name, colour) in enumerate(COLOURS.items()):
        x = LEFT + 150 * index
        parts += [box(x, 50, 10, 10, colour), text(x + 15, 59, name)]
    top = y = 72
    for title, sides in groups:
        parts.append(text(LEFT - 10, y + BAR * len(sides) / 2 + 4, title, "end"))
        for side in sides:
            start, end = sorted([place(1), place(side["ratio"])])
            parts.append(box(start, y + 1, end - start, BAR - 2, COLOURS[side["name"]]))
            parts.append(box(place(side["target"]["ratio"]) - 1, y, 2, BAR, "#222"))
            parts.append(text(LEFT + WIDTH + 50, y + BAR - 3, f"{side['ratio']:.2f}", "end"))
            y += BAR
        y += GAP
    grid = []
    for ratio in (2.0**power for power in range(low, high + 1)):
        grid.append(box(place(ratio) - 0.5, top, 1, y - top, "#888" if ratio == 1 else "#ddd"))
        grid.append(text(place(ratio), y + 14, f"{ratio:g}", "middle"))
    width, height = LEFT + WIDTH + 60, y + 24
    frame = f'width="{width}" height="{height}" font-family="sans-serif" font-size="12"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>'
    return "\n".join([opening, box(0, 0, width, height, "#fff"), *grid, *parts, "</svg>\n"])


def drawable(side: Json) -> bool:
    return bool((side.get("ratio") or 0) > 0)


def draw(report: Json, stem: Path, beside: Json | None = None) -> None:
    for workload in report["workloads"] if report["clock"] == "wall" else ():
        pair_rounds(workload)
    stem.with_suffix(".md").write_text(table(report, beside))
    stem.with_suffix(".svg").write_text(chart(report))
    print(table(report, beside))
    print(f"bench: wrote {stem}.md and {stem}.svg", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/dev/bench.py", description=__doc__)
    add = parser.add_argument
    add("words", metavar="WORD", nargs="*", help="only the workloads with WORD in their name")
    add("--clock", choices=["instructions", "wall"], help="only this one (default: both)")
    add("--draw", metavar="JSON", type=Path, help="measure nothing; draw this report, next to it")
    add("--beside", metavar="JSON", type=Path, help="with --draw: add another kernel's ratios")
    add("--kernel", default="pi", help="as for scripts/vm (default: pi)")
    add("--rounds", type=int, default=5, help="how often to measure each side (default: 5)")
    options = parser.parse_args()
    if options.draw:
        try:
            beside = json.loads(options.beside.read_text()) if options.beside else None
            draw(json.loads(options.draw.read_text()), options.draw.with_suffix(""), beside)
        except (OSError, ValueError, KeyError, TypeError) as error:
            parser.error(f"{error!r}; --draw takes the output of `sluice bench --json`")
        return
    OUT.mkdir(parents=True, exist_ok=True)
    for clock in [options.clock] if options.clock else ["instructions", "wall"]:
        report = measure(clock == "instructions", options)
        stem = OUT / (
            clock if options.kernel == "pi" else f"{clock}-{options.kernel}".replace(".", "-")
        )
        stem.with_suffix(".json").write_text(json.dumps(report, indent=1) + "\n")
        draw(report, stem)


main()
