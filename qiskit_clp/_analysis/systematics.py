"""An estimate of the bias that is left in a mitigated value.

The model of the variants predicts that bias, but only up to how strongly an observable feels noise.
The run shows that twice: in the size of the correction, and in how far the variants scatter about a
smooth curve beyond their shot noise. The estimate takes the first, or the mean of the two squares
if that is larger, and adds a share of what the exponential makes of the higher orders.

Damping shifts a term and may so hide its decay. The correction is then small, while the share of
the damping that folds leave is not. That share is therefore a floor.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from qiskit_clp._analysis.combination import Block, Combined
from qiskit_clp._analysis.extrapolation import exponential
from qiskit_clp._design import fitted
from qiskit_clp._design.weights import sides_of
from qiskit_clp._planning.recipe import Recipe, magnitudes, sum_terms

_FEWEST_VARIANTS = 8
"""With fewer, their scatter says too little."""


class Systematics:
    """The systematic error of one PUB's values.

    ``scatter`` is ``[variant, feature]``, how far the probes' shot noise moves each error from one
    run to the next, as a share.
    """

    def __init__(
        self, recipe: Recipe, *, extrapolator: str, signed: bool, scatter: np.ndarray | None
    ) -> None:
        self._recipe, self._extrapolator, self._signed = recipe, extrapolator, signed
        weights, model = recipe.weights, recipe.model
        self._quiet = sides_of(weights)[:, 0]
        self._share, self._per_scatter, self._floor = fitted.USUAL_SHARE_LEFT, 0.0, 0.0
        self._probe_share = 0.0
        level = float(recipe.error_sums @ self._quiet)
        if model is None or not level or len(weights) == 1:
            return
        self._floor = float(np.linalg.norm(weights @ model.misfolded)) / model.sizes.pessimism
        kernel = model.kernel()
        bias = abs(weights @ kernel @ weights)
        decay = model.sizes.mean * model.sizes.felt_share * level
        self._share = bias**0.5 / decay
        if scatter is not None:
            moved = dataclasses.replace(model, spreads=scatter, mixes=0 * model.mixes).drift
            self._probe_share = float(np.linalg.norm(weights @ moved)) / decay
        if np.count_nonzero(weights) >= _FEWEST_VARIANTS:
            roots = np.sqrt(np.abs(weights))
            curve = np.vander(recipe.error_sums / level, 3) * roots[:, None]
            self._residual = (np.eye(len(weights)) - curve @ np.linalg.pinv(curve)) * roots
            scatter = np.einsum("ij,ij", self._residual @ kernel, self._residual)
            self._per_scatter = bias / scatter if scatter > 1e-9 * bias else 0.0

    def probe_variance(self, block: Block, combined: Combined) -> np.ndarray:
        """Return the part of that bias which is the probes' shot noise, and so belongs in stds."""
        values = combined.term_values
        undone = (combined.decay.factors * values).sum(axis=-1) - values @ self._quiet
        return self._probe_share**2 * _squared(block, undone)

    def variance(self, block: Block, terms: np.ndarray, combined: Combined) -> np.ndarray:
        """Return the squared bias to expect of ``[observable, sweep]``."""
        recipe, values = self._recipe, combined.term_values
        if not (recipe.weights < 0).any():
            # Nothing was extrapolated, so all the decay that the calibration implies is left.
            felt = (
                fitted.MEAN_EFFECT * recipe.cone_shares[terms] * (recipe.error_sums @ self._quiet)
            )
            lost = np.abs(values @ recipe.weights) * np.expm1(np.minimum(felt, 3))[:, None]
            return sum_terms(magnitudes(block.coefficients), lost) ** 2

        squared = functools.partial(_squared, block)
        mitigated = (combined.decay.factors * values).sum(axis=-1)
        variance = self._share**2 * squared(mitigated - values @ self._quiet)
        if self._per_scatter:
            seen = ((combined.evs_layouts @ self._residual.T) ** 2).sum(axis=-1)
            noise = combined.stds_layouts**2 @ (self._residual**2).sum(axis=0)
            # An error that all variants share leaves no scatter, so little of it proves nothing.
            variance = np.maximum(variance, (variance + self._per_scatter * (seen - noise)) / 2)
        floor = self._floor**2 * sum_terms(block.squares, np.ones(mitigated.shape))
        variance = np.maximum(variance, floor)
        curved, share = mitigated, fitted.HIGHER_ORDER_SHARE
        if self._extrapolator == "linear" and not self._signed:
            decay = exponential(
                values, combined.term_stds, recipe.weights, recipe.error_sums, cautious=True
            )
            curved, share = (decay.factors * values).sum(axis=-1), 1.0
        higher = share**2 * squared(curved - values @ recipe.weights)
        return fitted.SYSTEMATIC_SCALE**2 * variance + higher


def _squared(block: Block, per_term: np.ndarray) -> np.ndarray:
    """Terms are off partly together and partly each on its own."""
    together = sum_terms(block.coefficients, per_term) ** 2
    return (together + sum_terms(block.squares, per_term**2)) / 2
