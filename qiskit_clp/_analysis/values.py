"""A block of the variants' values, and of the mitigated values that are made of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_clp._analysis.extrapolation import Decay


class Combined(NamedTuple):
    """The outcome for a block, without identity parts; its arrays have the block's axes."""

    evs: np.ndarray
    stds: np.ndarray
    linear_stds: np.ndarray
    evs_layouts: np.ndarray
    stds_layouts: np.ndarray
    term_values: np.ndarray
    term_stds: np.ndarray
    decay: Decay
