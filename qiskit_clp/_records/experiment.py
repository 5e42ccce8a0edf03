"""An experiment: what is submitted as one base PUB.

An experiment holds variants of the user's circuit side by side, as *copies*; or it is a
*reference*, which measures their noise; or a *probe*, which measures the device. A *variant* is the
circuit on one layout, as it is, folded or with injected noise. A *slot* is an active qubit of the
circuit, which each layout puts on a physical qubit.

The user's parameter values lie on two axes: all observables share each *sweep*, while each *group*
has *columns* of its own, the sums of Pauli terms to measure. A *run* in this module is one repeat
of an experiment. If we twirl it, each run has its own *frame*, a choice of the twirl's Pauli
operators.
"""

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
"""The key in that metadata of a hash of the experiment's gates, observables and parameter values.
It tells apart the results of PUBs that have the same layouts."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    """One circuit with its shots.

    Attributes:
        circuit: The circuit, as wide as the device.
        precision: The precision of its base PUB, which one repeat reaches; or ``None`` to leave
            that to the base estimator.
        variants: The variant of each copy, as an index into ``PubPlan.variants``. It is empty for a
            probe or a reference.
        referenced: For a reference, the variants whose noise it measures. It is empty otherwise.
        repeats: How often the circuit is run, along a leading axis of its base PUB. That gives it
            more shots where a job has only one precision.
        settings: How many circuits the base estimator runs for one repeat, each with ``run_shots``:
            the parameter sets times the measurement bases, times any noise factors of its own ZNE.
        shot_seconds: The device's time for one shot in seconds, if that is known.
        angles: If we twirl it, ``[repeat, sweep, group, parameter]``, the values of all the
            circuit's parameters in their order. Each repeat is then a frame. A probe's angles have
            no sweeps or groups, and a reference's have a sweep for each of its starting states.
        twirl: If we twirl it and its frames are not yet drawn, the packed circuit that gives their
            angles.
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
        """The shots of one setting in one repeat; 0 if the precision is 0 or ``None``."""
        # As the estimators write it: precision**-2 can round to the other side of a whole number.
        return math.ceil(1.0 / self.precision**2) if self.precision else 0

    def with_shots(self, run_shots: int, repeats: int) -> Experiment:
        """Return the experiment with the precision at which an estimator takes ``run_shots``."""
        # Aim a trace below `run_shots`. Estimators round up, so a rounding error could otherwise
        # add a shot, and with it one of the base estimator's twirls.
        precision = (run_shots * (1 - 1e-14)) ** -0.5
        return dataclasses.replace(self, precision=precision, repeats=repeats)

    @property
    def shots(self) -> int | None:
        """The shots of all settings and repeats; ``None`` if the precision is 0 or ``None``."""
        return self.run_shots * self.settings * self.repeats if self.precision else None

    @property
    def pooled_precision(self) -> float | None:
        """The precision of the mean over its repeats."""
        return self.precision and self.precision / math.sqrt(self.repeats)

    def bindings(self, parameters: tuple[str, ...], values: np.ndarray) -> BindingsArray:
        """Return the parameter bindings of all repeats, for an estimator.

        Args:
            parameters: The names of the user's parameters.
            values: ``[..., parameter]``, their values in one repeat. If the experiment has
                ``angles``, those are bound instead, and only the shape of ``values`` is used.
        """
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
        """Return the experiment as a sampler runs it.

        Args:
            layouts: ``[copy, slot]``, the physical qubits.
            columns: ``[group][column]``, the sums of Pauli terms to measure on each copy.
            bases: ``[group][basis]``, the measurement bases that cover those terms.
            sweeps: The number of sweeps.
        """
        digest = self.circuit.metadata[DIGEST_KEY]
        return Sampled(self.circuit, layouts, columns, bases, (self.repeats, sweeps), digest)

    def sampler_pub(
        self, sampled: Sampled, parameters: tuple[str, ...], values: np.ndarray
    ) -> SamplerPub:
        """Return the experiment's PUB for a sampler.

        Args:
            sampled: What :meth:`sampled` returned.
            parameters: The names of the user's parameters.
            values: ``[sweep, group, parameter]``, their values. If the experiment has ``angles``,
                those are bound instead.
        """
        if self.angles is not None:
            parameters = parameter_names(self.circuit, parameters)
            values = self.angles.reshape(self.repeats, *values.shape[:2], -1)
        values = np.broadcast_to(values, (self.repeats, *values.shape[-3:]))
        return sampled.pub(parameters, values, self.run_shots)

    def pub(self, observables: np.ndarray, bindings: BindingsArray) -> EstimatorPub:
        """Return the experiment's PUB for an estimator, given an array of ``SparseObservable``."""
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
        """Return the probe's base PUB, for the sampler or the estimator that it was planned for."""
        if self.experiment.for_sampler:
            return self.experiment.sampler_pub(self.sampled(), (), np.zeros((1, 1, 0)))
        width = self.experiment.circuit.num_qubits
        terms = (SparseObservable.from_sparse_list([(*term, 1)], width) for term in self.terms)
        bindings = self.experiment.bindings((), np.zeros(0))
        return self.experiment.pub(np.fromiter(terms, object, len(self.terms)), bindings)
