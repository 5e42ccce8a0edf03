"""Comparing numbers so that rounding, which differs between machines, never decides.

A layout and its mirror image often have the same error. Their sums are taken in different orders,
and so differ in the last bits. Every choice among candidates therefore drops those bits first, and
gives a tie to the earlier candidate.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

_BITS = 20


def coarse(values: ArrayLike) -> np.ndarray:
    """Round to about six digits."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissas, _BITS)), exponents - _BITS)


def ranking(values: ArrayLike) -> np.ndarray:
    """Return the indices in rising order of the values."""
    return np.argsort(coarse(values), kind="stable")


def lowest(values: ArrayLike) -> int:
    """Return the index of the least value."""
    return int(coarse(values).argmin())
