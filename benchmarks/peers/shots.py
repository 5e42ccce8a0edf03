"""Exact noisy values with modelled shot noise, to compare methods at equal total shots.

For the peers, each measurement basis gets Gaussian noise. A term's variance is that of its noisy
value, and the correlations between terms are those of the ideal state. Our plans run on
``ExactEstimator`` with ``shot_noise``, and pay for the probes that they would take on hardware.
"""

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector
from tqdm import tqdm

from benchmarks import _circuits, _devices, _measures
from qiskit_clp import CLPEstimator
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator

BUDGETS = (10**5, 10**6, 10**7)
REPEATS = 200
OUR_REPEATS = 40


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
        device = ExactEstimator(self.target, shot_noise=True, seed=0)
        plan = CLPEstimator(device, options=options).plan([pub], shots=total)
        jobs = [device.run(batch)._redrawn(OUR_REPEATS) for batch in plan.batches]
        return np.array([plan.combine(run)[0].data.evs for run in zip(*jobs, strict=True)]), plan


def workloads(quick):
    """Yield a name and its studies."""
    target = _devices.fake("HanoiV2" if quick else "Torino").target
    if not quick:
        glasses = [spin_glass(12, seed) for seed in range(20)]
        yield "ring, spin glasses", [Study(target, ring_circuit(12, s), glasses) for s in range(5)]
    for size, steps in ((3, 2),) if quick else ((8, 4), (8, 14)):
        circuit = _circuits.trotter_chain(size, steps, time=0.2 * steps)
        name = f"Trotter, {circuit.count_ops()['cz']} CZ"
        yield name, [Study(target, circuit, _circuits.local_terms(size))]


def compare(methods, quick):
    """Print each method's RMS error without shot noise (its bias) and at each budget.

    A method maps a study and the total shots to ``[repeat, observable]`` and its deepest circuit.
    """
    budgets = BUDGETS[: 1 if quick else None]
    for name, studies in workloads(quick):
        rows = []
        for label, method in tqdm(methods.items(), desc=name, leave=False):
            cells = []
            for total in (None, *budgets):
                runs = [method(study, total) for study in studies]
                errors = [evs - s.exact for (evs, _), s in zip(runs, studies, strict=True)]
                cells.append(f"{np.sqrt(np.mean(np.square(errors))):.4f}")
            depth = max(_measures.depth(c) for _, c in runs)
            rows.append((label, *cells, depth))
        header = name, "bias", *(f"{total:,} shots" for total in budgets), "depth"
        _measures.print_table(header, rows)
