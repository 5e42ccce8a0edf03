"""An experiment: what is submitted as one base PUB."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BindingsArray, EstimatorPub, ObservablesArray, SamplerPub
from qiskit.quantum_info import SparseObservable

from qiskit_clp._base.sampler import SAMPLER_KEY, Sampled
from qiskit_clp._circuits.packing import Packed
from qiskit_clp._circuits.twirling import parameter_names
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._pubs.observables import Column

LAYOUT_KEY = "clp_layout"
"""The key under which the metadata of an experiment's circuit names its qubits."""
DIGEST_KEY = "clp_digest"
"""The key of a hash of its gates, observables and values, for PUBs may share their layouts."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    """One circuit with its shots.

    Attributes:
        circuit: The circuit, as wide as the device.
        precision: The precision of its PUB, or ``None`` to leave that to the base estimator.
        variants: The variants that it holds, as indices into its PUB's; none for a probe
            or a reference.
        referenced: If it is a reference, the variants whose circuit it has.
        repeats: How often it is run, along a leading axis of its PUB. That gives it more shots
            where a job has only one precision.
        settings: How many times each run takes the shots of that precision.
        shot_seconds: The device's time for one shot, if that is known.
        angles: If we twirl it, ``[repeat, sweep, group, parameter]``, the values of all the
            circuit's parameters in their order. Each repeat is then a frame. A probe's have no
            sweeps or groups, and a reference's have a sweep for each of its settings.
        twirl: If we twirl it and its frames are not yet drawn, what gives their angles.
    """

    circuit: QuantumCircuit
    precision: float | None
    variants: tuple[int, ...] = ()
    referenced: tuple[int, ...] = ()
    repeats: int = 1
    settings: int = 1
    shot_seconds: float | None = None
    angles: np.ndarray | None = None
    twirl: Packed | None = None

    @property
    def twirled(self) -> bool:
        """Whether we twirl it, so that its repeats are frames and come in whole blocks."""
        return self.twirl is not None or self.angles is not None

    @property
    def run_shots(self) -> int:
        """The shots of one setting in one repeat; 0 if it is exact, or the base estimator says."""
        # As the estimators write it: precision**-2 can round to the other side of a whole number.
        return math.ceil(1.0 / self.precision**2) if self.precision else 0

    def with_shots(self, run_shots: int, repeats: int) -> Experiment:
        """Return the experiment with the precision at which an estimator takes ``run_shots``."""
        # A trace fewer, so that no rounding error can add a shot, and with it a twirl.
        precision = (run_shots * (1 - 1e-14)) ** -0.5
        return dataclasses.replace(self, precision=precision, repeats=repeats)

    @property
    def shots(self) -> int | None:
        """All its shots, if the precision says."""
        return self.run_shots * self.settings * self.repeats if self.precision else None

    @property
    def pooled_precision(self) -> float | None:
        """The precision of the mean over its repeats."""
        return self.precision and self.precision / math.sqrt(self.repeats)

    def bindings(self, parameters: tuple[str, ...], values: np.ndarray) -> BindingsArray:
        """Return the bindings of all its repeats, given ``[..., parameter]``."""
        if self.angles is not None:
            parameters = parameter_names(self.circuit, parameters)
            values = self.angles.reshape(self.repeats, *(values.shape[:-1] or (1,)), -1)
        elif self.repeats > 1:
            outer = values.shape[:-1] or (1,)
            values = np.broadcast_to(values, (self.repeats, *outer, len(parameters))).copy()
        return BindingsArray({parameters: values} if parameters else {}, values.shape[:-1])

    @property
    def for_sampler(self) -> bool:
        """Whether it was planned for a sampler."""
        return SAMPLER_KEY in self.circuit.metadata

    def sampled(
        self,
        layouts: np.ndarray,
        columns: Sequence[Sequence[Column]],
        bases: Sequence[Sequence[Pauli]],
        sweeps: int,
    ) -> Sampled:
        """Return it as a sampler runs it. The arguments are as for ``Sampled``."""
        digest = self.circuit.metadata[DIGEST_KEY]
        return Sampled(self.circuit, layouts, columns, bases, (self.repeats, sweeps), digest)

    def sampler_pub(
        self, sampled: Sampled, parameters: tuple[str, ...], values: np.ndarray
    ) -> SamplerPub:
        """Return its PUB for a sampler, given the user's ``[sweep, group, parameter]``."""
        if self.angles is not None:
            parameters = parameter_names(self.circuit, parameters)
            values = self.angles.reshape(self.repeats, *values.shape[:2], -1)
        values = np.broadcast_to(values, (self.repeats, *values.shape[-3:]))
        return sampled.pub(parameters, values, self.run_shots)

    def pub(self, observables: np.ndarray, bindings: BindingsArray) -> EstimatorPub:
        """Return its PUB, given an array of ``SparseObservable``."""
        array = ObservablesArray(observables, self.circuit.num_qubits, copy=False, validate=False)
        return EstimatorPub(self.circuit, array, bindings, self.precision, validate=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Probe:
    """An experiment that measures the device, and not a user's circuit.

    Attributes:
        role: ``"zeros"`` and ``"ones"`` read out qubits in that state. ``"gates"`` repeats gates.
        terms: The Pauli terms that it measures, on physical qubits.
        experiment: Its circuit and shots.
    """

    role: Literal["zeros", "ones", "gates"]
    terms: list[Pauli]
    experiment: Experiment

    def sampled(self) -> Sampled:
        """Return it as a sampler runs it: as one copy on the whole device, read along Z."""
        qubits = tuple(sorted({qubit for _, on in self.terms for qubit in on}))
        layouts = np.arange(self.experiment.circuit.num_qubits)[None]
        columns = [[((term, 1.0),) for term in self.terms]]
        return self.experiment.sampled(layouts, columns, [[("Z" * len(qubits), qubits)]], 1)

    def pub(self) -> EstimatorPub | SamplerPub:
        """Return its PUB."""
        if self.experiment.for_sampler:
            return self.experiment.sampler_pub(self.sampled(), (), np.zeros((1, 1, 0)))
        width = self.experiment.circuit.num_qubits
        terms = (SparseObservable.from_sparse_list([(*term, 1)], width) for term in self.terms)
        bindings = self.experiment.bindings((), np.zeros(0))
        return self.experiment.pub(np.fromiter(terms, object, len(self.terms)), bindings)
