"""What a set of probes measures, and what their fit finds, as plain arrays.

*Probes* are short circuits that measure the errors of qubits and edges. A *pulse* is the device's
one-qubit quarter turn, such as ``sx``. Under a twirl, a *unit* is a two-qubit gate with the pulses
that the twirl puts before it.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._design import fitted

UNREAD = -1
"""What stands in ``ProbeTable`` for the index of a run's value if no probe has that run."""


@dataclasses.dataclass(frozen=True, eq=False)
class ProbeTable:
    """All that the fit needs to know of a set of probes.

    A *site* is an edge or a qubit. A *run* is one site's sequence in one probe. A *term* is an
    index into the values of all probes, in the order of the probes and of their terms.

    A field that ends in ``_prior`` is ``[site, 3]``: the reported value (NaN if there is none),
    the value to expect if nothing has drifted, and the scale of the logarithm's drift.

    Attributes:
        sizes: The number of terms of each probe.
        qubits: The physical qubits in rising order, those of the edges included.
        contrast: ``[qubit]``, the reported ``1 - 2 * readout error``.
        qubit_terms: ``[qubit, run]``, the term of each run of pulses, the shortest run first.
        qubit_lengths: ``[qubit, run]``, the number of pulses.
        qubit_prior: For the average infidelity of one pulse.
        edges: ``[edge, 2]``, physical qubits in the order of the native gate.
        edge_terms: ``[edge, run, 3]``, the terms of Z on the first qubit, the second, and both.
        edge_lengths: ``[edge, run]``, the number of two-qubit gates, the shortest run first.
        edge_pulses: ``[edge, run]``, the number of pulses on each of the two qubits.
        edge_signs: ``[edge, run]``, the ideal value of Z on either qubit.
        edge_prior: For the average infidelity of the two-qubit gate, or under a twirl of its unit.
        idle_terms: ``[qubit, 2]``, the terms for T1 and T2; no rows if idling is not probed.
        idle_seconds: ``[qubit, 2]``, the time spent idle.
        t1_prior: For ``1 / T1``.
        t2_prior: For ``1 / T2``.
        drift: The law of the drift, as the fields of `DriftPrior`.
        flipped_waits: Whether each wait has four flips. In plans of format 2, the qubit waits in 1
            for T1, and has one flip for T2.
        edge_errors: ``[edge]``, the average infidelity that the plan's error model assumes. The
            model's features are later scaled by the measured error over this one.
        qubit_errors: ``[qubit]``, the average infidelity that it assumes of one pulse.
        idle_rates: ``[qubit, 2]``, the ``1 / T1`` and ``1 / T2`` that it assumes, in hertz.
        reported: ``[edge]``, the error as the device reports it, or NaN. That may count other
            pulses with the gate than the probes do.
    """

    sizes: np.ndarray
    qubits: np.ndarray
    contrast: np.ndarray
    qubit_terms: np.ndarray
    qubit_lengths: np.ndarray
    qubit_prior: np.ndarray
    edges: np.ndarray
    edge_terms: np.ndarray
    edge_lengths: np.ndarray
    edge_pulses: np.ndarray
    edge_signs: np.ndarray
    edge_prior: np.ndarray
    idle_terms: np.ndarray
    idle_seconds: np.ndarray
    t1_prior: np.ndarray
    t2_prior: np.ndarray
    drift: np.ndarray
    flipped_waits: np.ndarray
    edge_errors: np.ndarray
    qubit_errors: np.ndarray
    idle_rates: np.ndarray
    reported: np.ndarray


@dataclasses.dataclass(frozen=True)
class DriftPrior:
    """How the logarithm of a rate strays from its report.

    Saved plans hold the fields in this order.

    Attributes:
        freedom: The degrees of freedom of the Student's t that each site's drift follows.
        deviation: The standard deviation of that drift, in units of its scale.
        slope: The slope of the true logarithm on the reported one; below 1, a return to the mean.
        slope_width: The standard deviation of one device's slope on one day, about ``slope``.
        factor_width: The standard deviation of the logarithm of a factor that all sites share.
        scale_width: The standard deviation of the logarithm of a factor on the drift's scale.
        accuracy: The relative error of the probes themselves, however many shots they get.
    """

    freedom: float
    deviation: float
    slope: float
    slope_width: float
    factor_width: float
    scale_width: float
    accuracy: float

    @classmethod
    def as_fitted(cls) -> DriftPrior:
        """Return the prior that new plans get."""
        return cls(
            freedom=fitted.DRIFT_FREEDOM,
            deviation=fitted.DRIFT_DEVIATION,
            slope=fitted.DRIFT_SLOPE,
            slope_width=fitted.DRIFT_SLOPE_WIDTH,
            factor_width=fitted.COMMON_FACTOR_WIDTH,
            scale_width=fitted.DRIFT_SCALE_WIDTH,
            accuracy=fitted.PROBE_FIT_ERROR,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class MeasuredRates:
    """One kind of error rate, site by site.

    The arrays are ``[site]``. They hold average infidelities for gates, and hertz for idling.

    Attributes:
        reported: What the calibration says; NaN if nothing.
        estimate: What the probes alone say, which shot noise can make negative; NaN if nothing.
        estimate_std: The standard error of ``estimate``, with the probes' own inaccuracy.
        shot_std: The part of ``estimate_std`` that is shot noise.
        mean: The posterior mean, given the probes and the calibration. It is 1 for a dead gate,
            and a lower bound for a dead T1 or T2.
        std: The posterior standard deviation.
        dead: Whether the signal is gone even from the shortest run, where the report predicts
            one. The gates of a qubit that is dead or has lost its readout are dead too.
        factor: The learnt ratio of a typical site's rate to its report.
    """

    reported: np.ndarray
    estimate: np.ndarray
    estimate_std: np.ndarray
    shot_std: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    dead: np.ndarray
    factor: float


@dataclasses.dataclass(frozen=True, eq=False)
class Measured:
    """The noise that the probes found.

    Attributes:
        qubits: The physical qubits of ``one_qubit``, ``t1_rate`` and ``t2_rate``.
        edges: The pairs of ``two_qubit``, in the order of the native gate.
        one_qubit: The average infidelity of a quarter turn, such as ``sx``.
        two_qubit: The average infidelity of the native two-qubit gate.
        t1_rate: ``1 / T1`` in hertz; empty if idling was not probed.
        t2_rate: ``1 / T2`` in hertz, with an echo; empty if idling was not probed.
        noiseless: Whether the reported noise would have shown, and none did.
    """

    qubits: np.ndarray
    edges: np.ndarray
    one_qubit: MeasuredRates
    two_qubit: MeasuredRates
    t1_rate: MeasuredRates
    t2_rate: MeasuredRates
    noiseless: bool
