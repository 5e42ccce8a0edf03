"""Exact noisy values with modelled shot noise, to compare methods at equal total shots.

Each measurement basis gets Gaussian noise. A term's variance is that of its noisy value, and the
correlations between terms are those of the ideal state.
"""

import numpy as np
from qiskit.primitives import BackendEstimatorV2, DataBin, PubResult
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from tqdm import tqdm

from benchmarks import _circuits, _devices, _measures
from qiskit_clp import CLPEstimator
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator

BUDGETS = (10**5, 10**6, 10**7)
REPEATS = 200


class Study:
    """One circuit and its observables on one device.

    Attributes:
        placed: The circuit on the device's quietest layout.
        exact: The ideal value of each observable.
    """

    def __init__(self, target, circuit, observables):
        self.target, self.circuit, self.observables = target, circuit, observables
        self.simulator = ExactEstimator(target)
        self.rng = np.random.default_rng(0)
        labels = sorted({label for each in observables for label in each.paulis.to_labels()})
        self._terms = [SparsePauliOp(label) for label in labels]
        rows = [dict(each.to_list()) for each in observables]
        self.coefficients = np.array([[row.get(k, 0) for k in labels] for row in rows]).real
        self.placed, self._laid_out = _measures.quietest(circuit, self._terms, target)
        self._labels = labels

        state, paulis = Statevector(circuit), PauliList(labels)
        images = np.array([state.evolve(pauli).data for pauli in paulis])
        means = (images @ state.data.conj()).real
        self.exact = self.coefficients @ means
        groups = paulis.group_qubit_wise_commuting()
        self.bases = len(groups)
        group = {label: number for number, g in enumerate(groups) for label in g.to_labels()}
        together = np.equal.outer(*[[group[label] for label in labels]] * 2)
        covariance = ((images.conj() @ images.T).real - np.outer(means, means)) * together
        spread = np.sqrt(covariance.diagonal() + 1e-12)
        self._correlation = (covariance + 1e-12 * np.eye(len(means))) / np.outer(spread, spread)

    def terms_of(self, circuits):
        """Return ``[circuit, term]`` for variants of ``placed``."""
        return _measures.values(self.simulator, [(each, self._laid_out) for each in circuits])

    def sample(self, values, shots):
        """Return ``[repeat, circuit, term]`` and the terms' errors, given each circuit's shots."""
        stds = np.sqrt((1 - values**2) * self.bases / np.asarray(shots)[:, None])
        size = REPEATS, len(values)
        noise = self.rng.multivariate_normal(0 * values[0], self._correlation, size, method="eigh")
        return values + noise * stds, stds

    def clp(self, total=None, **options):
        """Return ``[repeat, observable]`` from ``total`` shots, or exact values; and the plan."""
        pub = self.circuit, self.observables
        if total is None:
            job = CLPEstimator(self.simulator, options=options).run([pub])
            return job.result()[0].data.evs[None], job.plan
        # The plan is the one for a sampling estimator, at the precision that the shots afford.
        sampler = BackendEstimatorV2(backend=AerSimulator(target=self.target))
        estimator, precision = CLPEstimator(sampler, self.target, options), (10 / total) ** 0.5
        for _ in range(3):
            plan = estimator.plan([pub], precision)
            precision *= (plan.metadata[0]["total_shots"] / total) ** 0.5
        info = plan.metadata[0]
        shots = np.array(info["precisions"]) ** -2
        size = self.target.num_qubits
        pubs = [
            (base.circuit, [term.apply_layout(layout, size) for term in self._terms])
            for base, layout in zip(plan.pubs, info["layouts"], strict=True)
        ]
        samples, stds = self.sample(
            _measures.values(self.simulator, pubs), shots * total / shots.sum()
        )

        # What the plan measures are sums of the terms, on qubits in the order of its layout.
        def unplaced(label):
            return "".join(label[-1 - qubit] for qubit in reversed(info["layouts"][0]))

        columns = [
            {unplaced(k): c for k, c in o.items()} for o in plan.pubs[0].observables.tolist()
        ]
        mixing = np.array([[column.get(label, 0) for label in self._labels] for column in columns])
        scaled = mixing * stds[:, None]
        errors = np.sqrt(((scaled @ self._correlation) * scaled).sum(axis=2))
        runs = (
            [PubResult(DataBin(evs=v, stds=e)) for v, e in zip(run @ mixing.T, errors, strict=True)]
            for run in samples
        )
        return np.array([plan.combine(run)[0].data.evs for run in runs]), plan


def workloads(quick):
    """Yield a name and its studies."""
    torino = _devices.fake("Torino").target
    if not quick:
        glasses = [spin_glass(12, seed) for seed in range(20)]
        yield "ring, spin glasses", [Study(torino, ring_circuit(12, s), glasses) for s in range(5)]
    for size, steps in ((4, 3),) if quick else ((8, 4), (8, 14)):
        circuit = _circuits.trotter_chain(size, steps, time=0.2 * steps)
        name = f"Trotter, {circuit.count_ops()['cz']} CZ"
        yield name, [Study(torino, circuit, _circuits.local_terms(size))]


def compare(methods, quick):
    """Print each method's RMS error without shot noise (its bias) and at each budget.

    A method maps a study and the total shots to ``[repeat, observable]`` and its deepest circuit.
    """
    for name, studies in workloads(quick):
        rows = []
        for label, method in tqdm(methods.items(), desc=name, leave=False):
            cells = []
            for total in (None, *BUDGETS):
                runs = [method(study, total) for study in studies]
                errors = [evs - s.exact for (evs, _), s in zip(runs, studies, strict=True)]
                cells.append(f"{np.sqrt(np.mean(np.square(errors))):.4f}")
            depth = max(c.depth(lambda step: step.name != "rz") for _, c in runs)
            rows.append((label, *cells, depth))
        _measures.print_table((name, "bias", "1e5 shots", "1e6 shots", "1e7 shots", "depth"), rows)
