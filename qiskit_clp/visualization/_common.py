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
NEGATIVE = "#d1492e"


def canvas(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    """Return ``ax`` and its figure, or new ones."""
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
