"""The cycles of the cyclic strategy on the map of the device."""

import numpy as np
from matplotlib.figure import Figure

from qiskit_clp.visualization import plot_layouts
from qiskit_clp.visualization._common import NEGATIVE, POSITIVE
from tests.support import PAPER, ansatz, device, lattice, plan_of, ring


def test_each_cycle_is_a_closed_line_in_the_colour_of_its_weight():
    target, cycles = device(lattice(2, 4)), [[0, 1, 5, 4], [2, 3, 7, 6]]
    plan = plan_of(target, ansatz(ring(4)), "ZZZZ", cycles=cycles, **PAPER)
    ax = Figure().subplots()
    plot_layouts(plan, target, ax=ax)
    points = {int(text.get_text()): text.get_position() for text in ax.texts}
    lines = [line for line in ax.lines if len(line.get_xdata())]
    for line, cycle in zip(lines, cycles, strict=True):
        np.testing.assert_allclose(line.get_xydata(), [points[q] for q in [*cycle, cycle[0]]])
    # The line through two points reaches zero error with a positive weight on the quieter one.
    errors = [sum(target["cz"][c[a], c[b]].error for a, b in ring(4)) for c in cycles]
    assert [lines[n].get_color() for n in np.argsort(errors)] == [POSITIVE, NEGATIVE]
