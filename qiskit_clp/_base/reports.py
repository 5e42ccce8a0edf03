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
"""The seconds after a failed fetch before the next is tried.

A request into a dead network is slow, so a loop of plans must not make one for each plan.
"""


@dataclasses.dataclass(frozen=True)
class Report:
    """What a backend reports beside its ``Target``. A field that it does not report is ``None``.

    Attributes:
        date: When the backend was calibrated, in UTC.
        offsets: The readout asymmetry ``P(0|1) - P(1|0)`` of each qubit. A ``Target`` holds only
            the mean of the two probabilities.
        rep_delay: The seconds that the device waits between shots by default.
        rep_delay_range: The least and the most seconds that a job may ask for instead.
    """

    date: datetime | None = None
    offsets: tuple[float, ...] | None = None
    rep_delay: float | None = None
    rep_delay_range: tuple[float, ...] | None = None


@dataclasses.dataclass
class _Fetches:
    """The attempts to fetch one backend's calibration. Times are those of ``time.time()``.

    Attributes:
        succeeded: When the last fetch succeeded, or before any the date of the calibration. It is
            ``None`` until ``refresh_if_stale`` first sees the backend.
        failed: When a fetch last failed.
        warning: The warning about that failure, until a fetch succeeds.
        target: The backend's target at that failure, by which a refresh by the user is noticed.
        lock: Lets only one thread at a time fetch for this backend.
    """

    succeeded: float | None = None
    failed: float = 0.0
    warning: str | None = None
    target: Target | None = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)


_lock = threading.Lock()
"""Guards ``_reports`` and ``_fetches``."""
_reports: WeakKeyDictionary[BackendV2, tuple[object, Report]] = WeakKeyDictionary()
"""For each backend, its target or properties when its report was read, and that report."""
_fetches: WeakKeyDictionary[BackendV2, _Fetches] = WeakKeyDictionary()
"""The attempts to fetch the calibration of each backend of IBM's service."""


def report_of(backend: BackendV2 | Target | None) -> Report:
    """Return a backend's report, which is read once for each calibration."""
    if backend is None or not callable(getattr(backend, "properties", None)):
        return Report()
    # A new calibration is noticed by a new object. The runtime's fake backends build new properties
    # at each call, so for the runtime the target serves, which IBM's backends replace on a refresh.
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
        A warning if the fetch failed, in which case the old calibration stays; otherwise ``None``.
    """
    if backend is None or not is_hardware(backend):
        return None
    with _lock:
        fetches = _fetches.setdefault(backend, _Fetches())
    with fetches.lock:
        if fetches.succeeded is None:
            # The backend does not say when it fetched its calibration. That cannot have been before
            # the calibration was measured, so its date stands in.
            date = report_of(backend).date
            fetches.succeeded = 0.0 if date is None else date.timestamp()
        now = time.time()
        if now - fetches.succeeded <= max_age:
            return None
        # A new target means that the user has refreshed the backend, so the service answers again.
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
    """Read a report from a backend's ``properties()`` and ``configuration()``."""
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
    """Return each qubit's ``P(0|1) - P(1|0)`` from a backend's properties.

    A qubit that does not report both probabilities gets 0. If none does, the result is ``None``.
    """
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
