# SPDX-License-Identifier: MIT
"""Many frames in one system call."""

from array import array
from collections import deque

from . import abi
from ._message import Frame
from ._system import address, ioctl

_INFO = abi.FrameInfo.struct
_BYTE = array("B", [0])


class Room:
    """Room for the longest frame, and for as many as one call can take."""

    def __init__(self) -> None:
        data, infos = _BYTE * abi.FRAME_MAX, _BYTE * (abi.MAX_FRAMES * _INFO.size)
        self._data, self._infos = memoryview(data), memoryview(infos)
        self._asked = abi.ReadFrames.pack(
            buffer=address(data), frames=address(infos), size=len(data), count=abi.MAX_FRAMES
        )

    def read(self, fd: int, frames: deque[Frame]) -> bool:
        """Adds to `frames`. Returns False at the end of the file."""
        taken, start = ioctl(fd, abi.SLUICE_READ_FRAMES, self._asked), 0
        # On a slow line they come one at a time.
        infos = (
            [_INFO.unpack_from(self._infos)]
            if taken == 1
            else _INFO.iter_unpack(self._infos[: taken * _INFO.size])
        )
        for time, length, _ in infos:
            frame = Frame(self._data[start : start + length])
            frame.time_ns = time
            frames.append(frame)
            start += length
        return taken > 0
