import importlib
import sys

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from qiskit.primitives import DataBin, PubResult

from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp.simulation import ExactEstimator, tomorrow
from qiskit_clp.visualization import plot_extrapolation, plot_layouts
from tests.support import PAPER, ansatz, chain, clusters, device, fake, lattice, mitigate, plan_of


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


def test_the_default_is_drawn_with_its_own_weights_against_the_measured_decay():
    today, pub = device(lattice(3, 4), error=0.01), (ansatz(chain(3), layers=6, angle=0.2), "IZZ")
    base = ExactEstimator(tomorrow(today, seed=0), heron_mix=0)
    options = {"injection": True, "max_fold": 3, "max_layouts": 24}
    (result,) = CLPEstimator(base, today, options).run([pub]).result()
    data, ax = result.data, Figure().subplots()
    plot_extrapolation(result, ax=ax)
    kinds = {each.get_label(): each for each in ax.collections if isinstance(each, PathCollection)}
    assert set(kinds) == {"_layout", "_fold 3", "_injected phase flips", "_injected bit flips"}
    assert "fit" not in [line.get_label() for line in ax.lines]
    decays, values = np.concatenate([each.get_offsets() for each in kinds.values()]).T
    areas = np.concatenate([each.get_sizes() for each in kinds.values()])
    weights = data.weights_layouts[[data.evs_layouts.tolist().index(each) for each in values]]
    assert np.corrcoef(areas, np.abs(weights))[0, 1] == pytest.approx(1)
    # What is drawn can be checked: the weights cancel the decays, and give back the value.
    assert (weights.sum(), weights @ decays) == pytest.approx((1, 0), abs=1e-6)
    assert np.exp(weights @ np.log(values)) == pytest.approx(data.evs, abs=0.003)
    assert np.corrcoef(decays, np.log(values))[0, 1] < -0.9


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


def test_variants_of_no_weight_are_counted_and_not_drawn():
    result = mitigate(device(lattice(3, 3)), ansatz(chain(3)), "ZZZ", max_layouts=8)
    weights = result.data.weights_layouts.copy()
    weights[:2] = 0
    edited = PubResult(DataBin(**{**result.data, "weights_layouts": weights}), result.metadata)
    (ax,) = plot_extrapolation(edited, ax=Figure().subplots()).axes
    assert "2 of no weight, not drawn" in [line.get_label() for line in ax.lines]


def test_without_matplotlib_the_import_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'visualization' extra"):
        importlib.reload(sys.modules["qiskit_clp.visualization"])
