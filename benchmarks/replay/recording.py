"""A recorded run of one circuit on many layouts, served as a backend and an estimator.

A recording is an ``.npz``. It has ``bits`` as ``[depth, shot, copy, qubit]``; ``layouts``,
``sx_error``, ``t1``, ``t2``, ``p0_given_1`` and ``p1_given_0`` as ``[copy, qubit]``; ``gate_error``
as ``[copy, bond]``; and ``depths``, ``couplings``, ``date`` and ``calibration_date``. An error of 1
is a dead gate.
"""

from itertools import pairwise

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import (
    BaseEstimatorV2,
    DataBin,
    EstimatorPub,
    PrimitiveJob,
    PrimitiveResult,
    PubResult,
)
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_ibm_runtime.models import BackendProperties


class RecordedBackend(BackendV2):
    """The calibration of the recorded qubits, with CZ standing for the two-qubit gate.

    Args:
        record: The arrays of a recording.
        like: A target of the same device, for its size and the durations, which are not recorded.
    """

    def __init__(self, record, like):
        super().__init__(name="recorded")
        qubits = record["layouts"].ravel().tolist()

        def by_qubit(name):
            return dict(zip(qubits, record[name].ravel().tolist(), strict=True))

        def entries(name, errors):
            seconds = float(np.median([entry.duration for entry in like[name].values()]))
            return {site: InstructionProperties(seconds, error) for site, error in errors.items()}

        t1, t2, pulse, down, up = map(
            by_qubit, ("t1", "t2", "sx_error", "p0_given_1", "p1_given_0")
        )
        bonds = [bond for layout in record["layouts"].tolist() for bond in pairwise(layout)]
        errors = dict(zip(bonds, record["gate_error"].ravel().tolist(), strict=True))
        errors |= {bond[::-1]: error for bond, error in errors.items()}
        instructions = {
            "cz": entries("cz" if "cz" in like else "ecr", errors),
            **{name: entries(name, {(q,): pulse[q] for q in qubits}) for name in ("sx", "x")},
            "rz": entries("rz", {(q,): 0.0 for q in qubits}),
            "measure": entries("measure", {(q,): (down[q] + up[q]) / 2 for q in qubits}),
        }
        every = range(like.num_qubits)
        lifetimes = [QubitProperties(t1.get(q), t2.get(q)) for q in every]
        self._target = Target(num_qubits=len(every), dt=like.dt, qubit_properties=lifetimes)
        for name, own in instructions.items():
            self._target.add_instruction(get_standard_gate_name_mapping()[name], own)

        date = f"{record['calibration_date']}T00:00:00+00:00"
        sides = {"prob_meas0_prep1": down, "prob_meas1_prep0": up}
        readout = [
            [{"date": date, "name": n, "unit": "", "value": p.get(q, 0)} for n, p in sides.items()]
            for q in every
        ]
        about = {"backend_name": self.name, "backend_version": "1", "last_update_date": date}
        self._properties = BackendProperties.from_dict(
            about | {"qubits": readout, "gates": [], "general": []}
        )

    @property
    def target(self):
        """The recorded gates."""
        return self._target

    @property
    def max_circuits(self):
        """No limit."""
        return None

    @classmethod
    def _default_options(cls):
        return Options()

    def properties(self):
        """Return both readout errors of each qubit, as IBM's backends do."""
        return self._properties

    def run(self, run_input, **options):
        """Refuse, since only :class:`RecordedEstimator` has the shots."""
        raise NotImplementedError("A recording runs no circuits.")


class RecordedEstimator(BaseEstimatorV2):
    """Answers every PUB from the same shots, whatever its precision, with true standard errors.

    Args:
        layouts: The qubits of each copy.
        bits: What they gave, as ``[shot, copy, qubit]``.
    """

    def __init__(self, layouts, bits):
        self._layouts = [set(layout) for layout in layouts.tolist()]
        spins = 1 - 2.0 * bits.reshape(len(bits), -1)
        self._spins = dict(zip(layouts.ravel().tolist(), spins.T, strict=True))
        self._shots = len(bits)

    def run(self, pubs, *, precision=None):
        """Return a finished job. Each PUB must hold whole copies, and measure only Z."""
        results = [self._answer(EstimatorPub.coerce(pub, precision)) for pub in pubs]
        job = PrimitiveJob(PrimitiveResult, results)
        job._submit()
        return job

    def _answer(self, pub):
        circuit = pub.circuit
        pairs = (step.qubits for step in circuit.data if step.name == "cz")
        active = {circuit.find_bit(qubit).index for pair in pairs for qubit in pair}
        held = [layout for layout in self._layouts if layout <= active]
        if not held or set().union(*held) != active or circuit.num_parameters:
            raise ValueError(f"Only whole copies were recorded, but a PUB has {sorted(active)}.")
        observables = pub.observables.sparse_observables_array().ravel()
        shots = np.reshape([self._each_shot(each) for each in observables], (*pub.shape, -1))
        stds = shots.std(axis=-1, ddof=1) / np.sqrt(self._shots)
        data = DataBin(evs=shots.mean(axis=-1), stds=stds, shape=pub.shape)
        return PubResult(data, {"target_precision": pub.precision, "shots": self._shots})

    def _each_shot(self, observable):
        total = np.zeros(self._shots)
        for letters, qubits, weight in observable.to_sparse_list():
            if set(letters) - {"Z"}:
                raise ValueError(f"Only Z was recorded, but a term has {letters}.")
            total += weight.real * np.prod([self._spins[qubit] for qubit in qubits], axis=0)
        return total
