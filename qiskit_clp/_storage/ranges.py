"""The axes and the range of each numeric field of a plan, which ``validation`` checks on loading.

The ranges are far wider than what a planner writes, for refusing a sound plan would lose its jobs.
They keep out what no plan can hold, and what the analysis cannot compute with. The docstring of
each class in ``RANGES`` says what its fields and their axes mean.
"""

from __future__ import annotations

from typing import NamedTuple

from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._design.slot_noise import SlotNoise
from qiskit_clp._design.variants import Variant
from qiskit_clp._probes.references import UNMEASURED, ReferenceTable
from qiskit_clp._probes.table import UNREAD, DriftPrior, ProbeTable
from qiskit_clp._pubs.observables import Measurements
from qiskit_clp._pubs.subterms import Subterms
from qiskit_clp._records.experiment import Experiment
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.schedule import Cost


class Range(NamedTuple):
    """The numbers that a field may hold.

    Attributes:
        kinds: The allowed values of NumPy's ``dtype.kind``: ``b``, ``i`` or ``f``.
        low: The least allowed value.
        high: The greatest allowed value. For indices it is the name of the axis that they index,
            and they must be below its length.
        also: One value outside of that range which is allowed too, such as NaN.
    """

    kinds: str
    low: float
    high: float | str
    also: float | None = None


def _index(axis: str, *, low: int = 0) -> Range:
    """Return the range of indices into ``axis``. A negative ``low`` admits a marker for "none"."""
    return Range("i", low, axis)


def _real(low: float, high: float, also: float | None = None) -> Range:
    """Return the range of floats or integers from ``low`` to ``high`` that admits ``also`` too."""
    return Range("fi", low, high, also)


REAL = _real(-1e100, 1e100)
"""A number of either sign and nearly any size, such as a coefficient or an angle."""
_FLAG = Range("b", 0, 1)
"""A boolean."""
_COUNT = Range("i", 1, 1e12)
"""A whole number of at least 1."""
_FOLD = _real(1, 1e6)
"""A fold factor, by which repeated gates multiply a circuit's noise. It is 1 without folds."""
_SIZE = _real(0, 1e12)
"""A quantity that may be 0 but not negative, such as an error or a duration."""
_POSITIVE = _real(1e-12, 1e12)
"""A quantity that must be above 0."""
_SIGNED = _real(-1e12, 1e12)
"""A quantity of either sign, such as a weight."""
_UNIT = _real(-1.001, 1.001)
"""A number from -1 to 1, with room for rounding errors."""
_PRIOR = _real(0, 1e15, also=float("nan"))
"""A reported or expected error or rate, or the scale of its drift. NaN means that none is known."""
_FACTOR = _real(1e-6, 1e3)
"""A field of ``DriftPrior``, all of which are positive."""

RANGES: dict[type, dict[str, tuple[str, Range]]] = {
    Cost: {"shots": ("", _real(0, 1e100)), "seconds": ("", _real(0, 1e100))},
    Experiment: {
        "precision": ("", _real(1e-30, 1e30, also=0)),
        "variants": ("*", _index("variant")),
        "referenced": ("*", _index("variant")),
        "repeats": ("", _COUNT),
        "settings": ("", Range("i", 0, 1e12)),
        "shot_seconds": ("", _SIZE),
        "angles": ("...", REAL),
    },
    Variant: {"layout": ("slot", _index("qubit")), "fold": ("", _FOLD)},
    PubPlan: {"values": ("sweep group parameter", REAL)},
    Recipe: {
        "weights": ("variant", _SIGNED),
        "error_sums": ("variant", _SIGNED),
        "trends": ("variant *", _UNIT),
        "index": ("...", _index("value")),
        "variances": ("variant", _real(1e-80, 1e80)),
        "noise_limit": ("", _real(1e-100, 1e100)),
        "contrast": ("term variant", _real(1e-300, 1e12)),
        "readout_errors": ("variant slot", _UNIT),
        "offsets": ("variant slot", _UNIT),
    },
    Measurements: {
        "constants": ("observable", REAL),
        "observable_columns": ("observable *", _index("column", low=-1)),
        "bounds": ("observable 2", REAL),
        "term_columns": ("term", _index("column")),
        "term_scales": ("term", REAL),
        "supports": ("term slot", _FLAG),
    },
    Subterms: {
        "owners": ("subterm", _index("term")),
        "columns": ("subterm", _index("column", low=-1)),
        "scales": ("subterm", REAL),
        "dropped": ("subterm *", _FLAG),
    },
    ErrorModel: {
        "values": ("variant feature", _SIZE),
        "sources": ("variant feature", _index("source")),
        "spreads": ("variant feature", _SIZE),
        "qubits": ("variant feature", _index("qubit")),
        "kinds": ("feature", Range("i", 0, 4)),
        "gates": ("feature", _index("feature")),
        "sites": ("feature", _index("feature")),
        "channels": ("feature", _index("feature")),
        "typical": ("feature", _SIZE),
        "mixes": ("feature", _SIZE),
        "layers": ("feature", _POSITIVE),
        "folds": ("variant", _FOLD),
        "sensitivities": ("term feature", _SIZE),
    },
    SlotNoise: {
        "slots": ("feature 2", _index("slot")),
        "shares": ("feature 2 2", _real(0, 10)),
        "places": ("feature", Range("i", 0, 2)),
        "sensitivities": ("term slot 2", _real(0, 100)),
        "injected": ("variant slot 2", _real(0, 1e6)),
        "tilted": ("", _FLAG),
    },
    ReferenceTable: {
        "colours": ("slot", _index("slot", low=UNMEASURED)),
        "neighbours": ("pair 2", _index("slot")),
        "overlaps": ("variant pair", _UNIT),
        "edges": ("used_edge 2", _index("qubit")),
        "reported": ("used_edge", _PRIOR),
        "expected": ("used_edge", _PRIOR),
    },
    ProbeTable: {
        "sizes": ("probe", _COUNT),
        "qubits": ("probed", _index("qubit")),
        "contrast": ("probed", _UNIT),
        "qubit_terms": ("probed qubit_run", _index("reading", low=UNREAD)),
        "qubit_lengths": ("probed qubit_run", _POSITIVE),
        "qubit_prior": ("probed 3", _PRIOR),
        "edges": ("edge 2", _index("qubit")),
        "edge_terms": ("edge edge_run 3", _index("reading")),
        "edge_lengths": ("edge edge_run", _POSITIVE),
        "edge_pulses": ("edge edge_run", _SIZE),
        "edge_signs": ("edge edge_run", _UNIT),
        "edge_prior": ("edge 3", _PRIOR),
        "idle_terms": ("idle 2", _index("reading", low=UNREAD)),
        "idle_seconds": ("idle 2", _POSITIVE),
        "t1_prior": ("idle 3", _PRIOR),
        "t2_prior": ("idle 3", _PRIOR),
        "flipped_waits": ("", _FLAG),
        "edge_errors": ("edge", _SIGNED),
        "qubit_errors": ("probed", _SIGNED),
        "reported": ("edge", _PRIOR),
        "idle_rates": ("probed 2", _SIZE),
        "drift": (str(len(vars(DriftPrior.as_fitted()))), _FACTOR),
    },
}
"""For each class, the axes and the range of its numeric fields.

The axes are separated by spaces, and a single number has none. An axis is a fixed length, a name
that has one length throughout a PUB or the probes, or ``*`` for any length. ``...`` stands for any
shape. Fields that are not listed are checked against their annotations alone.
"""
