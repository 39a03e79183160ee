# SPDX-License-Identifier: MIT
"""A stream: its stack, its frames and its requests."""

import contextlib
import errno
import io
import os
import select
import stat
import struct
from array import array
from collections.abc import Iterator
from itertools import count
from typing import Any, Protocol

from . import _terminal, abi, protocols
from ._frames import Room
from ._layout import Layout
from ._message import Frame
from ._reader import Reader
from ._system import STREAMS, address, explained, ioctl, open_device, text, wait, wait_async
from ._tap import Tap
from ._terminal import Lines, Settings


class HasFileno(Protocol):
    def fileno(self) -> int: ...


Source = int | HasFileno | str | os.PathLike[str]
Argument = bool | int | bytes | str

_ANY_CALL = {
    errno.ENXIO: "the stream has hung up; open it again",
    errno.EIO: "the terminal has hung up; open it again",
    errno.ENOSR: "the kernel has no memory for it, or the cgroup's is used up",
}
NO_PLACE = (
    f"there is no such position, or the stream has {abi.MAX_MODULES} modules already,"
    " or it is linked under a multiplexor; `strconf` lists its modules"
)
_LINKED = "the stream is linked under a multiplexor; unlink it first"


def _descriptor(file: int | HasFileno) -> int:
    try:
        return file if isinstance(file, int) else file.fileno()
    except (AttributeError, io.UnsupportedOperation):
        raise TypeError(
            f"a {type(file).__name__} has no descriptor; give a path, a descriptor,"
            " or a pyserial port that is on a device"
        ) from None


def is_stream(file: int | HasFileno) -> bool:
    """Whether it is open on a stream."""
    fd = _descriptor(file)
    # The I_* numbers are also those of CD-ROM ioctls, so only a character device is asked, or a
    # file of no type, as a stream descriptor is.
    with contextlib.suppress(OSError):
        kind = stat.S_IFMT(os.fstat(fd).st_mode)
        return kind in (stat.S_IFCHR, 0) and ioctl(fd, abi.I_ISASTREAM) == 1
    os.fstat(fd)  # A descriptor that is not open is an error.
    return False


def _spell(value: Argument) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and value > 0:
        # A count, a byte and a mask can all be written so.
        return "0x" + value.to_bytes((value.bit_length() + 7) // 8).hex()
    return value.hex() if isinstance(value, bytes) else str(value)


def _with_arguments(module: str, arguments: dict[str, Argument]) -> str:
    more = ",".join(
        f"{key.strip('_').replace('_', '-')}={_spell(it)}" for key, it in arguments.items()
    )
    return f"{module}{',' if ':' in module else ':'}{more}" if more else module


def checked_position(position: int) -> int:
    if not 0 <= position <= abi.MAX_MODULES:
        raise ValueError(f"there is no position {position}; give one from 0 to {abi.MAX_MODULES}")
    return position


class Stream(Reader[Frame]):
    """A stream. Iterating over it, with `for` or `async for`, gives its frames.

    It opens a path, or borrows a descriptor or what has one, such as a pyserial port. A tty that is
    not on Sluice is put there, with `ldterm`, and so behaves as before.
    """

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._owned: io.FileIO | None = None
        self._room: Room | None = None
        self._iterated: list[io.FileIO] = []
        if isinstance(source, str | os.PathLike):
            source = self._owned = io.FileIO(open_device(os.fspath(source)), "r+")
        self._file = source
        try:
            if not is_stream(source):
                if not os.isatty(self.fileno()):
                    cause = "this is neither a terminal nor a stream; give a serial port or a pty"
                    raise OSError(errno.ENOSTR, cause)
                _terminal.put_on_sluice(self.fileno())
        except BaseException:
            self.close()
            raise

    @staticmethod
    def _adopt(fd: int) -> "Stream":
        os.set_blocking(fd, False)
        stream = Stream(file := io.FileIO(fd, "r+"))
        stream._owned = file
        return stream

    @staticmethod
    def echo() -> "Stream":
        """A new stream that returns what it is sent."""
        return Stream(f"{STREAMS}/echo")

    @staticmethod
    def pipe() -> "tuple[Stream, Stream]":
        """The two ends of a new pipe."""
        near = Stream(f"{STREAMS}/pipe")
        return near, Stream._adopt(ioctl(near.fileno(), abi.TIOCGPTPEER, os.O_RDWR | os.O_CLOEXEC))

    def fileno(self) -> int:
        return _descriptor(self._file)

    def close(self) -> None:
        """Closes what it has opened. What it has borrowed stays open, and keeps its stack."""
        for file in self._iterated:
            file.close()
        if self._owned and not self._owned.closed:
            # With O_NONBLOCK the last close would not wait for the output.
            with contextlib.suppress(OSError):
                os.set_blocking(self.fileno(), True)
            self._owned.close()

    def descriptor(self) -> "Stream":
        """A tty's stream through a stream descriptor, which keeps the tty open."""
        no_tty = "this is not a terminal, so its own descriptor serves as well"
        return Stream._adopt(
            self._call(abi.SLUICE_OPEN_STREAM, 0, "open a stream descriptor", ENOTTY=no_tty)
        )

    def _call(self, command: int, argument: int | bytearray, what: str, **causes: str) -> int:
        try:
            return ioctl(self.fileno(), command, argument)
        except OSError as error:
            named = {getattr(errno, name): cause for name, cause in causes.items()}
            raise explained(error, f"cannot {what}", _ANY_CALL | named) from None

    def _each(self, command: int, layout: Layout, key: str) -> Iterator[dict[str, Any]]:
        """The answers for each position in turn."""
        for position in count():
            asked = layout.pack(**{key: position})
            try:
                self._call(command, asked, "list the modules", EINVAL=_LINKED)
            except FileNotFoundError:
                return
            yield layout.unpack(asked)

    def catalog(self) -> list[str]:
        """The modules that can be pushed."""
        return [
            text(it["name"]) for it in self._each(abi.SLUICE_CATALOG, abi.Placement, "position")
        ]

    def modules(self) -> list[str]:
        """The modules from the head down, each with the arguments that it was given."""
        return [
            text(it["text"]) if it["flags"] & abi.TEXT_GIVEN else text(it["text"]).partition(":")[0]
            for it in self._each(abi.SLUICE_GET_ARGUMENTS, abi.ModuleText, "position")
        ]

    def counters(self, position: int = 0) -> dict[str, int]:
        """What the module at `position` has counted, and the bytes that are queued for it."""
        asked = abi.ModuleStatus.pack(module_position=checked_position(position))
        self._call(
            abi.SLUICE_MODULE_STATUS, asked, "read the counters", ENOENT="no module is there"
        )
        status = abi.ModuleStatus.unpack(asked)
        slots = abi.Counter.struct.iter_unpack(status["counters"])
        queued = {name: status[name] for name in ("queued_up", "queued_down")}
        return {text(name): value for name, value in slots if name[0]} | queued

    def _expand(self, module: str) -> tuple[list[str], str]:
        """The modules that it stands for, from the wire up, and what a complaint starts with."""
        name, _, arguments = module.partition(":")
        if name in self.catalog():
            return [module], ""
        if protocol := protocols.find(name):
            return protocol.expand(arguments), f"{protocol.path or name}: "
        raise ValueError(
            f"there is no module or protocol {name!r}; the modules are {', '.join(self.catalog())},"
            f" and the protocols {', '.join(protocols.names())}"
        )

    def _apply(self, command: int, position: int, module: str, origin: str, invalid: str) -> None:
        name = module.partition(":")[0]
        if len(module.encode()) >= abi.MAX_TEXT or "\0" in module:
            raise ValueError(f"{origin}{name}: a module's text holds 4,095 bytes, and no NUL")
        asked = abi.ModuleText.pack(position=checked_position(position), text=module.encode())
        verb = "push" if command == abi.SLUICE_PUSH else "change"
        try:
            self._call(command, asked, f"{verb} {name!r}", EINVAL=invalid, ENOENT=invalid)
        except OSError:
            if complaint := text(abi.ModuleText.unpack(asked)["complaint"]):
                raise ValueError(f"{origin}{name}: {complaint}") from None
            raise

    def push(self, module: str, /, **arguments: Argument) -> None:
        """Puts a module, or a protocol's modules, next to the head.

        `push("delim:end=3b,max=80")` and `push("delim", end=b";", max=80)` are the same. A bad
        name or argument is a ValueError, and changes nothing.
        """
        self.insert(0, module, **arguments)

    def insert(self, position: int, module: str, /, **arguments: Argument) -> None:
        """As `push`, at `position`, where 0 is next to the head."""
        modules, origin = self._expand(_with_arguments(module, arguments))
        with contextlib.ExitStack() as undo:
            for each in modules:
                self._apply(abi.SLUICE_PUSH, position, each, origin, NO_PLACE)
                undo.callback(self.pop, position)
            undo.pop_all()

    def configure(self, position: int, module: str, /, **arguments: Argument) -> None:
        """Replaces all the arguments of the module at `position`, which `module` must name."""
        modules, origin = self._expand(_with_arguments(module, arguments))
        absent = f"it is not at position {position}; `strconf` lists the modules"
        self._apply(abi.SLUICE_SET_ARGUMENTS, position, modules[-1], origin, absent)

    def pop(self, position: int = 0) -> None:
        """Takes out the module at `position`, once it has handed on what it holds."""
        self._call(
            abi.SLUICE_REMOVE,
            abi.Placement.pack(position=checked_position(position)),
            "pop",
            EINVAL=f"no module is at position {position}, or {_LINKED}",
            EBUSY="the module's holder has not finished with its messages; continue it, or end it",
        )

    def tap(self, position: int | None = None, *, buffer: int = 0) -> Tap:
        """Listens at `position`, or else next to the driver. `buffer` bytes of records may wait."""
        at = abi.TAP_BOTTOM if position is None else checked_position(position)
        sizes = f"{abi.TAP_BUFFER_MIN} to {abi.TAP_BUFFER_MAX} bytes"
        if buffer and not abi.TAP_BUFFER_MIN <= buffer <= abi.TAP_BUFFER_MAX:
            raise ValueError(f"the buffer cannot be {buffer}; give {sizes}")
        asked = abi.TapOpen.pack(position=at, buffer=buffer)
        too_big = f"only root may have a buffer above {abi.TAP_BUFFER_USER_MAX} bytes"
        unreadable = "the stream is not open for reading"
        return Tap(
            self._call(abi.TAP_OPEN, asked, "tap", EINVAL=NO_PLACE, EPERM=too_big, EBADF=unreadable)
        )

    def request(self, command: int, data: bytes = b"", timeout: int = 15) -> tuple[int, bytes]:
        """Sends an ioctl to the modules, with `I_STR`, and returns the answer's value and bytes."""
        if len(data) > abi.MAX_DATA:
            raise ValueError(f"a request holds {abi.MAX_DATA} bytes, not {len(data)}")
        room = array("B", data.ljust(abi.MAX_DATA, b"\0"))
        (signed,) = struct.unpack("i", struct.pack("I", command))
        fields = {"ic_cmd": signed, "ic_timout": timeout, "ic_len": len(data)}
        asked = abi.StrIoctl.pack(**fields, ic_dp=address(room))
        try:
            # Not again after a signal, since a module may have acted on it.
            value = ioctl(self.fileno(), abi.I_STR, asked, again=False)
        except OSError as error:
            causes = {
                errno.EINVAL: "no module knows it, or takes that argument",
                errno.EOVERFLOW: "the answer is longer than the data; pad that to the same length",
            }
            raise explained(error, f"request {command:#x} failed", causes) from None
        return value, room[: abi.StrIoctl.unpack(asked)["ic_len"]].tobytes()

    def _tty(self) -> int:
        if not os.isatty(fd := self.fileno()):
            cause = "this is not a terminal, or it has hung up; open a serial port or a pty"
            raise OSError(errno.ENOTTY, cause)
        return fd

    @property
    def settings(self) -> Settings:
        """A tty's speed and format."""
        return Settings.decode(_terminal.termios_of(self._tty()))

    @property
    def lines(self) -> Lines:
        """A tty's modem lines. Assigning sets those that this side drives."""
        return _terminal.lines_of(self._tty())

    @lines.setter
    def lines(self, lines: Lines) -> None:
        _terminal.set_lines(self._tty(), lines)

    def discard_input(self) -> None:
        """Throws away what has not been received."""
        self._call(abi.I_FLUSH, abi.FLUSHR, "discard the input", EINVAL=_LINKED)
        self._items.clear()

    def _failed_modules(self) -> dict[str, int]:
        """The position of each `user` whose holder has gone, by its name."""
        return {
            module.partition("=")[2]: position
            for position, module in enumerate(self.modules())
            if module.startswith("user:") and self.counters(position).get("failed")
        }

    def _blame(self, error: OSError) -> OSError | None:
        """The error with its cause, if that is a module that has failed."""
        with contextlib.suppress(OSError):
            for name in self._failed_modules() if error.errno == errno.EIO else []:
                cause = f"the holder of the module {name!r} has gone; start it again, or pop it"
                return OSError(errno.EIO, cause)
        return None

    def __iter__(self) -> Iterator[Frame]:
        """On a tty it waits in a stream descriptor, so that frames take one system call."""
        try:
            file = io.FileIO(ioctl(self.fileno(), abi.SLUICE_OPEN_STREAM))
        except OSError:
            yield from iter(self.receive, None)
            return
        self._iterated.append(file)
        items = self._items
        try:
            while True:
                try:
                    if not items and not self._take(file.fileno()):
                        return
                except BlockingIOError:
                    continue  # The discipline is being set.
                yield items.popleft()
        finally:
            self._iterated.remove(file)
            file.close()

    def _fill(self) -> bool:
        fd = self.fileno()
        if os.get_blocking(fd) and not wait({fd: select.POLLIN}, deadline=0):
            raise BlockingIOError
        return self._take(fd)

    def _take(self, fd: int) -> bool:
        room = self._room = self._room or Room()
        try:
            return room.read(fd, self._items)
        except BlockingIOError:
            raise
        except OSError as error:
            if failure := self._blame(error):
                raise failure from None
            # So ends a tty that has hung up, and a pty whose terminal has closed.
            if error.errno == errno.EIO and wait({fd: 0}, deadline=0).get(fd, 0) & select.POLLHUP:
                return False
            causes = {errno.EBADMSG: "a control part or a file is next; discard the input"}
            raise explained(error, "cannot receive a frame", causes) from None

    def _write(self, data: memoryview) -> memoryview:
        """Returns what has found no room."""
        try:
            return data[os.write(self.fileno(), data) :]
        except BlockingIOError:
            return data
        except OSError as error:
            causes = {errno.ERANGE: f"a frame holds {abi.MAX_DATA} bytes; send less at once"}
            raise self._blame(error) or explained(
                error, "cannot send", _ANY_CALL | causes
            ) from None

    def send(self, data: bytes) -> None:
        """Writes all of it. Under a framer it is one frame."""
        rest = memoryview(data).cast("B")
        while rest := self._write(rest):
            wait({self.fileno(): select.POLLOUT})

    async def send_async(self, data: bytes) -> None:
        """As `send`, for one task at a time."""
        rest, fd = memoryview(data).cast("B"), self.fileno()
        while True:
            was_blocking = os.get_blocking(fd)
            os.set_blocking(fd, False)
            try:
                rest = self._write(rest)
            finally:
                os.set_blocking(fd, was_blocking)
            if not rest:
                return
            await wait_async({fd: select.POLLOUT})

    def drain(self) -> None:
        """Waits until a tty has sent its output."""
        ioctl(self._tty(), abi.TCSBRK, 1)


def attach(port: Source, *modules: str, speed: int | None = None) -> Stream:
    """Gives a port these modules and no others, the one next to the wire first.

    As with `sluice attach`, nothing is echoed, edited or translated unless `ldterm` is among them,
    and earlier input is discarded. The stack stays until the port's last close.
    """
    with Stream.echo() as trial:
        # This shows a bad argument before anything has been changed.
        for module in modules:
            trial.push(module)
    with contextlib.ExitStack() as undo:
        stream = undo.enter_context(Stream(port))
        if _terminal.is_held(fd := stream._tty()):
            cause = (
                "the port is held; end its `sluice attach`, or share its stack with Stream(port)"
            )
            raise OSError(errno.EBUSY, cause)
        modes = old = _terminal.modes_of(fd)
        if speed is not None:
            modes = _terminal.with_speed(modes, speed)
        # Raw while the stack is incomplete, or a frame that came meanwhile would be echoed.
        _terminal.set_modes(fd, _terminal.raw(modes))
        undo.callback(_terminal.set_modes, fd, old)
        if speed is not None and abs((actual := stream.settings.speed) - speed) > speed / 50:
            cause = f"the port runs at {actual} when it is asked for {speed}; choose another speed"
            raise OSError(errno.EINVAL, cause)
        # The old ones go last, so that no byte passes a bare stream.
        replaced = len(stream.modules())
        for module in modules:
            stream.push(module)
        for _ in range(replaced):
            stream.pop(len(stream.modules()) - 1)
        stream.discard_input()
        if any(module.partition(":")[0] == "ldterm" for module in modules):
            _terminal.set_modes(fd, modes)
        undo.pop_all()
    return stream
