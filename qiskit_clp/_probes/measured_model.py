"""An error model with the errors that the probes measured."""

from __future__ import annotations

import dataclasses

import numpy as np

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
    """Return the model with the measured errors, the variants on dead sources, and the scatter."""
    ratios, spreads = np.ones((2, width * (width + 1))), np.full(width * (width + 1), np.nan)
    dead, scatter = np.zeros(len(spreads), dtype=bool), np.zeros(len(spreads))

    def enter(sources: np.ndarray, rates: MeasuredRates, assumed: np.ndarray) -> None:
        known = ~rates.dead & (assumed > 0)
        ratios[:, sources[known]] = rates.mean[known] / assumed[known]
        spreads[sources[known]] = rates.std[known] / np.maximum(rates.mean[known], 1e-300)
        dead[sources] = rates.dead
        # A posterior mean follows its estimate by the ratio of their variances.
        noise = np.nan_to_num(rates.shot_std[known])
        following = rates.std[known] / np.fmax(rates.estimate_std, rates.std + 1e-300)[known]
        shifts = following**2 * noise / np.maximum(rates.mean[known], 1e-300)
        scatter[sources[known]] = np.minimum(shifts, 1.0)

    qubits, edges = measured.qubits, np.sort(measured.edges, axis=1)
    enter(edges[:, 0] * width + edges[:, 1], measured.two_qubit, probe_table.edge_errors)
    enter(qubits * (width + 1), measured.one_qubit, probe_table.qubit_errors)
    idling = width**2 + qubits
    if len(measured.t1_rate.mean):
        t1, t2 = probe_table.idle_rates.T
        enter(idling, measured.t2_rate, t2)
        dead[idling] |= measured.t1_rate.dead
        before = np.array([t1, np.maximum(t2 - t1 / 2, 0)])
        t1, t2 = measured.t1_rate.mean, measured.t2_rate.mean
        after = np.array([t1, np.maximum(t2 - t1 / 2, 0)])
        ratios[:, idling] = np.divide(after, before, out=np.ones_like(after), where=before > 0)

    # Relaxation follows T1 and T2, and depolarizing noise is what is left of a gate's error.
    relaxing = (model.kinds == DAMPING) | (model.kinds == DEPHASING)
    relaxed = ratios[(model.kinds == DEPHASING).astype(int), width**2 + model.qubits]
    relaxation = model.values * relaxed * relaxing
    same_gate = (model.gates[:, None] == model.gates).astype(float)
    total = model.values @ same_gate * ratios[0, model.sources]
    held = relaxation @ same_gate
    rest = np.maximum(total - held, 0) * ~relaxing / np.maximum(~relaxing @ same_gate, 1)
    # A gate without a depolarizing part has all of its error in relaxation.
    whole = (held > total) | (~relaxing @ same_gate == 0)
    values = rest + relaxation * np.where(whole, total / np.maximum(held, 1e-300), 1)
    values = np.where(model.sources >= width**2, relaxation, values)
    values = np.where(model.kinds >= UNPROBED, model.values, values)
    found = np.where(model.kinds >= UNPROBED, np.nan, spreads[model.sources])
    found = np.where(np.isnan(found), model.spreads, np.minimum(found, 1.0))
    if measured.noiseless:
        values = np.zeros_like(values)
    updated = dataclasses.replace(model, values=values, spreads=found)
    # Without a qubit's T1 and T2, the errors of its gates cannot be split into channels either.
    unknown = dead[model.sources] | dead[width**2 + model.qubits]
    lost = (unknown & (model.values > 0)).any(axis=1)
    return updated, lost, scatter[model.sources] * (model.kinds < UNPROBED)
