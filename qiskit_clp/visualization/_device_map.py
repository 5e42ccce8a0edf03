"""The device, with the layouts that a plan uses."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from qiskit.primitives import PubResult
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._device.calibration import DEAD, Calibration
from qiskit_clp._device.coupling import graph_of
from qiskit_clp._errors import CLPError
from qiskit_clp._plan import CLPPlan
from qiskit_clp.visualization._common import NEGATIVE, POSITIVE, canvas, metadata_of
from qiskit_clp.visualization._geometry import positions

_SMALL_DEVICE = 40
"""The most qubits of a device that is drawn on the smaller of the two figure sizes."""
_ELSEWHERE = "0.6"
"""The grey of the qubits that only the other circuits of a packed plan use."""


def plot_layouts(
    source: PubResult | CLPPlan,
    backend: BackendV2 | Target,
    *,
    pub: int = 0,
    experiment: int = 0,
    ax: Axes | None = None,
) -> Figure:
    """Draw the device, its edges coloured by error, and mark the chosen cycles or layouts.

    A qubit is blue or red as the weights of the layouts on it add up to a positive or a negative
    number, and paler for a smaller sum. Cycles are outlined. Of a packed plan, one circuit
    is shown: each of the copies that run together in it is outlined, and the qubits that only other
    circuits use are grey.

    Args:
        source: One ``PubResult`` of :class:`~qiskit_clp.CLPEstimator`, or a plan.
        backend: The device that it was planned for.
        pub: Which PUB of a plan to draw.
        experiment: Which circuit of a packed plan to outline.
        ax: The axes to draw on; new ones by default.

    Returns:
        The figure.
    """
    info, calibration = metadata_of(source, pub), Calibration.read(backend)
    size = calibration.num_qubits
    layouts = np.array(info["layouts"], dtype=int)
    if layouts.max(initial=0) >= size:
        raise CLPError(
            f"The layouts use qubit {layouts.max()}, but backend has only {size} qubits. Pass the "
            "device that the plan was made for."
        )
    errors: dict[tuple[int, int], float] = {}
    for name in calibration.gates(2):
        for qubits, record in calibration.records[name].items():
            edge = min(qubits), max(qubits)
            errors[edge] = min(errors.get(edge, np.inf), record.error or np.inf)
    points = positions(graph_of(size, list(errors)))
    circuits = info.get("experiments") or [[]]
    if not 0 <= experiment < len(circuits):
        raise CLPError(f"experiment must be from 0 to {len(circuits) - 1}, but is {experiment}.")
    figure, ax = canvas(ax, (11, 6.8) if size > _SMALL_DEVICE else (7, 5.5))
    # Marks are sized in points, so they follow the room that an edge has on the page.
    inches = np.divide(ax.bbox.size, figure.dpi)
    scale = min(1.0, 2.3 * (inches / np.maximum(np.ptp(points, axis=0), 1)).min())

    title, packed = f"{len(layouts)} layouts ({info['strategy']})", max(map(len, circuits)) > 1
    shown = circuits[experiment] if packed else list(range(len(layouts)))
    net = np.zeros(size)
    np.add.at(net, layouts[shown], np.array(info["weights"])[shown, None])
    if packed:
        title += f" in {len(circuits)} circuits\noutlined: "
        title += f"the {len(shown)} copies that run together" if len(shown) > 1 else "the one copy"
        title += f" in circuit {experiment}"
        for variant in shown:
            inside = set(layouts[variant].tolist())
            links = [points[list(edge)] for edge in errors if inside.issuperset(edge)]
            links += [points[[qubit, qubit]] + [[0, 0], [1e-3, 0]] for qubit in inside]
            _outline(ax, links, POSITIVE if info["weights"][variant] >= 0 else NEGATIVE, scale)
    first = 0
    for cycle in () if packed else info["cycles"] or ():
        colour = POSITIVE if info["weights"][first] > 0 else NEGATIVE
        ax.plot(*points[[*cycle, cycle[0]]].T, color=colour, alpha=0.25, lw=24 * scale, zorder=0)
        first += len(cycle)
    working = {edge: error for edge, error in errors.items() if error < DEAD}
    dead = [points[list(edge)] for edge in errors if edge not in working]
    ax.add_collection(LineCollection(dead, colors="0.6", linestyles=":", linewidths=1.2))
    if working:
        lines = LineCollection(
            [points[list(edge)] for edge in working],
            array=list(working.values()),
            cmap="viridis",
            norm=LogNorm(),
            linewidths=np.clip(8 * scale * size / len(errors), 0.4, 4),
        )
        ax.add_collection(lines)
        figure.colorbar(lines, ax=ax, label="two-qubit gate error", shrink=0.6, pad=0.01, aspect=30)

    used = np.isin(np.arange(size), layouts[shown])
    elsewhere = np.isin(np.arange(size), layouts) & ~used
    strength = 0.25 + 0.75 * np.abs(net) / (np.abs(net).max() or 1)
    tints = np.array([to_rgba(POSITIVE if weight >= 0 else NEGATIVE) for weight in net])
    tints = np.where(used[:, None], 1 - (1 - tints) * strength[:, None], 1.0)
    tints[elsewhere] = to_rgba(_ELSEWHERE)
    areas = np.where(used, 480, 130) * scale**2
    ax.scatter(
        points[:, 0], points[:, 1], s=areas, c=tints, edgecolors="0.35", linewidths=0.5, zorder=2
    )
    for qubit in np.flatnonzero(used):
        x, y = points[qubit]
        ink = "white" if strength[qubit] > 0.7 else "black"
        ax.text(x, y, str(qubit), size=11 * scale, color=ink, ha="center", va="center_baseline")

    keys = [
        Line2D([], [], marker="o", linestyle="", color=POSITIVE, label="positive weight"),
        Line2D([], [], marker="o", linestyle="", color=NEGATIVE, label="negative weight"),
    ]
    if elsewhere.any():
        keys.append(Line2D([], [], marker=".", ls="", color=_ELSEWHERE, label="in other circuits"))
    if dead:
        keys.append(Line2D([], [], linestyle=":", color="0.6", label="dead or uncalibrated"))
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=4,
        columnspacing=1,
        handletextpad=0.3,
        fontsize="small",
        frameon=False,
    )
    ax.set(aspect="equal", adjustable="datalim", title=title)
    ax.set_axis_off()
    return figure


def _outline(ax: Axes, links: list[np.ndarray], colour: str, scale: float) -> None:
    """Draw one copy of a packed circuit as a pale band on a slightly wider dark one.

    Args:
        ax: The axes to draw on.
        links: The segments that the band follows, each as ``[end, 2]`` coordinates.
        colour: The colour of the dark band, which shows as a border.
        scale: The factor, at most 1, by which marks shrink on a crowded map.
    """
    pale = 1 - 0.3 * (1 - np.array(to_rgba(colour)))
    for tint, width, label in ((colour, 34 * scale + 2, "_copy"), (pale, 34 * scale, "_band")):
        ax.add_collection(
            LineCollection(
                links, colors=[tint], linewidths=width, capstyle="round", zorder=0, label=label
            )
        )
