import numpy as np
import pytest
from matplotlib.figure import Figure

from qiskit_clp import CLPError
from qiskit_clp.visualization import plot_extrapolation, plot_layouts
from tests.support import PAPER, ansatz, chain, clusters, device, fake, mitigate, plan_of


def test_the_linear_fit_is_a_line_to_the_mitigated_value():
    result = mitigate(fake("Torino"), ansatz(chain(3)), ["ZZZ", "XIX"], None, 0.001, **PAPER)
    ax = Figure().subplots()
    assert plot_extrapolation(result, 1, ideal=0.5, ax=ax) is ax.figure
    (fit,) = (line for line in ax.lines if line.get_label() == "fit")
    points = result.metadata["clp"]["error_sums"], result.data.evs_layouts[1]
    line = np.polyfit(*np.reshape(points, (2, 2, 12)).mean(axis=2), 1)
    assert fit.get_ydata()[0] == pytest.approx(result.data.evs[1])
    np.testing.assert_allclose(fit.get_ydata(), np.polyval(line, fit.get_xdata()), atol=1e-9)
    with pytest.raises(CLPError, match="index"):
        plot_extrapolation(result)
    with pytest.raises(CLPError, match="PubResult"):
        plot_extrapolation([result])


@pytest.mark.parametrize("backend", [fake("Torino"), fake("JakartaV2"), device(clusters(3, 5))])
@pytest.mark.filterwarnings("ignore:.*too few good layouts")
def test_the_map_labels_the_qubits_in_use_and_keeps_qubits_apart(backend):
    plan = plan_of(backend, ansatz(chain(3)), "ZZZ", packing=False)
    (ax, _) = plot_layouts(plan, backend, ax=Figure().subplots()).axes
    assert {int(text.get_text()) for text in ax.texts} == set(np.ravel(plan.metadata[0]["layouts"]))
    points = ax.collections[-1].get_offsets()
    assert np.sort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1].min() > 0.5
    with pytest.raises(CLPError, match="only 1 qubits"):
        plot_layouts(plan, fake("ArmonkV2"))


def test_the_map_outlines_the_copies_of_one_circuit():
    plan = plan_of(fake("Torino"), ansatz(chain(6)), "Z" * 6, None, 0.02)
    together = plan.metadata[0]["experiments"][1]
    (ax, _) = plot_layouts(plan, fake("Torino"), experiment=1, ax=Figure().subplots()).axes
    assert sum(each.get_label() == "_copy" for each in ax.collections) == len(together) > 5
    qubits = np.array(plan.metadata[0]["layouts"])[together].ravel()
    assert sorted(int(text.get_text()) for text in ax.texts) == sorted(qubits)
    with pytest.raises(CLPError, match="experiment must be"):
        plot_layouts(plan, fake("Torino"), experiment=99)
