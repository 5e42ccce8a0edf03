"""How the columns that the base estimator returns make up one PUB's values.

A *column* is a sum of Pauli terms that is measured on each variant. A *variant* is the circuit on
one layout, as it is, folded or with injected noise. A *slot* is an active qubit of the circuit,
which each layout puts on a physical qubit. A *sweep* is one set of parameter values. Equations are
numbered as in ``docs/explanation/method.rst``.
"""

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
    """The arrays that turn one PUB's base results into its mitigated values.

    The features of ``model``, the :math:`x_{vf}` of equation (2), depend on the stage:

    * In a plan, saved or not, they are the calibration's: the errors of each site's gates and
      waits. They leave out injected noise, which is in ``slot_noise``. Probes rescale their values,
      and keep their meaning. A plan of an early format may have the error sum as its one feature.
    * If ``slot_noise`` is set, ``_analysis.revision.revise`` returns a copy of the recipe in which
      they are replaced by each slot's two channels, phase flips and bit flips, as the features
      ``2 * slot + channel``. Those include injected noise, and ``model.injected`` is set only in
      such a model. The terms are fitted with this copy.

    Attributes:
        weights: ``[variant]``, the shared weights of the linear value, which sum to 1.
        error_sums: ``[variant]``, the sum :math:`Q_v` of each variant's errors, with any injected
            noise.
        trends: ``[variant, trend]``, an orthonormal basis of the ways in which the calibration lets
            a value vary over the variants. It serves only a warning of drift, and has no columns if
            that cannot be tested.
        index: In the PUB's shape, each entry's flat position in ``[sweep, observable]``.
        measurements: What is measured on each variant, and how the observables follow from that.
        contrast: ``[term, variant]``, the factor by which the calibration's readout errors shrink
            each Pauli term; 1 if they are not to be undone.
        readout_errors: ``[variant, slot]``, the calibration's readout errors that are to be undone.
        offsets: ``[variant, slot]``, their asymmetry ``P(0|1) - P(1|0)``.
        model: The variants' features and the terms' sensitivities, which give the decays of
            equation (2) and the covariance of equation (3).
        variances: ``[variant]``, the shot variance that the plan expects of a term's raw value.
            With readout error and decay undone, it is :math:`c_v / s_v` of equation (4).
        noise_limit: The most shot variance that a term's own weights should give its mitigated
            value. It gives way if no weights keep to it.
        own_weights: Whether each term gets weights of its own, unless the extrapolator is linear.
        slot_noise: With references or injection, how the calibration's features fall on each slot's
            two channels, and what is injected there.
        references: What the PUB's references measure, if it has any.
        dead_gate_losses: ``[term, variant]``, the share of each term that gates which the probes
            found dead may take. It is ``None`` without such a measurement, and is never stored.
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
    dead_gate_losses: np.ndarray | None = None

    @property
    def injected_channels(self) -> np.ndarray:
        """``[variant]``, the index of the channel that is injected, or ``NOT_INJECTED``."""
        if self.slot_noise is None:
            return np.full(len(self.weights), NOT_INJECTED)
        return self.slot_noise.channels

    @property
    def observable_index(self) -> np.ndarray:
        """The index of the observable of each entry of the PUB.

        The array broadcasts against the PUB's shape. An axis along which only the parameter values
        vary has length 1.
        """
        index, count = self.index, max(len(self.measurements.constants), 1)
        for axis in range(index.ndim if index.size else 0):
            along = np.moveaxis(index, axis, -1)
            line = along[(0,) * (index.ndim - 1)] % count
            if (line == line[0]).all():
                index = np.moveaxis(along[..., :1], -1, axis)
        return index % count

    def strongest_decay(self, extrapolator: str) -> float:
        """Return the largest decay that an extrapolator can be trusted to undo.

        The decay is the exponent :math:`z_v` on the quiet variants. Beyond it, a warning is due.
        """
        if self.references is not None and extrapolator != "linear":
            return fitted.STRONGEST_MEASURED_DECAY
        return fitted.STRONGEST_DECAY[extrapolator]

    def reweighed(self, weights: np.ndarray, model: ErrorModel) -> Recipe:
        """Return the recipe with new shared weights and a new model, and that model's error sums.

        The trends are dropped, because they describe the calibration and not measured errors.
        """
        trends = np.zeros((len(weights), 0))
        return dataclasses.replace(
            self, weights=weights, error_sums=model.error_sums, model=model, trends=trends
        )


def usable_contrasts(errors: np.ndarray) -> np.ndarray:
    """Return the readout contrast ``1 - 2 * error`` for each of an array of readout errors.

    A qubit whose error reaches ``fitted.HOPELESS_READOUT`` gets 1, and so no correction, because
    its contrast is too small to divide by.
    """
    return np.where(errors < fitted.HOPELESS_READOUT, 1 - 2 * errors, 1.0)


def term_contrast(supports: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """Return ``[term, variant]``, the product of the readout contrasts of each term's qubits.

    Args:
        supports: ``[term, slot]``, whether the term acts on the slot.
        contrasts: ``[variant, slot]``, each qubit's contrast.
    """
    return np.exp(supports @ np.log(np.maximum(contrasts, 1e-9)).T)
