"""Undoing readout error, and the error that this leaves.

Readout turns a qubit's sign ``s`` into ``a s + o`` on average, with the *contrast* ``a`` and the
*offset* ``o``. They come from the calibration, or from probes where the plan has any. A Pauli
term's true value is the measured product of ``(s - o) / a`` over its qubits. Multiplied out, that
is the term itself and its *sub-terms*, which leave out some of the qubits.

A *variant* is the circuit on one layout, as it is, folded or with injected noise. A *slot* is an
active qubit of the circuit, which each layout puts on a physical qubit. A *sweep* is one set of
parameter values.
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
    """The readout correction of one PUB's variants.

    Attributes:
        plan: The PUB's plan.
        contrast: ``[term, variant]``, the product of the contrasts of a term's qubits.
        contrasts: ``[variant, slot]``, each qubit's contrast ``1 - P(0|1) - P(1|0)``; 1 where there
            is nothing to undo.
        offsets: ``[variant, slot]``, each qubit's offset ``P(0|1) - P(1|0)``.
        blind: ``[variant, slot]``, whether the qubit's readout is too poor to be undone.
        sources: ``[variant, slot]``, a number that is equal for entries which come from one
            estimate of one physical qubit, and so share their error.
        errors: ``[cause, 2, variant, slot]``, how far one standard deviation of each independent
            cause moves the contrast and the offset. It is 0, or has no causes, where no probe
            measured them.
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
        """Return the correction whose ``errors`` are those of an outdated calibration.

        ``P(1|0)`` and ``P(0|1)`` are each off by the share ``drift``, as two independent causes.
        Qubits whose readout was measured get no error here. The result serves only to estimate the
        bias in ``stds_total``.
        """
        both = self.plan.recipe.readout_errors + np.array([-0.5, 0.5])[:, None, None] * self.offsets
        zeros, ones = drift * both * ~self.errors.any(axis=(0, 1))
        return dataclasses.replace(self, errors=np.array([[zeros, zeros], [ones, -ones]]))

    def measured(self, by_variant: Sequence[Detectors]) -> Correction:
        """Return the correction with what probes found, for every qubit that they could read.

        Args:
            by_variant: The measured readout for each variant. Variants that are given the same
                object share its errors.
        """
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
        """Return ``[term, sweep, variant]``, what the sub-terms add to each raw term of a block.

        A sub-term counts with the product of ``-offset`` over the qubits that it leaves out. The
        sum is still to be divided by the term's contrast. Without sub-terms, the result is 0.
        """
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
        """Return ``[observable, sweep]``, the variance that ``errors`` give the mitigated values.

        Variants that read the same qubit share those errors, so their effects are added first.

        Args:
            block: The raw values.
            terms: The indices of the block's terms among the PUB's.
            combined: The block's mitigated values.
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
        """Return ``[variant, variant]``, about the covariance that ``errors`` give one term.

        Args:
            term: The term's index among the PUB's.
            size: The magnitude of its ideal value.
        """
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
        """Return ``[observable, 1]``, the squared bias from qubits that cannot be read.

        A term may be off by the magnitude of each weight that it puts on such a qubit, up to 1.

        Args:
            block: Gives the terms' coefficients.
            terms: The indices of the block's terms among the PUB's.
            weights: ``[term, variant]``, their weights.
        """
        missed = (
            self.plan.recipe.measurements.supports[terms] @ self.blind.T * np.abs(weights)
        ).sum(axis=1)
        return sum_terms(magnitudes(block.coefficients), np.minimum(missed, 1)[:, None]) ** 2

    def variant_variance(
        self, block: ValueBlock, terms: np.ndarray, combined: Combined
    ) -> np.ndarray:
        """Return the variance that ``errors`` give each variant's own readout-corrected value.

        The result is ``[observable, sweep, variant]``, or a single 0 if there are no errors. The
        arguments are as for :meth:`variance`.
        """
        each = self._effects(block, terms, combined, np.ones_like(combined.term_values))
        return sum(((effects**2).sum(axis=0) for _, effects in each), np.zeros(1))

    def _effects(
        self, block: ValueBlock, terms: np.ndarray, combined: Combined, gains: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each observed slot, and how far the errors of its readout move the observables.

        The shifts are ``[cause, observable, sweep, variant]``, to first order and up to a common
        sign. ``gains`` is ``[term, sweep, variant]``, the derivative of each term's result by its
        readout-corrected value. The other arguments are as for :meth:`variance`.
        """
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
