"""Check the product against the arrays that the authors of arXiv:2511.02901 published.

The folder must hold ``ring.npz``, ``ring-three-channel.npz`` and ``grid.npz``, each with
``evals_ideal``, ``evals_noisy``, ``evals_mitigated`` and ``error_sums``. They are repacked from
the authors' repository zaharsayapin/CLP-ZNE (MIT licence), and are no part of this project.
"""

from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks import _devices, _measures
from qiskit_clp import CLPEstimator
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp._design.weights import overhead
from qiskit_clp._paper.weights import cancelling_weights
from qiskit_clp.simulation import ExactEstimator

PAPER = {"strategy": "cyclic", "channels": "infidelity", "extrapolator": "linear"}
CYCLES = {"ring": 2, "ring-three-channel": 4, "grid": 3}


def extrapolation_rows(folder):
    """Our weights on the authors' noisy values."""
    for name, count in CYCLES.items():
        data = np.load(folder / f"{name}.npz")
        noisy, sums = data["evals_noisy"], data["error_sums"]
        size = noisy.shape[-1] // count
        if name == "ring":
            features = sums.reshape(-1, count, size).mean(axis=(0, 2))[:, None]
        else:
            features = sums.reshape(-1, count, sums.shape[-1])[0]
        weights = np.repeat(cancelling_weights(features) / size, size)
        gap = np.abs(noisy @ weights - data["evals_mitigated"]).max()
        assert gap < 1e-9, name
        ratios = _measures.suppression(noisy[..., 0], noisy @ weights, data["evals_ideal"])
        yield name, f"{gap:.1e}", _measures.quartiles(ratios), f"{overhead(weights, True):.2f}"


def simulation_rows(folder, quick):
    """The whole product on the ring, with the authors' cycles and with its own choice."""
    data = np.load(folder / "ring.npz")
    count = 1 if quick else 20
    observables = [spin_glass(12, seed) for seed in range(100)]
    for name, cycles in (("ring, authors' cycles", _devices.PAPER_CYCLES), ("ring, own", None)):
        base = ExactEstimator(_devices.fake("Torino"))
        estimator = CLPEstimator(base, options={**PAPER, "cycles": cycles})
        results = [
            estimator.run([(ring_circuit(12, seed), observables)]).result()[0]
            for seed in tqdm(range(count), unit="circuit", leave=False)
        ]
        evs = np.array([result.data.evs for result in results])
        first = np.array([result.data.evs_layouts[:, 0] for result in results])
        gap = np.abs(evs - data["evals_mitigated"][:count]).max()
        assert gap < 1e-3 or cycles is None
        ratios = _measures.suppression(first, evs, data["evals_ideal"][:count])
        cost = overhead(np.array(results[0].metadata["clp"]["weights"]), True)
        yield name, f"{gap:.1e}", _measures.quartiles(ratios), f"{cost:.2f}"


def main():
    """Print both comparisons."""
    parser = _measures.parser(__doc__)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    columns = "largest gap", "suppression", "overhead at equal shots"
    _measures.print_table(("extrapolation alone", *columns), extrapolation_rows(args.folder))
    _measures.print_table(("simulated", *columns), simulation_rows(args.folder, args.quick))


if __name__ == "__main__":
    main()
