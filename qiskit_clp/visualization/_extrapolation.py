"""The values from which one mitigated value was made, against the noise that each has met."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation
from qiskit.primitives import PubResult

from qiskit_clp._design.weights import sides_of
from qiskit_clp._errors import CLPError
from qiskit_clp.visualization._common import NEGATIVE, POSITIVE, canvas, metadata_of

_SMALLEST_MARKER, _LARGEST_MARKER = 4.0, 90.0
"""The areas, in square points, of a variant with no weight to speak of and of the weightiest."""


def plot_extrapolation(
    result: PubResult,
    index: int | tuple[int, ...] | None = None,
    *,
    ideal: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the values that one mitigated value was made of, against their decay.

    Each point is one variant: a layout as it is, with injected noise, or folded. Those kinds have
    markers of their own. A point's colour is the sign of its weight, and its area grows with the
    size of that weight. The mitigated value stands at a decay of 0, with a thin bar for ``stds``
    and a wide one for ``stds_total``. Variants without weight are counted in the legend.

    The points are ``evs_layouts``, ``decays_layouts`` and ``weights_layouts`` of ``result.data``.
    For a sum of Pauli terms, the last two are means over its terms. Where all terms share their
    weights, those cancel the layouts' error sums, which then take the place of the decays. The
    linear value is drawn with its line, through the weighted means of the two signs.

    Args:
        result: One ``PubResult`` of :class:`~qiskit_clp.CLPEstimator`.
        index: The entry to plot, if the PUB has more than one.
        ideal: The noiseless value, if it is known.
        ax: The axes to draw on; new ones by default.

    Returns:
        The figure.
    """
    info, data = metadata_of(result), result.data
    if index is None and data.size == 1:
        index = (0,) * data.ndim
    if index is None or np.ndim(data.evs[index]):
        raise CLPError(f"index must pick one entry of the shape {data.shape}, but is {index}.")
    values, stds = data.evs_layouts[index], data.stds_layouts[index]
    noise, weights, quantity = np.array(info["error_sums"]), np.array(info["weights"]), "error sum"
    # A result that was stored by an earlier release has only the shared weights.
    if "weights_layouts" in data and not np.allclose(data.weights_layouts[index], weights):
        noise, weights = data.decays_layouts[index], data.weights_layouts[index]
        quantity = "decay exponent"

    figure, ax = canvas(ax, (6.4, 5.0))
    _draw_variants(ax, noise, values, stds, weights, _kinds(info))
    if info["extrapolator"] == "linear" and (weights < 0).any():
        _draw_line(ax, noise, values, weights)
    if ideal is not None:
        ax.axhline(ideal, color="#2a9348", linestyle="--", linewidth=1.2, label="ideal")
    value = data.evs[index]
    if "stds_total" in data and (total := data.stds_total[index]) > 0:
        ax.vlines(
            0, value - total, value + total, "0.75", linewidth=9, zorder=1, label="total error bar"
        )
    ax.errorbar(
        [0],
        [value],
        [data.stds[index]],
        fmt="*",
        color="black",
        markersize=8,
        capsize=6,
        zorder=4,
        label="mitigated",
    )
    source = "from the measured noise" if info.get("measured_errors") else "from the calibration"
    ax.set(xlabel=f"{quantity} of the variant, {source}", ylabel="expectation value")
    # The points can lie anywhere, so the legend goes under the axes.
    below = ax.transAxes + ScaledTranslation(0, -0.55, figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=3,
        columnspacing=1,
        fontsize="small",
        frameon=False,
    )
    return figure


def _kinds(info: dict[str, Any]) -> np.ndarray:
    """Return ``[variant]``, the legend's name for the way in which its noise was raised."""
    count = len(info["weights"])
    folds, injected = info.get("folds") or [1] * count, info.get("injected") or [None] * count
    return np.array(
        [
            f"injected {channel}" if channel else f"fold {fold:.3g}" if fold > 1 else "layout"
            for fold, channel in zip(folds, injected, strict=True)
        ]
    )


def _draw_variants(
    ax: Axes,
    noise: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    weights: np.ndarray,
    kinds: np.ndarray,
) -> None:
    """Draw each variant that has a weight, and the legend's keys. All arrays are ``[variant]``."""
    used, sizes = weights != 0, np.abs(weights)
    areas = _SMALLEST_MARKER + (_LARGEST_MARKER - _SMALLEST_MARKER) * sizes / (sizes.max() or 1)
    colours = np.where(weights > 0, POSITIVE, NEGATIVE)
    ax.vlines(noise[used], (values - stds)[used], (values + stds)[used], "0.8", linewidth=0.7)
    for kind, marker in zip(dict.fromkeys(kinds[used]), itertools.cycle("o^sv")):
        rows = used & (kinds == kind)
        points = noise[rows], values[rows], areas[rows], colours[rows].tolist()
        ax.scatter(*points, marker=marker, alpha=0.65, linewidths=0, zorder=2, label=f"_{kind}")
        ax.plot([], [], marker, color="0.4", label=kind)
    for colour, sign in ((POSITIVE, "positive"), (NEGATIVE, "negative")):
        if colour in colours[used]:
            ax.plot([], [], color=colour, linewidth=6, alpha=0.65, label=f"{sign} weight")
    if not used.all():
        ax.plot([], [], " ", label=f"{np.sum(~used)} of no weight, not drawn")


def _draw_line(ax: Axes, noise: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
    """Draw the line through the weighted means of the variants of positive and negative weight."""
    levels, means = noise @ sides_of(weights), values @ sides_of(weights)
    ax.plot(levels, means, "D", color="0.25", markersize=6, zorder=3, label="weighted means")
    if levels[0] != levels[1]:
        ends = np.array([0, noise[weights != 0].max()])
        line = means[0] + (ends - levels[0]) * (means[1] - means[0]) / (levels[1] - levels[0])
        ax.plot(ends, line, color="0.25", linewidth=1.2, label="fit")
