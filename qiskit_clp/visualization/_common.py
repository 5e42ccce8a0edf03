"""What the plots share."""

from __future__ import annotations

from typing import Any, cast

from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from qiskit.primitives import PubResult

from qiskit_clp._errors import CLPError
from qiskit_clp._plan import CLPPlan

POSITIVE = "#1f6fb4"
"""Blue, the colour of a positive weight."""
NEGATIVE = "#d1492e"
"""Red, the colour of a negative weight."""


def canvas(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    """Return the figure of ``ax`` and ``ax``, or if it is ``None`` new ones of ``size`` inches."""
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")
    return cast(Figure, ax.figure.figure), ax


def metadata_of(source: PubResult | CLPPlan, pub: int = 0) -> dict[str, Any]:
    """Return ``metadata["clp"]`` of a result, or of one PUB of a plan."""
    if isinstance(source, CLPPlan):
        return source.metadata[pub]
    if not isinstance(source, PubResult) or "clp" not in source.metadata:
        raise CLPError(
            f"A plot needs one PubResult of CLPEstimator, but got a {type(source).__name__} that "
            "is none. Pass job.result()[0]."
        )
    return source.metadata["clp"]
