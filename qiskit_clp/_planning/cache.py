"""A cache under a bound on memory."""

from __future__ import annotations

import random
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Cache(Generic[T]):
    """Keeps values up to a total size, and always keeps the newest value, however large.

    It drops values at random. If it dropped the oldest, a loop over slightly more values than it
    can hold would miss every time.

    Args:
        limit: The most bytes to hold.
        size_of: Estimates a value's size in bytes.
    """

    def __init__(self, limit: float, size_of: Callable[[T], float]) -> None:
        self._limit, self._size_of = limit, size_of
        self._values: dict[Hashable, tuple[T, float]] = {}
        self._size = 0.0
        self._rng = random.Random(0)

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the value for ``key``, which ``make`` gives if it is not kept."""
        if (kept := self._values.get(key)) is not None:
            return kept[0]
        value = make()
        size = self._size_of(value)
        self._drop_until(self._limit - size, keep=0)
        self._values[key] = value, size
        self._size += size
        return value

    def trim(self, shrink: Callable[[T], None]) -> None:
        """Measure the values again, for they may have grown, and get back within the bound.

        Args:
            shrink: Frees the part of a value that is least worth its memory. It is tried on the
                values, oldest first, before any is dropped.
        """
        # Keys are slow to hash, so only those of values that have changed are looked up.
        for key, (value, before) in self._values.items():
            if (after := self._size_of(value)) != before:
                self._values[key] = value, after
                self._size += after - before
        if self._size <= self._limit:
            return
        for key, (value, before) in list(self._values.items())[:-1]:
            if self._size <= self._limit:
                return
            shrink(value)
            self._values[key] = value, (after := self._size_of(value))
            self._size += after - before
        self._drop_until(self._limit, keep=1)

    def _drop_until(self, size: float, keep: int) -> None:
        """Drop values until the rest have at most ``size`` bytes, but never the newest ``keep``."""
        while len(self._values) > keep and self._size > size:
            keys = list(self._values)[: len(self._values) - keep]
            self._size -= self._values.pop(self._rng.choice(keys))[1]
