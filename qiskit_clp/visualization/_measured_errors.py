"""A plot of the errors that references or probes measured, against the reported ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from qiskit.primitives import PubResult

from qiskit_clp._errors import CLPError
from qiskit_clp.visualization._common import NEGATIVE, POSITIVE, canvas, metadata_of

_KINDS = (
    ("one_qubit", "one-qubit gates", "#2a9348", "s"),
    ("readout", "readout", "#b07c12", "^"),
    ("two_qubit", "two-qubit gates", POSITIVE, "o"),
)
"""For each kind of error: its key in ``measured_errors``, and its label, colour and marker."""
_MOST_DEAD_IN_LEGEND = 8
"""The most dead qubits and edges that the legend names."""


def plot_errors(result: PubResult, *, ax: Axes | None = None) -> Figure:
    """Plot each error that the run measured against the one that the calibration reported.

    Each point is one qubit or edge, with a bar of one standard deviation. Points above the diagonal
    are noisier than reported. Dead sites are crossed, and named in the legend. Both axes are
    logarithmic, so a site whose error is 0 or was not reported sits on the edge of the plot. The
    rates of idle decay have other units, and are not drawn.

    Args:
        result: One ``PubResult`` of :class:`~qiskit_clp.CLPEstimator`, from a run with references
            or probes.
        ax: The axes to draw on; new ones by default.

    Returns:
        The figure.

    Raises:
        CLPError: If the run had neither references nor probes, or they failed.
    """
    info = metadata_of(result)
    if not isinstance(result, PubResult):
        raise CLPError(
            "plot_errors needs a result, but got a plan, which has measured nothing yet. Run it, "
            "and pass job.result()[0]."
        )
    if not (measured := info.get("measured_errors")):
        probes = info.get("probes", "no")
        if info.get("references", "no").startswith("yes"):
            raise CLPError("plot_errors needs measured errors, but the references gave no result.")
        found = "its probes gave no result" if probes.startswith("yes") else "it had no probes"
        raise CLPError(
            f"plot_errors needs the errors that probes measure, but {found} ({probes}). Run it "
            "again with the option probes=True."
        )
    sites = [site for kind, *_ in _KINDS for site in measured[kind]]
    errors = np.array([[site["reported"] or 0, site["measured"]] for site in sites]).ravel()
    errors = errors[errors > 0] if (errors > 0).any() else np.array([1e-4, 1e-2])
    low, high = errors.min() / 2, errors.max() * 2

    def points(rows: list[dict[str, Any]]) -> np.ndarray:
        """Return ``[2, site]``, the reported and measured errors, raised to the axes' lower end."""
        return np.maximum([[row["reported"] or 0, row["measured"]] for row in rows], low).T

    figure, ax = canvas(ax, (5.8, 5.4))
    ends = np.array([low, high])
    ax.plot(ends, ends, color="0.25", linewidth=1, label="as reported")
    ax.fill_between(ends, ends / 2, ends * 2, color="0.92", zorder=0, label="within a factor of 2")
    for kind, name, colour, marker in _KINDS:
        if rows := [row for row in measured[kind] if not row["dead"]]:
            x, y = points(rows)
            drawn = ax.errorbar(
                x,
                y,
                [row["std"] for row in rows],
                fmt=marker,
                color=colour,
                alpha=0.6,
                markersize=3.5,
                linewidth=0.7,
                label=name,
            )
            drawn.lines[0].set_clip_on(False)
    if dead := [site for site in sites if site["dead"]]:
        names = ", ".join(
            "-".join(map(str, site["qubits"])) for site in dead[:_MOST_DEAD_IN_LEGEND]
        )
        names += (
            f" and {len(dead) - _MOST_DEAD_IN_LEGEND} more"
            if len(dead) > _MOST_DEAD_IN_LEGEND
            else ""
        )
        x, y = points(dead)
        ax.plot(x, y, "X", color=NEGATIVE, markersize=9, clip_on=False, label=f"dead: {names}")
    ax.set(xscale="log", yscale="log", xlim=(low, high), ylim=(low, high))
    ax.set(xlabel="error that the calibration reported", ylabel="error that the run measured")
    ax.legend(fontsize="small", loc="lower right")
    return figure
