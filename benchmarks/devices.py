"""A 4-qubit chain on every fake backend: a better value, or an error that names the cause.

With ``--max-fold``, a device of up to 7 qubits gets a chain that fills it.
"""

import numpy as np
from qiskit.primitives import StatevectorEstimator
from qiskit_ibm_runtime import fake_provider
from tqdm import tqdm

from benchmarks import _circuits, _devices, _measures
from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp._demo.workloads import spin_glass
from qiskit_clp.simulation import ExactEstimator


def main():
    """Print a row a device. Any error but a ``CLPError`` ends the run."""
    parser = _measures.parser(__doc__)
    parser.add_argument("--max-fold", type=int, default=1, help="the option max_fold")
    arguments = parser.parse_args()
    quick, options = arguments.quick, {"max_fold": arguments.max_fold}
    names = [
        name[4:]
        for name in dir(fake_provider)
        if name.startswith("Fake") and "Provider" not in name
    ]
    rows = []
    for name in tqdm(("HanoiV2", "ManilaV2") if quick else names, unit="device", leave=False):
        backend = _devices.fake(name)
        size = backend.num_qubits if arguments.max_fold > 1 and backend.num_qubits <= 7 else 4
        circuit = _circuits.shallow_chain(size, layers=3)
        pub = circuit, [spin_glass(size, seed) for seed in range(20)]
        exact = StatevectorEstimator().run([pub]).result()[0].data.evs
        try:
            result = CLPEstimator(ExactEstimator(backend), options=options).run([pub]).result()[0]
        except CLPError as error:
            rows.append((name, backend.num_qubits, "", "", f"refused: {str(error)[:70]}"))
            continue
        noiseless = CLPEstimator(ExactEstimator(backend, noise={}), options=options)
        clean = noiseless.run([pub]).result()[0]
        assert np.abs(clean.data.evs - exact).max() < 1e-8, name
        info = result.metadata["clp"]
        gain = np.median(_measures.suppression(result.data.evs_unmitigated, result.data.evs, exact))
        remark = "; ".join(warning[:35] for warning in info["warnings"])
        rows.append(
            (name, backend.num_qubits, f"{gain:.1f}", f"{info['sampling_overhead']:.0f}", remark)
        )
    _measures.print_table(("device", "qubits", "suppression", "overhead", "remarks"), rows)
    for name, low, high in (("fewer than 15", 0, 15), ("15 or more", 15, np.inf)):
        chosen = [row[2] for row in rows if low <= row[1] < high]
        if gains := [float(gain) for gain in chosen if gain]:
            print(
                f"{name} qubits: {len(chosen)} devices, {len(chosen) - len(gains)} refused; "
                f"suppression {_measures.quartiles(gains)}, lowest {min(gains)}"
            )


if __name__ == "__main__":
    main()
