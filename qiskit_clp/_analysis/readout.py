"""Undoing readout error, and the error that this leaves.

Readout turns a qubit's sign ``z`` into ``a z + b`` on average, with the *contrast* ``a`` and the
*offset* ``b``. They come from the calibration, or from probes where the plan has any.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._analysis.blocks import Combined, ValueBlock
from qiskit_clp._design import fitted
from qiskit_clp._probes.readout import LEAST_CONTRAST, Detectors
from qiskit_clp._pubs.observables import magnitudes, sum_terms
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.recipe import term_contrast, usable_contrasts


@dataclasses.dataclass(frozen=True, kw_only=True)
class Correction:
    """The readout of one PUB's variants.

    Attributes:
        plan: The PUB's plan.
        contrast: ``[term, variant]``, the product of the contrasts of a term's qubits.
        contrasts: ``[variant, slot]``.
        offsets: ``[variant, slot]``.
        blind: ``[variant, slot]``, whether the qubit cannot be read, and so is not corrected.
        sources: ``[variant, slot]``, a number that is equal where the errors of these are one.
        errors: ``[cause, 2, variant, slot]``, those errors, as in ``Detectors``; or no cause.
    """

    plan: PubPlan
    contrast: np.ndarray
    contrasts: np.ndarray
    offsets: np.ndarray
    blind: np.ndarray
    sources: np.ndarray
    errors: np.ndarray

    @classmethod
    def planned(cls, plan: PubPlan) -> Correction:
        """Return the correction that the calibration implies."""
        recipe = plan.recipe
        return cls(
            plan=plan,
            contrast=recipe.contrast,
            contrasts=usable_contrasts(recipe.readout_errors),
            blind=recipe.readout_errors >= fitted.HOPELESS_READOUT,
            offsets=recipe.offsets,
            sources=plan.layouts,
            errors=np.zeros((0, 2, *recipe.offsets.shape)),
        )

    def drifting(self, drift: float) -> Correction:
        """Return the correction with the errors of a calibration that is off by this share."""
        both = self.plan.recipe.readout_errors + np.array([-0.5, 0.5])[:, None, None] * self.offsets
        zeros, ones = drift * both * ~self.errors.any(axis=(0, 1))
        return dataclasses.replace(self, errors=np.array([[zeros, zeros], [ones, -ones]]))

    def measured(self, by_variant: Sequence[Detectors]) -> Correction:
        """Return the correction with what probes found, for every qubit that they could read."""
        layouts = self.plan.layouts
        causes = max(len(each.errors) for each in by_variant)
        contrasts, offsets = self.contrasts.copy(), self.offsets.copy()
        blind = self.blind.copy()
        errors, sources = np.zeros((causes, 2, *layouts.shape)), layouts.copy()
        numbers: dict[int, int] = {}
        for variant, (found, layout) in enumerate(zip(by_variant, layouts, strict=True)):
            slots = np.flatnonzero(found.contrasts[layout] >= LEAST_CONTRAST)
            blind[variant] |= found.contrasts[layout] < LEAST_CONTRAST
            blind[variant, slots] = False
            contrasts[variant, slots] = found.contrasts[layout[slots]]
            offsets[variant, slots] = found.offsets[layout[slots]]
            errors[: len(found.errors), :, variant, slots] = found.errors[..., layout[slots]]
            sources[variant] += len(found.contrasts) * numbers.setdefault(id(found), len(numbers))
        return Correction(
            plan=self.plan,
            contrast=term_contrast(self.plan.recipe.measurements.supports, contrasts),
            contrasts=contrasts,
            offsets=offsets,
            blind=blind,
            sources=sources,
            errors=errors,
        )

    def shifts(self, block: ValueBlock) -> np.ndarray | float:
        """Return what the sub-terms add to each term, before it is divided by its contrast."""
        if not len(block.owners):
            return 0.0
        factors = np.ones((len(block.owners), len(self.offsets)))
        for slot in np.flatnonzero(block.dropped.any(axis=0)):
            factors[block.dropped[:, slot]] *= -self.offsets[:, slot]
        rows = np.arange(len(block.owners))
        shape = len(block.terms), len(rows)
        owned = csr_array((np.ones(len(rows)), (block.owners, rows)), shape=shape)
        return sum_terms(owned, block.subterms * factors[:, None, :])

    def variance(self, block: ValueBlock, terms: np.ndarray, combined: Combined) -> np.ndarray:
        """Return what the errors of contrasts and offsets add to ``[observable, sweep]``.

        Variants that read the same qubit share those errors, so their effects are added first.

        Args:
            block: What was measured.
            terms: Which of the PUB's terms it has.
            combined: Its outcome.
        """
        if not self.errors.any():
            return np.zeros(combined.evs.shape)
        used, sources = np.unique(self.sources, return_inverse=True)
        sources = sources.reshape(self.sources.shape)
        total = np.zeros((len(self.errors), *combined.evs.shape, len(used)))
        for slot, effects in self._effects(block, terms, combined, combined.decay.gains):
            total += effects @ np.eye(len(used))[sources[:, slot]]
        return (total**2).sum(axis=(0, -1))

    def covariance(self, term: int, size: float) -> np.ndarray:
        """Return about the covariance that those errors give a term of this size over variants."""
        slots = self.plan.recipe.measurements.supports[term]
        sources, errors = self.sources[:, slots], self.errors[..., slots] / self.contrasts[:, slots]
        # An offset acts through a sub-term, which is taken to be of the term's own size.
        moved = size * np.sqrt((errors**2).sum(axis=(0, 1)))
        used, columns = np.unique(sources, return_inverse=True)
        effects = np.zeros((len(sources), len(used)))
        np.put_along_axis(effects, columns.reshape(sources.shape), moved, axis=1)
        return effects @ effects.T

    def blind_variance(
        self, block: ValueBlock, terms: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return ``[observable, 1]``: a term that was not read may be off by its whole size."""
        missed = (
            self.plan.recipe.measurements.supports[terms] @ self.blind.T * np.abs(weights)
        ).sum(axis=1)
        return sum_terms(magnitudes(block.coefficients), np.minimum(missed, 1)[:, None]) ** 2

    def variant_variance(
        self, block: ValueBlock, terms: np.ndarray, combined: Combined
    ) -> np.ndarray:
        """Return the same for each variant's own value."""
        each = self._effects(block, terms, combined, np.ones_like(combined.term_values))
        return sum(((effects**2).sum(axis=0) for _, effects in each), np.zeros(1))

    def _effects(
        self, block: ValueBlock, terms: np.ndarray, combined: Combined, gains: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each slot, and how far its errors move ``[cause, observable, sweep, variant]``."""
        supports = self.plan.recipe.measurements.supports[terms]
        single = block.dropped.sum(axis=1) == 1
        for slot in np.flatnonzero(supports.any(axis=0) & self.errors.any()).tolist():
            rows = np.flatnonzero(supports[:, slot])
            moved = gains[rows] * combined.term_values[rows] / self.contrasts[:, slot]
            by_contrast = sum_terms(block.coefficients[:, rows], moved)
            subterms = np.flatnonzero(single & block.dropped[:, slot])
            rows = block.owners[subterms]
            moved = gains[rows] * block.subterms[subterms] / self.contrast[terms[rows], None]
            by_offset = sum_terms(block.coefficients[:, rows], moved)
            errors = self.errors[:, :, None, None, :, slot]
            yield slot, by_contrast * errors[:, 0] + by_offset * errors[:, 1]
