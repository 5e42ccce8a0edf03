"""The figures of arXiv:2511.02901: error histograms, shot noise, and a VQE under damping."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qiskit.circuit.library import n_local
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer.noise import amplitude_damping_error
from scipy.optimize import minimize
from scipy.sparse.linalg import eigsh
from tqdm import tqdm

from benchmarks import _devices, _measures
from qiskit_clp import CLPEstimator
from qiskit_clp._demo.workloads import grid_circuit, ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator, NClusterBackend
from qiskit_clp.visualization import plot_extrapolation

LINEAR = {"strategy": "cyclic", "extrapolator": "linear", "max_overhead": 1e4}
PAPER = {**LINEAR, "channels": "infidelity"}


def histograms(quick):
    """Errors on the quietest and the noisiest cycle, and after mitigation (the paper's 2 and 3)."""
    torino = _devices.fake("Torino").target
    panels = {
        "ring, FakeTorino": (torino, ring_circuit, {"d = 1": "infidelity"}),
        "ring, T1 and T2 / 10": (
            _devices.short_lived(torino),
            ring_circuit,
            {"d = 1": "infidelity", "d = 3": "thermal"},
        ),
        "grid, NClusterBackend": (NClusterBackend(), grid_circuit, {"d = 1": "infidelity"}),
    }
    figure, rows = Figure(figsize=(13, 4), layout="constrained"), []
    for ax, (title, (backend, make, variants)) in zip(
        figure.subplots(1, 3), panels.items(), strict=True
    ):
        circuits = [make(seed=seed) for seed in range(1 if quick else 20)]
        observables = [spin_glass(circuits[0].num_qubits, s) for s in range(10 if quick else 100)]
        states = map(Statevector, circuits)
        exact = np.array(
            [[state.expectation_value(h).real for h in observables] for state in states]
        )
        errors = {}
        for name, channels in variants.items():
            estimator = CLPEstimator(
                ExactEstimator(backend), options={**LINEAR, "channels": channels}
            )
            progress = tqdm(circuits, desc=title, leave=False)
            data = [estimator.run([(c, observables)]).result()[0].data for c in progress]
            layouts = np.array([each.evs_layouts for each in data]) - exact[..., None]
            errors.setdefault("quiet cycle", layouts[..., : circuits[0].num_qubits])
            errors.setdefault("noisy cycle", layouts[..., -circuits[0].num_qubits :])
            errors[f"mitigated, {name}"] = np.array([each.evs for each in data]) - exact
        edges = np.linspace(-3, 3, 121) * errors["noisy cycle"].std()
        # The widest goes to the back.
        for name, error in sorted(errors.items(), key=lambda item: -item[1].std()):
            counts = np.histogram(error, edges)[0]
            label = f"{name}: std {error.std():.3f}"
            ax.stairs(counts / counts.max(), edges, fill=True, alpha=0.8, label=label)
            rows.append(
                (
                    title,
                    name,
                    f"{error.std():.4f}",
                    f"{errors['quiet cycle'].std() / error.std():.1f}",
                )
            )
        ax.set(title=title, xlabel="error of the energy", yticks=[], ylim=(0, 1.4))
        ax.legend(fontsize="small", loc="upper left")
    _measures.print_table(("histogram", "values", "std", "narrower by"), rows)
    return figure


def shot_noise(quick):
    """CLP-ZNE and LP-ZNE with 10,000 shots a layout and basis (the paper's 4)."""
    circuit, observable = ring_circuit(), spin_glass()
    state = Statevector(circuit)
    exact = state.expectation_value(observable).real
    groups = observable.group_commuting(qubit_wise=True)
    variance = sum(
        (state.expectation_value(g @ g) - state.expectation_value(g) ** 2).real for g in groups
    )
    simulator = ExactEstimator(_devices.fake("Torino"), seed=0)
    figure, rows = Figure(figsize=(11, 4.2), layout="constrained"), []
    methods = {"CLP-ZNE": PAPER, "LP-ZNE": {**PAPER, "strategy": "random", "max_layouts": 24}}
    for ax, (name, options) in zip(
        figure.subplots(1, 2, sharey=True), methods.items(), strict=True
    ):
        plan = CLPEstimator(simulator, options=options).plan([(circuit, observable)])
        pubs = [(pub.circuit, pub.observables) for pub in tqdm(plan.pubs, desc=name, leave=False)]
        noisy = plan.combine(simulator.run(pubs, precision=(variance / 1e4) ** 0.5).result())[0]
        plot_extrapolation(noisy, ideal=exact, ax=ax)
        ax.set_title(name)
        limit = plan.combine(simulator.run(pubs).result())[0].data.evs
        value = f"{noisy.data.evs:.3f} +- {noisy.data.stds:.3f}"
        rows.append((name, value, f"{limit:.3f}", f"{exact:.3f}"))
    _measures.print_table(("method", "under shot noise", "without it", "ideal"), rows)
    return figure


def trained_ising(size, layers, steps):
    """Return the Ising ring, its trained ansatz, that one's energy, and the lowest levels."""
    terms = [("ZZ", [q, (q + 1) % size], 1) for q in range(size)] + [
        ("X", [q], 1) for q in range(size)
    ]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, size)
    ansatz = n_local(size, "ry", "cx", "circular", reps=layers)
    count = ansatz.num_parameters
    shifts = np.vstack([np.zeros(count), np.eye(count) * np.pi / 2])
    with tqdm(desc="training", unit="step", leave=False) as progress:

        def energy(angles):
            progress.update()
            # Each angle enters as one sinusoid, so three values give its derivative.
            sweep = np.vstack([angles + shifts, angles - shifts[1:]])
            values = StatevectorEstimator().run([(ansatz, hamiltonian, sweep)]).result()[0].data.evs
            return values[0], (values[1 : count + 1] - values[count + 1 :]) / 2

        start = np.random.default_rng(0).normal(0, 0.3, count)
        best = minimize(energy, start, jac=True, method="L-BFGS-B", options={"maxiter": steps})
    levels = np.sort(eigsh(hamiltonian.to_matrix(sparse=True).real, 3, which="SA")[0])
    return hamiltonian, ansatz.assign_parameters(best.x), best.fun, levels


def damping(quick):
    """An Ising VQE under growing amplitude damping after each CX (the paper's 5 and 6)."""
    size, layers = (4, 2) if quick else (12, 4)
    hamiltonian, circuit, exact, levels = trained_ising(size, layers, 10 if quick else 150)
    lives = np.array([qubit.t1 for qubit in _devices.fake("Torino").target.qubit_properties])
    # A quiet and a noisy set of qubits, in one trap, so that random layouts can mix them.
    drawn = np.sort(np.random.default_rng(0).choice(lives, 2 * size, replace=False))[::-1]
    rng = np.random.default_rng(1)
    gammas = -np.expm1(-75e-9 / np.concatenate([rng.permutation(h) for h in np.split(drawn, 2)]))
    target = Target.from_configuration(["ry", "cx"], coupling_map=CouplingMap.from_full(2 * size))
    cycles = np.arange(2 * size).reshape(2, size)
    methods = {
        "CLP-ZNE": {**LINEAR, "cycles": cycles},
        "CLP-ZNE, exponential": {"cycles": cycles, "extrapolator": "exponential"},
        "LP-ZNE": {**LINEAR, "strategy": "random", "max_layouts": 2 * size},
    }
    error_sums = np.array([0.3, 1] if quick else [0.1, 0.3, 0.6, 1, 2, 3, 5])
    errors = {name: [] for name in ("unmitigated", *methods)}
    for total in tqdm(error_sums, desc="damping", leave=False):
        scaled = gammas * total / (2 * layers * gammas[:size].sum())
        channel = [amplitude_damping_error(gamma) for gamma in scaled]
        rates = {(a, b): scaled[a] + scaled[b] for a, b in target["cx"]}
        simulator = ExactEstimator(
            target, noise={("cx", (a, b)): channel[a].expand(channel[b]) for a, b in rates}
        )
        for name, options in methods.items():
            estimator = CLPEstimator(simulator, options={**options, "channels": rates})
            data = estimator.run([(circuit, hamiltonian)]).result()[0].data
            errors[name].append(data.evs - exact)
            if name == "CLP-ZNE":
                errors["unmitigated"].append(data.evs_unmitigated - exact)
    figure = Figure(figsize=(6.5, 4.4), layout="constrained")
    ax = figure.subplots()
    for name, error in errors.items():
        ax.loglog(error_sums, np.abs(error), "o-", label=name)
    for gap, style, name in zip(
        levels[1:] - levels[0], ("--", ":"), ("first", "second"), strict=True
    ):
        ax.axhline(gap, color="0.4", linestyle=style, label=f"{name} gap")
    ax.set(xlabel="error sum of the quiet cycle", ylabel="error of the energy")
    ax.legend(fontsize="small")
    gaps = ", ".join(f"{gap:.2f}" for gap in levels[1:] - levels[0])
    print(f"The trained energy is {exact - levels[0]:.2f} above the ground state; gaps {gaps}")
    rows = [(name, *(f"{each:+.3f}" for each in error)) for name, error in errors.items()]
    _measures.print_table(("error sum", *error_sums), rows)
    return figure


def main():
    """Draw the figures, and print the numbers behind them."""
    figures = {"histograms": histograms, "shot-noise": shot_noise, "damping": damping}
    parser = _measures.parser(__doc__)
    parser.add_argument("--only", choices=figures, help="draw one figure")
    parser.add_argument("--out", type=Path, default=Path("build/figures"), help="the folder")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for name, draw in figures.items():
        if args.only in (None, name):
            draw(args.quick).savefig(args.out / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
