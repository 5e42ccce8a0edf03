"""A cache under a bound on memory."""

from __future__ import annotations

import random
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Cache(Generic[T]):
    """Keeps values up to a total size, and always the newest.

    It drops values at random. Dropping the oldest would make a sweep that is just too large miss
    every time round.

    Args:
        limit: The most bytes to hold.
        size_of: An estimate of a value's bytes.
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
        while self._values and self._size + size > self._limit:
            self._size -= self._values.pop(self._rng.choice(list(self._values)))[1]
        self._values[key] = value, size
        self._size += size
        return value
