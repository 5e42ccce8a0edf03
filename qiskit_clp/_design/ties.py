"""Comparing numbers so that rounding, which differs between machines, never decides.

A layout and its mirror image often have the same error. Their sums are taken in different orders,
and so differ in the last bits. Every choice among candidates therefore drops those bits first, and
gives a tie to the earlier candidate.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

_BITS = 20
"""The bits of the mantissa that a comparison keeps, which are about six decimal digits."""


def coarse(values: ArrayLike) -> np.ndarray:
    """Round to about six significant digits."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissas, _BITS)), exponents - _BITS)


def ranking(values: ArrayLike) -> np.ndarray:
    """Return the indices that sort the rounded values in rising order. Ties keep their order."""
    return np.argsort(coarse(values), kind="stable")


def lowest(values: ArrayLike) -> int:
    """Return the index of the least rounded value, or the first such index in a tie."""
    return int(coarse(values).argmin())
