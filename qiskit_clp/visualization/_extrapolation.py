"""Values against the error sum."""

from __future__ import annotations

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation
from qiskit.primitives import PubResult

from qiskit_clp._design.weights import sides_of
from qiskit_clp._errors import CLPError
from qiskit_clp.visualization._common import NEGATIVE, POSITIVE, canvas, metadata_of


def plot_extrapolation(
    result: PubResult,
    index: int | tuple[int, ...] | None = None,
    *,
    ideal: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot each layout's value against its error sum, the fit, and the zero-noise point.

    The fit passes through the weighted means of the layouts with positive and with negative
    weights, and ends on the mitigated value. It is straight for the linear extrapolator. Each fold
    factor and each injected channel has a marker of its own.
    The mitigated value has a thin bar for ``stds``, and a wide
    one for ``stds_total``. Layouts without weight are counted in the legend, and not drawn.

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
    error_sums, weights = np.array(info["error_sums"]), np.array(info["weights"])
    values, stds = data.evs_layouts[index], data.stds_layouts[index]
    figure, ax = canvas(ax, (6.4, 5.0))
    folds = np.array(info.get("folds") or np.ones(len(weights), dtype=int))
    injected = info.get("injected") or [None] * len(weights)
    levers = np.array(
        [
            f"added {added}, " if added else f"fold {fold:.3g}, " * bool(folds.max() > 1)
            for fold, added in zip(folds, injected, strict=True)
        ]
    )
    sides = (weights > 0, POSITIVE, "positive"), (weights < 0, NEGATIVE, "negative")
    for (name, marker), (signed, colour, sign) in itertools.product(
        zip(dict.fromkeys(levers), itertools.cycle("o^sv")), sides
    ):
        if (rows := signed & (levers == name)).any():
            ax.errorbar(
                error_sums[rows],
                values[rows],
                stds[rows],
                fmt=marker,
                color=colour,
                alpha=0.45,
                markersize=4,
                linewidth=0.8,
                label=f"{name}{sign} weight",
            )
    if (weights < 0).any():
        levels, means = error_sums @ sides_of(weights), values @ sides_of(weights)
        points = np.array([data.evs[index], *means])
        errors = np.linspace(0, error_sums[weights != 0].max(), 100)
        curve = _through(np.array([0, *levels]), points, errors)
        ax.plot(errors, curve, color="0.25", linewidth=1.2, label="fit")
        ax.plot(levels, means, "D", color="0.25", markersize=6, zorder=3, label="weighted means")
    if ideal is not None:
        ax.axhline(ideal, color="#2a9348", linestyle="--", linewidth=1.2, label="ideal")
    if unused := int((weights == 0).sum()):
        ax.plot([], [], " ", label=f"{unused} of no weight, not drawn")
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
    source = "measured" if info.get("measured_errors") else "from the calibration"
    ax.set(xlabel=f"sum of the layout's errors, {source}", ylabel="expectation value")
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


def _through(levels: np.ndarray, points: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return a curve through three points, bent from a line or an exponential, as fits better."""
    fit = np.polynomial.Polynomial.fit
    straight = fit(levels, points, 2)
    if (points * points[0] > 0).all():
        logarithm = fit(levels, np.log(np.abs(points)), 2)
        if abs(logarithm.coef[2] * points.mean()) < abs(straight.coef[2]):
            return np.sign(points[0]) * np.exp(logarithm(at))
    return straight(at)
