# SPDX-License-Identifier: GPL-2.0
"""The receiver of `sluice bench python`. Its arguments are a way, a port and a count of messages.

It prints a line when it is ready, then how often it slept, and then each message after its length.
"""

import resource
import sys
from collections.abc import Iterator
from itertools import islice


def by_pyubx2(port: str) -> Iterator[bytes]:
    import serial  # type: ignore
    from pyubx2 import UBXReader  # type: ignore

    return (raw for raw, _ in UBXReader(serial.Serial(port), parsing=False))


def by_sluice(port: str) -> Iterator[bytes]:
    import sluice

    return iter(sluice.attach(port, "gnss"))


def main(way: str, port: str, count: str) -> None:
    try:
        messages = {"pyubx2": by_pyubx2, "sluice": by_sluice}[way](port)
    except ModuleNotFoundError as error:
        print(f"Python has no {error.name}")
        return
    print("ready", flush=True)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw
    received = list(islice(messages, int(count)))
    print(resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw - before, flush=True)
    # The clock is still running until the sender says otherwise.
    sys.stdin.read()
    sys.stdout.buffer.writelines(len(it).to_bytes(2) + it for it in received)


main(*sys.argv[1:])
