"""Combining a block of the variants' values into mitigated values with error bars."""

from __future__ import annotations

import numpy as np

from qiskit_clp._analysis.blocks import Combined, ValueBlock
from qiskit_clp._analysis.extrapolation import exponential, linear
from qiskit_clp._analysis.term_fits import TermFits
from qiskit_clp._pubs.observables import sum_terms


def combine(
    block: ValueBlock,
    fits: TermFits,
    *,
    weights: np.ndarray,
    contrast: np.ndarray,
    shifts: np.ndarray | float,
    same_shots: np.ndarray,
    extrapolator: str,
) -> Combined:
    """Return each whole's weighted sum, plus what its terms' own fits and readout add to that.

    Where terms have weights of their own, a whole takes their mean in place of ``weights``.
    """
    rescale = 1 / contrast[:, None, :]
    values, errors = (block.terms + shifts) * rescale, block.term_stds * rescale
    own, cancelled_decays = fits.weights[:, None], fits.cancelled_decays[:, None]
    if extrapolator == "linear":
        decay = linear(values, own)
    elif not fits.own:
        decay = exponential(values, errors, own, cancelled_decays, cautious=extrapolator == "auto")
    else:
        growth = np.exp(fits.decay.rates[..., None] * cancelled_decays)
        decay = fits.decay._replace(gains=own * growth * fits.decay.gains)
        norms = sum_terms(block.squares, np.ones((len(own), 1, 1)))
        weights = sum_terms(block.squares, own) / np.where(norms, norms, 1)
    unexplained = block.observables - sum_terms(block.coefficients, block.terms)
    of_terms = sum_terms(block.coefficients, decay.values)
    return Combined(
        evs=(unexplained * weights).sum(axis=-1) + of_terms,
        stds=np.sqrt(block.variance(weights, decay.gains * rescale, same_shots).sum(axis=-1)),
        linear_stds=np.sqrt(block.variance(weights, own * rescale, same_shots).sum(axis=-1)),
        evs_layouts=block.observables + sum_terms(block.coefficients, values - block.terms),
        stds_layouts=np.sqrt(block.variance(1.0, rescale, same_shots)),
        term_values=values,
        term_stds=errors,
        decay=decay,
    )


def variance_of(block: ValueBlock, combined: Combined, errors: np.ndarray) -> np.ndarray:
    """Turn the errors of ``[term, sweep]`` into the variance of ``[observable, sweep]``.

    Terms are off half together, each by a share of its value, and half each on its own.
    """
    signs = np.sign(combined.decay.values)
    together = sum_terms(block.coefficients, np.where(signs, signs, 1) * errors) ** 2
    return (together + sum_terms(block.squares, errors**2)) / 2
