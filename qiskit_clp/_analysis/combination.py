"""Combining a block of the variants' values into mitigated observables with error bars.

A *variant* is the circuit on one layout, as it is, folded or with injected noise. A *sweep* is one
set of parameter values. Each observable is measured twice over: as a *whole*, whose error bar knows
how its Pauli terms are correlated, and term by term, for the corrections of decay and readout.
"""

from __future__ import annotations

import numpy as np

from qiskit_clp._analysis.blocks import Combined, ValueBlock
from qiskit_clp._analysis.extrapolation import exponential, linear
from qiskit_clp._analysis.term_fits import TermFits
from qiskit_clp._pubs.observables import mean_over_terms, sum_terms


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
    """Return the mitigated observables of a block, without their identity parts.

    An observable is the sum of its mitigated terms, plus the weighted sum over the variants of what
    the whole differs from its raw terms. That difference vanishes if both come from the same shots.

    Args:
        block: The raw values of some observables and of their terms.
        fits: The fits of the block's terms in its sweeps. With shared weights, the values and their
            gains are worked out here, from the fits' weights and cancelled decays.
        weights: ``[variant]``, the shared weights. Where terms have weights of their own, a whole
            takes the mean of those instead, by the terms' squared coefficients.
        contrast: ``[term, variant]``, the factor by which readout error shrinks each term.
        shifts: ``[term, sweep, variant]``, what asymmetric readout requires to be added to each raw
            term before it is divided by its contrast; or 0.
        same_shots: ``[observable]``, whether the whole was made from the same shots as its terms.
        extrapolator: ``"auto"``, ``"exponential"`` or ``"linear"``.
    """
    rescale = 1 / contrast[:, None, :]
    values, errors = (block.terms + shifts) * rescale, block.term_stds * rescale
    term_weights, cancelled_decays = fits.weights[:, None], fits.cancelled_decays[:, None]
    if extrapolator == "linear":
        decay = linear(values, term_weights)
    elif not fits.own:
        decay = exponential(
            values, errors, term_weights, cancelled_decays, cautious=extrapolator == "auto"
        )
    else:
        # The fits store their gains without the weights and the exponential, to save memory.
        growth = np.exp(fits.decay.rates[..., None] * cancelled_decays)
        decay = fits.decay._replace(gains=term_weights * growth * fits.decay.gains)
        weights = mean_over_terms(block.coefficients, term_weights)
    unexplained = block.observables - sum_terms(block.coefficients, block.terms)
    of_terms = sum_terms(block.coefficients, decay.values)
    return Combined(
        evs=(unexplained * weights).sum(axis=-1) + of_terms,
        stds=np.sqrt(block.variance(weights, decay.gains * rescale, same_shots).sum(axis=-1)),
        linear_stds=np.sqrt(
            block.variance(weights, term_weights * rescale, same_shots).sum(axis=-1)
        ),
        evs_layouts=block.observables + sum_terms(block.coefficients, values - block.terms),
        stds_layouts=np.sqrt(block.variance(1.0, rescale, same_shots)),
        term_values=values,
        term_stds=errors,
        decay=decay,
    )


def variance_of(block: ValueBlock, combined: Combined, errors: np.ndarray) -> np.ndarray:
    """Return ``[observable, sweep]``, the variance that errors of its terms give an observable.

    The correlations of these errors are not known. The result is the mean of two cases: that all
    terms are off together, each in the direction of its own sign, and that they are independent.

    Args:
        block: Gives the terms' coefficients.
        combined: Gives the signs of the mitigated terms.
        errors: ``[term, sweep]``, the size of each term's error, such as its bias.
    """
    signs = np.sign(combined.decay.values)
    together = sum_terms(block.coefficients, np.where(signs, signs, 1) * errors) ** 2
    return (together + sum_terms(block.squares, errors**2)) / 2
