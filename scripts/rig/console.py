# SPDX-License-Identifier: GPL-2.0
"""Runs QEMU and splits its console into the command's output, its status and the kernel's log.

The guest's init prints TOKEN:begin, the output, TOKEN:status=N, the log and TOKEN:end.
"""

import os
import re
import select
import subprocess
import sys
import time

from . import RigError

TROUBLE = re.compile(
    rb"WARNING:|BUG:|Oops|Call trace:|Kernel panic|Internal error|INFO: task|INFO: trying to"
    rb"|detected stall|kmemleak: \d+ new|vm: the kernel is tainted"
)
PANIC = b"Kernel panic - "
BOOT_SECONDS = 300


class Console:
    def __init__(self, qemu: subprocess.Popen[bytes]) -> None:
        assert qemu.stdout
        self.fd = qemu.stdout.fileno()
        self.pending = b""
        self.deadline: float | None = None

    def allow(self, seconds: float | None) -> None:
        self.deadline = None if seconds is None else time.monotonic() + seconds

    def read(self) -> bytes:
        wait = None if self.deadline is None else self.deadline - time.monotonic()
        if (wait is not None and wait <= 0) or not select.select([self.fd], [], [], wait)[0]:
            raise TimeoutError
        if data := os.read(self.fd, 65536):
            return data
        raise EOFError

    def until(self, marker: bytes, show: bool = False) -> bytes:
        """Reads up to marker, and returns what came before it or prints that as it comes."""
        while marker not in self.pending:
            if PANIC in self.pending:
                # raspi4b does not exit on a panic: collect the replayed log, then give up.
                self.allow(3)
                while True:
                    self.pending += self.read()
            if show:
                self.show_all_but_start_of(marker, PANIC)
            self.pending += self.read()
        before, self.pending = self.pending.split(marker, 1)
        if show:
            emit(before)
        return before

    def show_all_but_start_of(self, *markers: bytes) -> None:
        starts = (m[:n] for m in markers for n in range(len(m)))
        held = max(len(start) for start in starts if self.pending.endswith(start))
        # A lone capital letter is far more often a keystroke's echo than a panic.
        cut = len(self.pending) - (0 if self.pending.endswith(PANIC[:1]) else held)
        emit(self.pending[:cut])
        self.pending = self.pending[cut:]


def emit(data: bytes) -> None:
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def fail(log: bytes, reason: str) -> RigError:
    text = re.sub(r"[^\n\t -~]", "", log.decode("ascii", "replace"))
    print(text, file=sys.stderr)
    return RigError(f"{reason}; the guest's log is above")


def converse(console: Console, token: str, timeout: float | None) -> int:
    def marker(name: str) -> bytes:
        return f"\x1e{token}:{name}".encode()

    console.allow(BOOT_SECONDS)
    console.until(marker("begin"))
    console.allow(timeout)
    console.until(marker("status="), show=True)
    console.allow(BOOT_SECONDS)
    status = int(console.until(b";"))
    log = console.until(marker("end"))
    if TROUBLE.search(log):
        raise fail(log, "the kernel warned")
    return status


def run(command: list[str], token: str, timeout: float | None) -> int:
    """Returns the status of the guest's command. With no timeout the user is at the console."""
    stdin = None if timeout is None else subprocess.PIPE
    with subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE) as qemu:
        console = Console(qemu)
        try:
            return converse(console, token, timeout)
        except (TimeoutError, EOFError) as error:
            if PANIC in console.pending or isinstance(error, EOFError):
                raise fail(console.pending, "the guest died") from None
            raise fail(last_words(qemu, console), "timed out (see --timeout)") from None
        finally:
            qemu.terminate()  # not kill: QEMU has to restore the terminal


def last_words(qemu: subprocess.Popen[bytes], console: Console) -> bytes:
    """Asks init, which waits for a line on the console, for the log."""
    console.allow(10)
    try:
        if qemu.stdin:
            os.write(qemu.stdin.fileno(), b"\n")
        return console.until(b":end")
    except (TimeoutError, EOFError, BrokenPipeError):
        return console.pending
