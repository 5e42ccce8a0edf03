"""Circuits that fill a device: what they gain, and how long a plan takes."""

import time

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, SparsePauliOp, Statevector

from benchmarks import _devices, _folding, _measures
from benchmarks.drift.methods import OURS
from benchmarks.drift.workloads import workload
from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator, tomorrow

_DEAD = 0.5
_TERMS = 12
_SHOTS = 1e6


def _lattice(target):
    """Return the graph of the largest part of the device that works."""
    graph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(target.num_qubits))
    gates = next(target[name] for name in ("cz", "ecr", "cx") if name in target)
    graph.add_edges_from_no_data(sorted(pair for pair, gate in gates.items() if gate.error < _DEAD))
    graph.remove_nodes_from([q for (q,), gate in target["sx"].items() if gate.error >= _DEAD])
    return graph.subgraph(sorted(max(rx.connected_components(graph), key=len)))


def _kicked_ising(graph, angle, steps, width):
    """Return steps of ``rx(angle)`` on each qubit, and ``rzz(-pi / 2)`` on each edge."""
    circuit, colours = QuantumCircuit(width), rx.graph_bipartite_edge_color(graph)
    for _ in range(steps):
        circuit.rx(angle, graph.nodes())
        for edge in sorted(colours, key=lambda edge: (colours[edge], edge)):
            a, b = graph.get_edge_endpoints_by_index(edge)
            circuit.rzz(-np.pi / 2, graph[a], graph[b])
    return circuit


def _light_cone_value(circuit, qubit):
    """Return Z on a qubit from the statevector of its light cone, in which RZZ gates commute."""
    cone, reached, kept = {qubit}, set(), []
    for step in reversed(circuit.data):
        on = [circuit.find_bit(bit).index for bit in step.qubits]
        if step.name == "rx":
            cone |= reached
        if cone.intersection(on):
            reached.update(on)
            kept.append((step.operation, on))
    order = [qubit, *sorted(reached - {qubit})]
    small = QuantumCircuit(len(order))
    for operation, on in reversed(kept):
        small.append(operation, [order.index(each) for each in on])
    return Statevector(small).probabilities([0]) @ [1, -1]


def _timed_plan(estimator, circuit, terms):
    start = time.process_time()
    plan = estimator.plan([(circuit, terms)], shots=_SHOTS)
    return plan, f"{time.process_time() - start:.1f}"


def _rms(errors):
    return np.sqrt(np.mean(errors**2))


def lattice_row(name, angle, steps):
    """Run the kicked Ising model on tomorrow's device. At a right angle, measure stabilizers."""
    today = _devices.fake(name).target
    graph, width = _lattice(today), today.num_qubits
    circuit = _kicked_ising(graph, angle, steps, width)
    qubits = graph.nodes()[:: max(len(graph) // _TERMS, 1)]
    if angle == np.pi / 2:
        labels = Clifford(circuit).to_labels(mode="S")
        terms, exact = [SparsePauliOp(labels[qubit]) for qubit in qubits], 1.0
    else:
        terms = [SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], width) for qubit in qubits]
        exact = [_light_cone_value(circuit, qubit) for qubit in qubits]
    effects = {"idle_decay": True, "heron_mix": 0, "coherent": 0, "readout": True}
    device = ExactEstimator(tomorrow(today, seed=0), shot_noise=True, seed=0, **effects)
    plan, seconds = _timed_plan(CLPEstimator(device, today, OURS["folded"]), circuit, terms)
    data = plan.combine(device.run(plan.pubs).result())[0].data
    errors = (f"{_rms(values - exact):.3f}" for values in (data.evs_unmitigated, data.evs))
    within = np.mean(np.abs(data.evs - exact) < 2 * data.stds_total)
    return name, len(graph), f"{angle:.2f}", seconds, *errors, f"{within:.0%}"


def chain_row(name, size):
    """Run a long chain with a true calibration and no shot noise, on a device that idles."""
    circuit, terms, _, (exact,), *_ = workload("staircase", size, 2)
    target = _devices.fake(name).target
    device = ExactEstimator(target, idle_decay=True)
    placed, observables = _measures.quietest(circuit, terms, target)
    pubs = [(_folding.fold_gates(placed, factor), observables) for factor in (1, 3)]
    once, thrice = _measures.values(device, pubs)
    fits = (3 * once - thrice) / 2, once * np.sqrt(np.abs(once / thrice))
    (ours,) = _measures.values(CLPEstimator(device, target, OURS["folded"]), [(circuit, terms)])
    errors = min(_rms(fit - exact) for fit in fits), _rms(ours - exact)
    return name, size, *(f"{_rms(once - exact) / error:.0f}" for error in errors)


def drifted_chain_row(name, size):
    """Run the chain without folds on tomorrow's device, twirled as it is on hardware.

    The unmitigated run has the quietest layout, the same bill and perfect readout. There are no
    coherent errors, as ZZ coupling between the turns of so long a chain is beyond the simulator.
    """
    work, today = workload("staircase", size, 2), _devices.fake(name).target
    circuit, terms, _, (exact,), *_ = work
    later = tomorrow(today, seed=0)
    effects = {"idle_decay": True, "heron_mix": 0, "crosstalk": 0.3, "shot_noise": True, "seed": 0}
    pub = *_measures.quietest(circuit, terms, today), None, (work.bases / _SHOTS) ** 0.5
    (raw,) = _measures.values(ExactEstimator(later, **effects), [pub])
    estimator = CLPEstimator(ExactEstimator(later, readout=True, **effects), today, {"twirl": True})
    data = estimator.run([(circuit, terms)], shots=_SHOTS).result()[0].data
    before, after = _rms(raw - exact), _rms(data.evs - exact)
    within = np.mean(np.abs(data.evs - exact) < 2 * data.stds_total)
    return name, size, f"{before:.3f}", f"{after:.4f}", f"{before / after:.1f}", f"{within:.0%}"


def hopeless_row(name, size):
    """Plan three layers of QAOA on a random graph, which routing makes far too deep."""
    edges = rx.undirected_gnm_random_graph(size, 6 * size, seed=0).edge_list()
    circuit = QuantumCircuit(size)
    circuit.h(range(size))
    for _ in range(3):
        circuit.rzz(0.4, *map(list, zip(*edges, strict=True)))
        circuit.rx(0.5, range(size))
    cost = SparsePauliOp.from_sparse_list([("ZZ", edge, 1) for edge in edges], size)
    device = ExactEstimator(_devices.fake(name), coherent=0)
    plan, seconds = _timed_plan(CLPEstimator(device, options=OURS["folded"]), circuit, cost)
    (info,) = plan.metadata
    return name, size, f"{min(info['error_sums']):.0f}", seconds, info["strategy"]


def main():
    """Print the four tables."""
    quick = _measures.parser(__doc__).parse_args().quick
    names, size = (["GuadalupeV2"], 14) if quick else (["Fez", "Kingston", "Aachen"], 100)
    header = "device", "qubits", "angle", "seconds to plan", "unmitigated", "ours", "in 2 bars"
    steps = 1 if quick else 2
    rows = [lattice_row(name, angle, steps) for name in names for angle in (np.pi / 2, 0.6)]
    _measures.print_table(header, rows)
    rows = [chain_row(name, 6 if quick else size) for name in names]
    _measures.print_table(("device", "chain", "gain of folding", "ours"), rows)
    # One device takes minutes to simulate, because injected noise needs many frames.
    rows = [drifted_chain_row(names[len(names) // 2], 6 if quick else size)]
    header = "device", "drifted chain", "unmitigated", "ours", "gain", "in 2 bars"
    _measures.print_table(header, rows)
    rows = [hopeless_row(names[0], size)]
    _measures.print_table(("device", "QAOA", "error sum", "seconds to plan", "strategy"), rows)


if __name__ == "__main__":
    main()
