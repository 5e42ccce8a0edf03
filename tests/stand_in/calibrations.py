"""Calibrations in the form that the service sends, and ways to alter them."""

import json
from datetime import datetime
from types import SimpleNamespace

import numpy as np
from qiskit_ibm_runtime.models import BackendProperties, QasmBackendConfiguration
from qiskit_ibm_runtime.utils.backend_converter import convert_to_target

_READOUT = ("readout_error", "prob_meas0_prep1", "prob_meas1_prep0")


def as_sent(record):
    """Return a backend's properties or configuration, or their dict, as fresh plain JSON data."""

    def plain(value):
        if isinstance(value, datetime):
            return value.isoformat()
        return [value.real, value.imag] if isinstance(value, complex) else value.to_dict()

    return json.loads(json.dumps(record, default=plain))


def changed(calibration, factor):
    """Return a copy with each error multiplied by ``factor(name, qubits)``.

    The name is that of a gate, or ``"measure"``.
    """
    calibration = as_sent(calibration)
    for gate in calibration["gates"]:
        for entry in gate["parameters"]:
            # An error of 1 marks a dead gate, which stays dead.
            if entry["name"] == "gate_error" and entry["value"] < 1:
                entry["value"] = min(
                    1, entry["value"] * factor(gate["gate"], tuple(gate["qubits"]))
                )
    for qubit, entries in enumerate(calibration["qubits"]):
        for entry in entries:
            if entry["name"] in _READOUT:
                entry["value"] = min(1, entry["value"] * factor("measure", (qubit,)))
    return calibration


def drifted(calibration, spread, seed=0):
    """Return a copy with a log-normal factor for each edge, qubit and readout."""
    rng, factors = np.random.default_rng(seed), {}

    def factor(name, qubits):
        site = (name == "measure", frozenset(qubits))
        return factors.setdefault(site, float(rng.lognormal(0, spread)))

    return changed(calibration, factor)


def with_cz(fake):
    """Return a fake backend's data with CZ in place of CX, as no small one has Heron's gates."""
    properties, configuration = (
        json.loads(json.dumps(as_sent(each)).replace('"cx"', '"cz"'))
        for each in (fake.properties(), fake.configuration())
    )
    target = convert_to_target(
        QasmBackendConfiguration.from_dict(configuration), BackendProperties.from_dict(properties)
    )
    return SimpleNamespace(
        name=fake.name,
        target=target,
        properties=lambda: properties,
        configuration=lambda: configuration,
    )
