# SPDX-License-Identifier: MIT
"""Iterating over what a descriptor gives in batches, blocking or with asyncio."""

import select
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Generic, Self, TypeVar

from ._system import deadline_after, wait, wait_async

Item = TypeVar("Item")


class Reader(ABC, Generic[Item]):
    def __init__(self) -> None:
        self._items: deque[Item] = deque()

    @abstractmethod
    def fileno(self) -> int: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _fill(self) -> bool:
        """Adds to the items, or raises BlockingIOError. Returns False at the end of the file."""

    def receive(self, timeout: float | None = None) -> Item | None:
        """Waits for the next one. Returns None at the end of the file, or raises TimeoutError."""
        deadline = deadline_after(timeout)
        while not self._items:
            try:
                if not self._fill():
                    return None
            except BlockingIOError:
                if not wait({self.fileno(): select.POLLIN}, deadline):
                    raise TimeoutError(f"nothing came in {timeout} seconds") from None
        return self._items.popleft()

    async def receive_async(self) -> Item | None:
        """As `receive`, for one task at a time. Cancelling it loses nothing."""
        while not self._items:
            # Even if there is more, so that a flood leaves other tasks their turn.
            await wait_async({self.fileno(): select.POLLIN})
            try:
                if not self._fill():
                    return None
            except BlockingIOError:
                pass
        return self._items.popleft()

    def __iter__(self) -> Iterator[Item]:
        return self

    def __next__(self) -> Item:
        if (item := self.receive()) is None:
            raise StopIteration
        return item

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Item:
        if (item := await self.receive_async()) is None:
            raise StopAsyncIteration
        return item

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
