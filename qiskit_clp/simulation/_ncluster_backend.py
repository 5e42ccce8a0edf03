"""A synthetic device of separate all-to-all clusters."""

import copy
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, JobV1, Options, QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from qiskit_clp._errors import CLPError
from qiskit_clp.simulation._channels import relaxation_limit
from qiskit_clp.simulation._statistics import DeviceStatistics, InstructionStatistics


class NClusterBackend(BackendV2):
    """A synthetic device of separate clusters, each coupled all-to-all, as in arXiv:2511.02901.

    Cluster `k` holds the `cluster_size` qubits from `k * cluster_size` on. The instructions are
    `cz`, the same in both directions, `sx`, `x`, `id`, `rz`, `measure`, `reset` and `delay`.

    T1, T2 and errors follow log-normal distributions fitted to a reference device, without its dead
    gates, and durations are drawn from the reference's own. The paper uses normal distributions,
    but a real device's errors are so skewed that many such draws would be negative. Each draw is
    conditioned on being physical: T2 is below twice T1, and a gate's error lies between what
    relaxation alone would cause and that of complete depolarization.

    Args:
        num_clusters: The number of clusters.
        cluster_size: The number of qubits in each.
        reference: The backend or target whose statistics to follow. The default is `FakeTorino`.
        seed: Picks the calibration. To repeat shots too, pass `seed_simulator` to `run`.
        noise_scales: For each cluster, a factor on its gate errors and decay rates; readout is not
            scaled. Clusters drawn alike have nearly the same mean error, which leaves little to
            extrapolate along. So by default the first has 1 and the second 2, as in the paper,
            and the rest are spaced evenly in between: `(1, 2, 1.5)` for three.

    Raises:
        CLPError: If an argument is invalid, or the reference lacks calibration data.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_clp.simulation import NClusterBackend
        >>> backend = NClusterBackend(num_clusters=2, cluster_size=3)
        >>> backend.clusters
        ((0, 1, 2), (3, 4, 5))
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> backend.run(circuit, seed_simulator=1).result().get_counts().most_frequent()
        '01'
    """

    def __init__(
        self,
        num_clusters: int = 3,
        cluster_size: int = 9,
        *,
        reference: BackendV2 | Target | None = None,
        seed: int = 0,
        noise_scales: Sequence[float] | None = None,
    ) -> None:
        for name, value, least in [
            ("num_clusters", num_clusters, 1),
            ("cluster_size", cluster_size, 2),
            ("seed", seed, 0),
        ]:
            if not isinstance(value, int | np.integer) or value < least:
                raise CLPError(
                    f"{name} must be an integer, but is {value!r}. Pass {least} or more."
                )
        scales = _checked_scales(noise_scales, num_clusters)
        if reference is None:
            statistics, dt = _default_reference()
        elif isinstance(reference, BackendV2 | Target):
            target = reference if isinstance(reference, Target) else reference.target
            statistics, dt = DeviceStatistics.fit(target), target.dt
        else:
            raise CLPError(
                f"reference must be a BackendV2 or a Target, but is {reference!r}. "
                "Pass an instance of either, such as FakeTorino()."
            )
        super().__init__(
            name=f"ncluster_{num_clusters}x{cluster_size}",
            description="A synthetic device of separate all-to-all clusters.",
        )
        self._clusters = tuple(
            tuple(range(k * cluster_size, (k + 1) * cluster_size)) for k in range(num_clusters)
        )
        self._target = _draw_target(
            self._clusters,
            np.repeat(scales, cluster_size),
            statistics,
            dt,
            np.random.default_rng(seed),
        )

    @property
    def clusters(self) -> tuple[tuple[int, ...], ...]:
        """The physical qubits of each cluster."""
        return self._clusters

    @property
    def target(self) -> Target:
        """The instructions and their calibration."""
        return self._target

    @property
    def max_circuits(self) -> None:
        """`None`: a job may hold any number of circuits."""
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, memory=False, seed_simulator=None)

    def run(self, run_input: QuantumCircuit | Iterable[QuantumCircuit], **options: Any) -> JobV1:
        """Sample circuits with Aer under this device's noise, readout error included.

        Args:
            run_input: One or more circuits, transpiled for this backend.
            **options: Options of `AerSimulator.run`, such as `shots` and `seed_simulator`.

        Raises:
            CLPError: If a circuit holds an instruction that the device lacks.
        """
        from qiskit_aer import AerSimulator
        from qiskit_aer.noise import NoiseModel

        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        # Aer takes minutes to model every gate of a large cluster, so it sees only those in use.
        used = copy.copy(self)
        used._target = _used_part(self._target, circuits)
        simulator = AerSimulator(noise_model=NoiseModel.from_backend(used))
        return simulator.run(circuits, **{**self.options, **options})


@cache
def _default_reference() -> tuple[DeviceStatistics, float]:
    """Return the statistics of `FakeTorino`, and its clock period `dt` in seconds."""
    from qiskit_ibm_runtime.fake_provider import FakeTorino

    target = FakeTorino().target
    return DeviceStatistics.fit(target), target.dt


def _checked_scales(noise_scales: Sequence[float] | None, num_clusters: int) -> np.ndarray:
    """Return `[cluster]`, the user's noise scales once checked, or else the default ones."""
    if noise_scales is None:
        return np.array([1, *np.linspace(2, 1, num_clusters - 1, endpoint=False)])
    scales = np.asarray(noise_scales)
    if not (
        scales.shape == (num_clusters,)
        and scales.dtype.kind in "iuf"
        and np.all((scales > 0) & np.isfinite(scales))
    ):
        raise CLPError(
            f"noise_scales must hold {num_clusters} positive number(s), but is {noise_scales!r}. "
            "Pass one factor for each cluster."
        )
    return scales


def _draw_target(
    clusters: Sequence[Sequence[int]],
    scales: np.ndarray,
    statistics: DeviceStatistics,
    dt: float | None,
    rng: np.random.Generator,
) -> Target:
    """Draw the calibration of a device of all-to-all clusters.

    Args:
        clusters: The physical qubits of each cluster.
        scales: `[qubit]`, the factor on each qubit's gate errors and decay rates.
        statistics: The distributions to draw from.
        dt: The device's clock period in seconds, if it has one.
        rng: The source of the draws.
    """
    t1 = statistics.t1.draw(rng, 1 / scales, 0, np.inf)
    t2 = statistics.t2.draw(rng, 1 / scales, 0, 2 * t1)
    lifetimes = list(zip(t1.tolist(), t2.tolist(), strict=True))

    def draw_gates(kind: InstructionStatistics, sites: Sequence[tuple[int, ...]]) -> dict:
        """Return a duration in seconds and an error for the gate on each of `sites`, by site."""
        durations = rng.choice(kind.durations, len(sites))
        limits = [
            relaxation_limit(tuple(lifetimes[q] for q in site), seconds)
            for site, seconds in zip(sites, durations, strict=True)
        ]
        depolarized = 1 - 0.5 ** len(sites[0])
        if max(limits) >= depolarized:
            raise CLPError(
                "Qubits must outlive a gate, but with noise scales of up to "
                f"{scales.max():g} some decay entirely within one. Pass smaller noise_scales."
            )
        errors = kind.error.draw(rng, scales[[site[0] for site in sites]], limits, depolarized)
        return dict(zip(sites, zip(durations.tolist(), errors.tolist(), strict=True), strict=True))

    singles = [(q,) for q in range(len(scales))]
    pulses = draw_gates(statistics.one_qubit, singles)
    pairs = draw_gates(statistics.two_qubit, [p for c in clusters for p in combinations(c, 2)])
    readout_errors = statistics.readout.error.draw(rng, np.ones(len(singles)), 0, 0.5)
    calibration = {
        "cz": pairs | {pair[::-1]: values for pair, values in pairs.items()},
        "sx": pulses,
        "x": pulses,
        "id": pulses,
        "rz": dict.fromkeys(singles, (0.0, 0.0)),
        "measure": {
            site: (float(rng.choice(statistics.readout.durations)), error)
            for site, error in zip(singles, readout_errors.tolist(), strict=True)
        },
        "reset": {site: (float(rng.choice(statistics.reset_durations)), None) for site in singles},
        "delay": dict.fromkeys(singles, (None, None)),
    }
    target = Target(
        num_qubits=len(singles),
        dt=dt,
        qubit_properties=[QubitProperties(*qubit) for qubit in lifetimes],
    )
    operations = get_standard_gate_name_mapping()
    for name, sites in calibration.items():
        properties = {site: InstructionProperties(*values) for site, values in sites.items()}
        target.add_instruction(operations[name], properties)
    return target


def _used_part(target: Target, circuits: Sequence[QuantumCircuit]) -> Target:
    """Return a target with just the instructions that the circuits use, on just those qubits.

    It keeps the number of qubits and their properties.

    Raises:
        CLPError: If a circuit has an instruction that `target` lacks.
    """
    entries: dict[str, dict] = {}
    for circuit in circuits:
        for instruction in circuit.data:
            name = instruction.name
            # Aer's own instructions that save the simulator's state are no work for the device.
            if name == "barrier" or name.startswith("save_"):
                continue
            qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            if not target.instruction_supported(name, qubits):
                raise CLPError(
                    f"A circuit must use the device's instructions, but it has no '{name}' on "
                    f"qubits {qubits}. Transpile the circuit for this backend, within one cluster."
                )
            entries.setdefault(name, {})[qubits] = target[name][qubits]
    part = Target(
        num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties
    )
    for name, properties in entries.items():
        part.add_instruction(target.operation_from_name(name), properties)
    return part
