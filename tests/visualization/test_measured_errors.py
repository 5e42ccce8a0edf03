import copy

import numpy as np
import pytest
from matplotlib.figure import Figure

from qiskit_clp import CLPError, CLPEstimator, CLPWarning
from qiskit_clp.simulation import ExactEstimator
from qiskit_clp.visualization import plot_errors
from tests.support import ansatz, chain, device, lattice, mitigate, plan_of

TODAY = device(lattice(3, 3), single=3e-4)
PUB = ansatz(chain(3), layers=4, angle=0.5), "ZZZ"


def test_the_plot_shows_the_true_errors_against_the_reported_and_names_a_dead_edge():
    truth = copy.deepcopy(TODAY)
    for edge in lattice(3, 3):
        error = 0.7 if edge == (0, 1) else 2 * TODAY["cz"][edge].error
        truth["cz"][edge].error = truth["cz"][edge[::-1]].error = error
    estimator = CLPEstimator(
        ExactEstimator(truth, shot_noise=True, seed=0), TODAY, {"probes": True}
    )
    with pytest.warns(CLPWarning, match="have died"):
        result = estimator.run([PUB], precision=0.003).result()[0]
    ax = Figure().subplots()
    assert plot_errors(result, ax=ax) is ax.figure
    (edges,) = (each for each in ax.containers if each.get_label() == "two-qubit gates")
    reported, measured = edges.lines[0].get_data()
    assert set(reported) <= {TODAY["cz"][edge].error for edge in lattice(3, 3)[1:]}
    assert np.median(measured / reported) == pytest.approx(2, rel=0.1)
    rows = result.metadata["clp"]["measured_errors"]["two_qubit"]
    bars = [np.ptp(bar[:, 1]) / 2 for bar in edges.lines[2][0].get_segments()]
    assert bars == pytest.approx([row["std"] for row in rows if not row["dead"]])
    (dead,) = (line for line in ax.lines if line.get_label() == "dead: 0-1")
    assert list(dead.get_xdata()) == [TODAY["cz"][0, 1].error]


def test_a_run_without_probes_and_a_plan_are_refused():
    with pytest.raises(CLPError, match=r"had no probes.*probes=True"):
        plot_errors(mitigate(TODAY, *PUB))
    with pytest.raises(CLPError, match="got a plan"):
        plot_errors(plan_of(TODAY, *PUB))
