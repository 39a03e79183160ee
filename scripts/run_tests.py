# SPDX-License-Identifier: GPL-2.0
"""Runs the suites that have one of the given words in their name, or all of them.

lint/TOOL    one lint
host/cargo   the Rust tests of every crate, on this machine
host/NAME    tests/host/NAME.py: unittest cases, which may drive the build or a guest
guest/NAME   tests/NAME.rs or tests/NAME/main.rs, cross-built and run in a guest. A line
             `//! vm: OPTIONS` in it asks for a run with those options of scripts/vm.

Each tests/c/NAME.c, and each NAME.c in a folder called examples, is cross-built and put on the
guest's PATH, for suites to run. Two optional lines in it, in either style of comment, say how:

// guest: arm64 armhf musl    which of NAME (the default), NAME-armhf (32-bit, static) and
                              NAME-musl (static, with musl's headers, <stropts.h> among them)
// cc: -Idir dir/more.c -lfoo more arguments for the compiler, which runs in the checkout's root

Every folder called include is already on the header path.

TESTS in the environment picks tests within a suite; VM replaces every suite's vm lines.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

TOP = Path(__file__).resolve().parents[1]
GUEST_BUILD = ["--profile", "guest", "--target", "aarch64-unknown-linux-gnu"]
PICKED = os.environ.get("TESTS", "").split()


@dataclass
class Outcome:
    passed: int
    failed: int
    output: str


def run(*command: str | Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    )


def check(*command: str | Path) -> Outcome:
    done = run(*command)
    return Outcome(int(done.returncode == 0), int(done.returncode != 0), done.stdout)


def rust_tests(*command: str | Path) -> Outcome:
    done = run(*command)
    counts = re.findall(r"^test result: \w+\. (\d+) passed; (\d+) failed", done.stdout, re.M)
    passed, failed = (sum(int(count[column]) for count in counts) for column in (0, 1))
    return Outcome(passed, max(failed, done.returncode != 0 or not counts), done.stdout)


def python_tests(file: Path) -> Outcome:
    picks = [f"-k{word}" for word in PICKED]
    done = run("python3", "-B", "-m", "unittest", "discover", *picks, file.parent, file.name)
    total = sum(map(int, re.findall(r"^Ran (\d+) test", done.stdout, re.M)))
    failed = max(len(re.findall(r"^(FAIL|ERROR): ", done.stdout, re.M)), done.returncode != 0)
    return Outcome(max(total - failed, 0), failed, done.stdout)


def guest_tests(name: str, options: str) -> Outcome:
    build = ["cargo", "test", "--locked", "--no-run", "--workspace", "--test", name, *GUEST_BUILD]
    built = run(*build, "--message-format=json-render-diagnostics")
    lines = built.stdout.splitlines()
    if built.returncode:
        return Outcome(0, 1, "\n".join(line for line in lines if not line.startswith("{")))
    records = [json.loads(line) for line in lines if line.startswith('{"reason":"compiler-art')]
    program = Path(next(r["executable"] for r in records if r["target"]["kind"] == ["test"]))
    vm = ["scripts/vm", *shlex.split(options), "--with", str(program)]
    return rust_tests(*vm, "--", program.name, "--test-threads=1", *PICKED)


def suites() -> Iterator[tuple[str, Callable[[], Outcome]]]:
    for tool in run("scripts/lint", "--list").stdout.split():
        yield f"lint/{tool}", partial(check, "scripts/lint", tool)
    cargo = ["cargo", "test", "--locked", "--no-fail-fast", "--workspace", "--exclude", "guest"]
    yield "host/cargo", partial(rust_tests, *cargo, "--", *PICKED)
    tests = Path("tests")
    for file in sorted([*tests.glob("*.rs"), *tests.glob("*/main.rs")]):
        name = file.parent.name if file.name == "main.rs" else file.stem
        asked = re.findall(r"^//! vm:(.*)", file.read_text(), re.M) or [""]
        for options in [os.environ["VM"]] if "VM" in os.environ else asked:
            yield f"guest/{name} {options.strip()}".strip(), partial(guest_tests, name, options)
    for file in sorted(tests.glob("host/[!_]*.py")):
        yield f"host/{file.stem}", partial(python_tests, file)


def main(words: list[str]) -> int:
    os.chdir(TOP)
    chosen = [suite for suite in suites() if not words or any(w in suite[0] for w in words)]
    if not chosen:
        sys.exit("no suite has such a name; they are: " + ", ".join(name for name, _ in suites()))
    if not words:
        # Ahead of the suites, whose output is hidden, so that a first run shows its progress.
        subprocess.run(["make", "-s", "guest"], check=False)
    passed = failed = 0
    for name, suite in chosen:
        start = time.monotonic()
        outcome = suite()
        if outcome.failed or PICKED:
            print(outcome.output)
        verdict = f"{outcome.failed} FAILED" if outcome.failed else "ok"
        seconds = time.monotonic() - start
        print(f"{name:<56} {outcome.passed:>4} {verdict} ({seconds:.0f} s)", flush=True)
        passed += outcome.passed
        failed += outcome.failed
    print(f"{passed} passed, {failed} failed")
    return 1 if failed else 0


sys.exit(main(sys.argv[1:]))
