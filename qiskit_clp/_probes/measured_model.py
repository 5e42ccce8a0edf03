"""An error model with the errors that the probes measured.

The probes replace the calibration's features x in equation (2) of docs/explanation/method.rst, and
narrow their drift in the covariance K of equation (3). A *variant* is the circuit on one layout,
and a *feature* is the error that one of its qubits or pairs collects in one channel. A feature's
*source* is the physical edge, qubit's gates or qubit's idling that causes it, numbered as in
``ErrorModel.sources``.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._design.error_model import (
    DAMPING,
    DEPHASING,
    UNPROBED,
    ErrorModel,
)
from qiskit_clp._probes.table import Measured, MeasuredRates, ProbeTable


def remeasured(
    model: ErrorModel, probe_table: ProbeTable, measured: Measured, width: int
) -> tuple[ErrorModel, np.ndarray, np.ndarray]:
    """Scale each feature by its source's measured error over the one that the plan assumed.

    Args:
        model: The model that the plan made from the calibration.
        probe_table: Gives the errors that this model assumes of each probed qubit and edge.
        measured: The fit of the probes.
        width: The number of the device's qubits, on which the numbers of sources depend.

    Returns:
        The model with the measured features, their relative uncertainties and ``probe_noise``;
        ``[variant]``, whether the variant has a feature on a dead source, be it a gate or a qubit
        that decays too fast to measure; and ``[term, variant]``, the share of each term that dead
        gates may take. That is its largest sensitivity to one of them, up to 1.
    """
    # All four arrays are by source. The two rows of the ratios differ only for idling, where they
    # come to hold those of 1 / T1 and of the rate of pure dephasing.
    ratios, spreads = np.ones((2, width * (width + 1))), np.full(width * (width + 1), np.nan)
    dead, scatter = np.zeros(len(spreads), dtype=bool), np.zeros(len(spreads))

    def record(sources: np.ndarray, rates: MeasuredRates, assumed: np.ndarray) -> None:
        """Record the measured ``rates`` of some sources, whose ``assumed`` rates the model has."""
        known = ~rates.dead & (assumed > 0)
        ratios[:, sources[known]] = rates.mean[known] / assumed[known]
        spreads[sources[known]] = rates.std[known] / np.maximum(rates.mean[known], 1e-300)
        dead[sources] = rates.dead
        # A posterior mean follows its estimate by the ratio of their variances.
        noise = np.nan_to_num(rates.shot_std[known])
        std_ratio = rates.std[known] / np.fmax(rates.estimate_std, rates.std + 1e-300)[known]
        shifts = std_ratio**2 * noise / np.maximum(rates.mean[known], 1e-300)
        scatter[sources[known]] = np.minimum(shifts, 1.0)

    qubits, edges = measured.qubits, np.sort(measured.edges, axis=1)
    record(edges[:, 0] * width + edges[:, 1], measured.two_qubit, probe_table.edge_errors)
    record(qubits * (width + 1), measured.one_qubit, probe_table.qubit_errors)
    idling = width**2 + qubits
    if len(measured.t1_rate.mean):
        t1, t2 = probe_table.idle_rates.T
        record(idling, measured.t2_rate, t2)
        dead[idling] |= measured.t1_rate.dead
        before = np.array([t1, np.maximum(t2 - t1 / 2, 0)])
        t1, t2 = measured.t1_rate.mean, measured.t2_rate.mean
        after = np.array([t1, np.maximum(t2 - t1 / 2, 0)])
        ratios[:, idling] = np.divide(after, before, out=np.ones_like(after), where=before > 0)

    # Relaxation follows T1 and T2, and depolarizing noise is what is left of a gate's error.
    relaxing = (model.kinds == DAMPING) | (model.kinds == DEPHASING)
    relaxation_ratios = ratios[(model.kinds == DEPHASING).astype(int), width**2 + model.qubits]
    relaxation = model.values * relaxation_ratios * relaxing
    same_gate = (model.gates[:, None] == model.gates).astype(float)
    total = model.values @ same_gate * ratios[0, model.sources]
    gate_relaxation = relaxation @ same_gate
    depolarizing = (
        np.maximum(total - gate_relaxation, 0) * ~relaxing / np.maximum(~relaxing @ same_gate, 1)
    )
    # A gate without a depolarizing part has all of its error in relaxation.
    only_relaxation = (gate_relaxation > total) | (~relaxing @ same_gate == 0)
    values = depolarizing + relaxation * np.where(
        only_relaxation, total / np.maximum(gate_relaxation, 1e-300), 1
    )
    values = np.where(model.sources >= width**2, relaxation, values)
    values = np.where(model.kinds >= UNPROBED, model.values, values)
    found = np.where(model.kinds >= UNPROBED, np.nan, spreads[model.sources])
    found = np.where(np.isnan(found), model.spreads, np.minimum(found, 1.0))
    if measured.noiseless:
        values = np.zeros_like(values)
    shifts = values * scatter[model.sources] * (model.kinds < UNPROBED)
    places = model.sources.ravel(), np.arange(values.size)
    noise = csr_array((shifts.ravel(), places), shape=(len(scatter), values.size))
    updated = dataclasses.replace(model, values=values, spreads=found, probe_noise=noise)
    # Without a qubit's T1 and T2, the errors of its gates cannot be split into channels either.
    unknown = dead[model.sources] | dead[width**2 + model.qubits]
    lost = (unknown & (model.values > 0)).any(axis=1)
    on_dead_gate = dead[model.sources] & (model.sources < width**2) & (model.values > 0)
    losses = [model.sensitivities[:, each].max(axis=1, initial=0) for each in on_dead_gate]
    return updated, lost, np.minimum(np.transpose(losses), 1)
