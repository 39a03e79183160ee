# SPDX-License-Identifier: GPL-2.0
"""Stacks, frames and taps."""

import asyncio
import errno
import os
import signal
import subprocess
import termios
import time

import pytest
import serial
from support import LONG, eventually, examples, fill, read

import sluice
from sluice import Direction, Kind, Stream


def test_push_insert_configure_and_pop():
    with Stream.echo() as stream:
        stream.push("cobs")
        stream.push("crc16:variant=x25")
        stream.insert(2, "relay")
        assert stream.modules() == ["crc16:variant=x25", "cobs", "relay"]
        stream.configure(0, "crc16", variant="kermit")
        stream.pop(1)
        assert stream.modules() == ["crc16:variant=kermit", "relay"]
        stream.pop()
        stream.pop()
        with pytest.raises(OSError, match="cannot pop: no module is at position 0") as raised:
            stream.pop()
        assert raised.value.errno == errno.EINVAL
        assert {"cobs", "ldterm"} <= set(stream.catalog())


@pytest.mark.parametrize("end", [b";", 0x3B, "3b"])
def test_keyword_arguments(end, pipe):
    near, far = pipe
    near.push("delim", end=end, max=300, payload=False)
    far.send(b"a;" + b"b" * 400 + b";" + b"c" * 290 + b";")
    assert [near.receive(LONG), near.receive(LONG)] == [b"a;", b"c" * 290 + b";"]
    assert near.counters()["too_long"] == 1


def test_mistakes_change_nothing_and_name_the_remedy():
    with Stream.echo() as stream:
        for module, complaint in [
            ("delim:max=0", "delim: `max` cannot be `0`; give a number from 1 to 65536"),
            ("nmea:colour=red", "nmea: packet: .*colour"),
            ("nmae", "no module or protocol 'nmae'; the modules are .*cobs.*protocols .*nmea"),
            ("delim:end=" + "0a" * 3000, "holds 4,095 bytes"),
            ("delim:end=0a\0", "no NUL"),
        ]:
            with pytest.raises(ValueError, match=complaint):
                stream.push(module)
        with pytest.raises(ValueError, match="no position -1"):
            stream.insert(-1, "cobs")
        with pytest.raises(OSError, match="there is no such position"):
            stream.insert(1, "cobs")
        assert stream.modules() == []


def test_what_is_no_port():
    with pytest.raises(FileNotFoundError, match="'/dev/ttyUSB9'.*check the name"):
        Stream("/dev/ttyUSB9")
    with pytest.raises(PermissionError, match="join the group"):
        Stream("/dev/streams/dial")
    with pytest.raises(OSError, match="neither a terminal nor a stream"):
        Stream("/dev/null")
    with pytest.raises(TypeError, match="has no descriptor"):
        Stream(serial.serial_for_url("loop://"))
    with pytest.raises(OSError, match="not a terminal"):
        sluice.attach(Stream.echo())
    with open(__file__) as file:
        assert not sluice.is_stream(file)


def test_a_pyserial_port_on_a_uart():
    with serial.Serial(os.environ["SLUICE_PORT"], 115200, timeout=LONG) as port:
        assert not sluice.is_stream(port)
        with sluice.attach(port, "cobs", "crc32") as stream:
            assert stream.modules() == ["crc32", "cobs"]
            assert str(stream.settings) == "115200 8N1"
            port.write(b"a\0b")
            assert stream.receive(LONG) == b"a\0b"
            stream.send(b"back")
            stream.drain()
        assert port.read(4) == b"back"
    with pytest.raises(serial.SerialException):
        stream.modules()


def test_a_blocking_descriptor_on_a_unix98_pty():
    master, terminal = os.openpty()
    stream = Stream(terminal)
    assert stream.modules() == ["ldterm"]
    with pytest.raises(TimeoutError):
        stream.receive(0.01)
    os.write(master, b"typed\r")
    assert stream.receive(LONG) == b"typed\n"
    asyncio.run(stream.send_async(b"shown"))
    assert os.get_blocking(terminal)
    os.close(master)
    assert list(stream) == []
    os.close(terminal)


def test_attach_sets_the_speed_and_keeps_ldterm_cooked(pty):
    with sluice.attach(pty.path, "nmea", speed=4800) as stream:
        assert termios.tcgetattr(stream)[4] == termios.B4800
        assert not stream.settings.lflag & (termios.ECHO | termios.ICANON)
        assert sluice.attach(stream, speed=250000).settings.speed == 250000
        assert stream.modules() == []
    with sluice.Pty() as other, sluice.attach(other.path, "relay", "ldterm") as stream:
        with pytest.raises(ValueError, match="max"):
            sluice.attach(stream, "cobs", "delim:max=0")
        assert stream.modules() == ["ldterm", "relay"]
        assert stream.settings.lflag & termios.ICANON


def test_attach_leaves_a_held_port_alone(pty):
    holder = int(subprocess.check_output(["sluice", "attach", "--background", pty.path, "cobs"]))
    try:
        with pytest.raises(OSError, match="the port is held"):
            sluice.attach(pty.path, "nmea")
        with Stream(pty.path) as stream:
            assert stream.modules() == ["cobs"]
    finally:
        os.kill(holder, signal.SIGTERM)


def test_frames_have_the_times_of_their_arrival_and_end_at_a_hangup(pty):
    first, second = examples("nmea")[:2]
    with sluice.attach(pty.path, "nmea") as stream:
        times = [time.monotonic_ns()]
        for frame in first, second:
            pty.send(b"noise" + frame)
            eventually(lambda: stream.counters()["received"] == len(times))
            times.append(time.monotonic_ns())
        frames = [next(stream), next(stream)]
        assert frames == [first, second]
        assert times[0] <= frames[0].time_ns <= times[1] <= frames[1].time_ns <= times[2]
        assert frames[0].time == frames[0].time_ns / 1e9
        pty.close()
        assert list(stream) == []
        with pytest.raises(OSError, match="has hung up"):
            stream.send(b"late")


def test_asyncio_with_more_than_the_queues_hold(pipe):
    near, far = pipe
    sent = [bytes([n]) * (65536 if n % 50 == 0 else 1 + n * 9) for n in range(200)]
    for end in pipe:
        end.push("cobs")

    async def send():
        for frame in sent:
            await far.send_async(frame)
        far.close()

    async def main():
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(near.receive_async(), 0.01)
        sender = asyncio.create_task(send())
        frames = [frame async for frame in near]
        await sender
        return frames

    assert asyncio.run(main()) == sent


def test_discarding_includes_what_was_read_ahead(pipe):
    near, far = pipe
    near.push("delim:end=3b")
    far.send(b"a;b;")
    assert near.receive(LONG) == b"a"
    near.discard_input()
    far.send(b"c;")
    assert near.receive(LONG) == b"c"


def test_a_tap(pty):
    with sluice.attach(pty.path, "cobs", speed=19200) as stream:
        with stream.tap() as wire, stream.tap(0) as top:
            assert stream.modules() == ["tap", "cobs", "tap"]
            start = time.monotonic()
            stream.send(b"hi")
            assert read(pty, 4) == b"\3hi\0"
            pty.send_break()
            note, output, line_break = (wire.receive(LONG) for _ in range(3))
            assert (note.kind, sluice.Settings.decode(note.data).speed) == (Kind.TERMIOS, 19200)
            assert output[1:4] == (Direction.DOWN, Kind.DATA, b"\3hi\0")
            assert start <= output.time <= time.monotonic()
            assert line_break[1:3] == (Direction.UP, Kind.BREAK)
            assert next(it.data for it in top if it.kind == Kind.DATA) == b"hi"
        assert stream.modules() == ["cobs"]
        with pytest.raises(PermissionError, match="only root"):
            stream.tap(buffer=2 << 20)


def test_a_slow_tap_is_told_what_it_missed(pipe):
    near, far = pipe
    with near.tap(buffer=128 << 10) as tap:
        count = 0
        while count < 400_000:
            count += len(read(far, fill(near)))
        near.pop()

        async def main():
            return [message async for message in tap]

        seen = asyncio.run(main())
    missed = sum(it.value for it in seen if it.kind == Kind.MISSED)
    assert 0 < missed == count // 4096 - sum(it.kind == Kind.DATA for it in seen)


def stream_descriptors():
    links = subprocess.check_output(["ls", "-l", f"/proc/{os.getpid()}/fd"], text=True)
    return links.count("[sluice-stream]")


def test_a_loop_over_a_tty_has_a_stream_descriptor_until_it_ends():
    with sluice.Pty() as pty, sluice.attach(pty.path, "delim") as port:
        pty.send(b"one\ntwo\nthree\n")
        for frame in port:
            assert (frame, stream_descriptors()) == (b"one", 1)
            break
        assert (port.receive(LONG), stream_descriptors()) == (b"two", 0)
        frames = iter(port)
        assert next(frames) == b"three"
        pty.close()
        assert (list(frames), stream_descriptors()) == ([], 0)


def test_a_stream_descriptor_outlasts_its_stream():
    with sluice.Pty() as pty:
        with sluice.attach(pty.path, "delim") as port:
            unfinished, descriptor = iter(port), port.descriptor()
            pty.send(b"one\n")
            assert next(unfinished) == b"one"
        assert stream_descriptors() == 1
        with descriptor:
            pty.send(b"two\n")
            assert (descriptor.receive(LONG), descriptor.modules()) == (b"two", ["delim"])
        with pytest.raises(OSError, match="this is not a terminal"):
            pty.descriptor()
