"""Plots of results. They need matplotlib, which the extra ``visualization`` installs."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "qiskit_clp.visualization needs matplotlib, which is not installed. Install it, or the "
        "'visualization' extra of qiskit-clp."
    ) from error

from qiskit_clp.visualization._device_map import plot_layouts
from qiskit_clp.visualization._extrapolation import plot_extrapolation
from qiskit_clp.visualization._measured_errors import plot_errors

__all__ = ["plot_errors", "plot_extrapolation", "plot_layouts"]
