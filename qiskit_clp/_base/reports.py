"""What a backend reports beside its ``Target``, and keeping a real one's calibration fresh."""

from __future__ import annotations

import dataclasses
import threading
import time
from datetime import datetime, timezone
from typing import Any
from weakref import WeakKeyDictionary

from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.kinds import comes_from, is_hardware

MAX_AGE = 900.0
"""The seconds after which a real backend's calibration is fetched again."""
_RETRY_AFTER = 60.0
"""A request into a dead network is slow, so a loop of plans makes one only this often."""


@dataclasses.dataclass(frozen=True)
class Report:
    """A backend's word on itself. ``None`` stands for what it does not say.

    Attributes:
        date: When it was calibrated.
        offsets: ``P(0|1) - P(1|0)`` of each qubit. A ``Target`` holds only the mean of the two.
        rep_delay: The seconds that it waits between shots by default.
        rep_delay_range: The least and the most seconds that a job may ask for instead.
    """

    date: datetime | None = None
    offsets: tuple[float, ...] | None = None
    rep_delay: float | None = None
    rep_delay_range: tuple[float, ...] | None = None


@dataclasses.dataclass
class _Fetches:
    succeeded: float | None = None
    failed: float = 0.0
    warning: str | None = None
    target: Target | None = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)


_lock = threading.Lock()
_reports: WeakKeyDictionary[BackendV2, tuple[object, Report]] = WeakKeyDictionary()
_fetches: WeakKeyDictionary[BackendV2, _Fetches] = WeakKeyDictionary()


def report_of(backend: BackendV2 | Target | None) -> Report:
    """Return a backend's report, which is read once for each calibration."""
    if backend is None or not callable(getattr(backend, "properties", None)):
        return Report()
    # A fake backend builds its properties at each call. IBM's replace their target on a refresh.
    version = backend.target if comes_from(backend, "qiskit_ibm_runtime") else backend.properties()
    with _lock:
        known = _reports.get(backend)
    if known is None or known[0] is not version:
        known = version, _read(backend)
        with _lock:
            _reports[backend] = known
    return known[1]


def calibration_date(backend: BackendV2 | Target | None) -> str | None:
    """Return when a backend was calibrated, in UTC and in ISO 8601, if it says so."""
    date = report_of(backend).date
    return None if date is None else date.isoformat(timespec="seconds")


def refresh_if_stale(backend: BackendV2 | Target | None, max_age: float = MAX_AGE) -> str | None:
    """Fetch a real backend's calibration again, unless it is known to be fresh.

    Args:
        backend: Any device. Only one of IBM's service is touched.
        max_age: The most seconds since the last fetch that count as fresh.

    Returns:
        A warning if the fetch failed, and the old calibration stays.
    """
    if backend is None or not is_hardware(backend):
        return None
    with _lock:
        fetches = _fetches.setdefault(backend, _Fetches())
    with fetches.lock:
        if fetches.succeeded is None:
            # Nobody knows when the data were fetched, but it was not before they were measured.
            date = report_of(backend).date
            fetches.succeeded = 0.0 if date is None else date.timestamp()
        now = time.time()
        if now - fetches.succeeded <= max_age:
            return None
        # Another target means that the user has refreshed it, so the service answers again.
        if now - fetches.failed > _RETRY_AFTER or backend.target is not fetches.target:
            try:
                backend.refresh()
            except Exception as error:
                fetches.failed, fetches.target = time.time(), backend.target
                fetches.warning = (
                    f"The calibration of {backend.name} could not be fetched again ({error!r}), so "
                    f"the plan rests on that of {calibration_date(backend) or 'an unknown date'}. "
                    "Call backend.refresh() once the service answers, and plan again."
                )
            else:
                fetches.succeeded, fetches.warning = now, None
        return fetches.warning


def _read(backend: Any) -> Report:
    properties = backend.properties()
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    date = getattr(properties, "last_update_date", None)
    return Report(
        date=date.astimezone(timezone.utc) if isinstance(date, datetime) else None,
        offsets=_offsets(properties, backend.num_qubits),
        rep_delay=getattr(configuration, "default_rep_delay", None),
        rep_delay_range=tuple(getattr(configuration, "rep_delay_range", ())) or None,
    )


def _offsets(properties: Any, num_qubits: int) -> tuple[float, ...] | None:
    if not hasattr(properties, "qubit_property"):
        return None
    offsets = []
    for qubit in range(num_qubits):
        values = properties.qubit_property(qubit)
        down, up = values.get("prob_meas0_prep1"), values.get("prob_meas1_prep0")
        offsets.append(down[0] - up[0] if down and up else None)
    if all(offset is None for offset in offsets):
        return None
    return tuple(offset or 0.0 for offset in offsets)
