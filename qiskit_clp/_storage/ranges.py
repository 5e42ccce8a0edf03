"""The axes and the range of each numeric field of a plan.

The ranges are far wider than what a planner writes, for refusing a sound plan would lose its jobs.
They keep out what no plan can hold, and what the analysis cannot compute with.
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
        kinds: NumPy's letters for their types.
        low: The least.
        high: The most; or the name of the axis that they index.
        also: A value outside of those that is allowed too.
    """

    kinds: str
    low: float
    high: float | str
    also: float | None = None


def _index(axis: str, *, low: int = 0) -> Range:
    return Range("i", low, axis)


def _real(low: float, high: float, also: float | None = None) -> Range:
    return Range("fi", low, high, also)


REAL = _real(-1e100, 1e100)
_FLAG = Range("b", 0, 1)
_COUNT = Range("i", 1, 1e12)
_FOLD = _real(1, 1e6)
_SIZE = _real(0, 1e12)
_POSITIVE = _real(1e-12, 1e12)
_SIGNED = _real(-1e12, 1e12)
_UNIT = _real(-1.001, 1.001)
_PRIOR = _real(0, 1e15, also=float("nan"))
_FACTOR = _real(1e-6, 1e3)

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
"""For each class, the axes and the range of its fields.

An axis is a number, a name that has one length throughout a PUB or the probes, or ``*`` for any
length. ``...`` stands for any shape. Other fields are checked against their annotations alone.
"""
