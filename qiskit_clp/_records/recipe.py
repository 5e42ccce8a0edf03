"""How the columns that the base estimator returns make up one PUB's values."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._design.slot_noise import NOT_INJECTED, SlotNoise
from qiskit_clp._probes.references import ReferenceTable
from qiskit_clp._pubs.observables import Measurements


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """The arrays that combining needs.

    Attributes:
        weights: The weight of each variant.
        error_sums: The sum of each variant's errors.
        trends: ``[variant, trend]``, an orthonormal basis of how calibration lets values vary.
        index: For each entry of the PUB, its flat position in ``[sweep, observable]``.
        measurements: What is measured on each variant, and how the observables follow from that.
        contrast: ``[term, variant]``, how far readout shrinks it; 1 if that is not to be undone.
        readout_errors: ``[variant, slot]``, the readout errors that are undone.
        offsets: ``[variant, slot]``, their asymmetry ``P(0|1) - P(1|0)``.
        model: The model of the variants' errors, for each term.
        variances: The variance of each variant's raw value that the weights allow for.
        noise_limit: The variance that a term's weights may make of those, if any keep to it.
        own_weights: Whether each term gets weights of its own, unless the value is the linear one.
        slot_noise: With references or injection, how the model's features fall on the slots.
        references: What its references measure, if it has any.
        probe_scatter: Once probes have revised the model, ``[variant, feature]``, the share by
            which their shot noise moves each error.
    """

    weights: np.ndarray
    error_sums: np.ndarray
    trends: np.ndarray
    index: np.ndarray
    measurements: Measurements
    contrast: np.ndarray
    readout_errors: np.ndarray
    offsets: np.ndarray
    model: ErrorModel
    variances: np.ndarray
    noise_limit: float
    own_weights: bool
    slot_noise: SlotNoise | None = None
    references: ReferenceTable | None = None
    probe_scatter: np.ndarray | None = None

    @property
    def injected_channels(self) -> np.ndarray:
        """``[variant]``, the channel that is injected, or ``NOT_INJECTED``."""
        if self.slot_noise is None:
            return np.full(len(self.weights), NOT_INJECTED)
        return self.slot_noise.channels

    @property
    def observable_index(self) -> np.ndarray:
        """The observable of each entry of the PUB. Axes of parameter values alone have length 1."""
        index, count = self.index, max(len(self.measurements.constants), 1)
        for axis in range(index.ndim if index.size else 0):
            along = np.moveaxis(index, axis, -1)
            line = along[(0,) * (index.ndim - 1)] % count
            if (line == line[0]).all():
                index = np.moveaxis(along[..., :1], -1, axis)
        return index % count

    def strongest_decay(self, extrapolator: str) -> float:
        """Return the decay on the quiet variants up to which an extrapolator holds."""
        if self.references is not None and extrapolator != "linear":
            return fitted.STRONGEST_MEASURED_DECAY
        return fitted.STRONGEST_DECAY[extrapolator]

    def reweighed(self, weights: np.ndarray, model: ErrorModel) -> Recipe:
        """Return the recipe with weights from measured errors, which the trends do not describe."""
        trends = np.zeros((len(weights), 0))
        return dataclasses.replace(
            self, weights=weights, error_sums=model.error_sums, model=model, trends=trends
        )


def usable_contrasts(errors: np.ndarray) -> np.ndarray:
    """Return ``1 - 2 * error``, or 1 for a qubit that says too little to be divided by."""
    return np.where(errors < fitted.HOPELESS_READOUT, 1 - 2 * errors, 1.0)


def term_contrast(supports: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """Return ``[term, variant]``, the product of ``[variant, slot]`` over each term's slots."""
    return np.exp(supports @ np.log(np.maximum(contrasts, 1e-9)).T)
