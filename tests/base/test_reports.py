"""A real backend's calibration is fetched again when it is old, and no more often."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from types import SimpleNamespace

import pytest
from qiskit_aer import AerSimulator

from qiskit_clp._base import reports
from qiskit_clp._base.reports import MAX_AGE, calibration_date, refresh_if_stale, report_of
from tests.stand_in import AVAILABLE, REQUIREMENT, StandIn, changed
from tests.support import fake

pytestmark = pytest.mark.skipif(not AVAILABLE, reason=REQUIREMENT)
MANILA = fake("ManilaV2")


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=time.time(), time=lambda: clock.now)
    monkeypatch.setattr(reports, "time", clock)
    return clock


@pytest.fixture
def cloud():
    cloud = StandIn(MANILA)
    assert cloud.backend.target
    cloud.calls.clear()
    return cloud


def test_old_data_are_fetched_again(cloud, clock):
    backend = cloud.backend
    error, offset = backend.target["cx"][0, 1].error, report_of(backend).offsets[0]
    for wait, factor in [(0, 2), (MAX_AGE - 1, 2), (2, 8)]:
        date = datetime(2024, 1, factor, tzinfo=timezone.utc)
        cloud.publish(changed(cloud.calibration, lambda *_: 2), date=date)
        clock.now += wait
        assert refresh_if_stale(backend) is None
        assert backend.target["cx"][0, 1].error == pytest.approx(factor * error)
        assert report_of(backend).offsets[0] == pytest.approx(factor * offset)
        assert calibration_date(backend) == f"2024-01-0{factor}T00:00:00+00:00"


def test_a_young_calibration_needs_no_fetch(cloud):
    cloud.publish()
    cloud.backend.refresh()
    refresh_if_stale(cloud.backend)
    assert cloud.calls["properties"] == 1


def test_many_threads_fetch_once(cloud):
    with ThreadPoolExecutor(8) as pool:
        assert not any(pool.map(refresh_if_stale, [cloud.backend] * 8))
    assert cloud.calls["properties"] == 1


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_network_error_keeps_the_old_data(cloud, clock, by_hand):
    target, date = cloud.backend.target, calibration_date(cloud.backend)
    cloud.disconnect("properties", 1)
    for _ in range(2):
        assert date in refresh_if_stale(cloud.backend)
    assert (cloud.backend.target is target, cloud.calls["properties"]) == (True, 1)
    if by_hand:
        cloud.backend.refresh()
    else:
        clock.now += 61
    assert refresh_if_stale(cloud.backend) is None
    assert cloud.backend.target is not target


def test_other_backends_are_left_alone():
    for backend in (MANILA, MANILA.target, AerSimulator(), None):
        assert refresh_if_stale(backend) is None
        assert (calibration_date(backend) is None) == (backend is not MANILA)
    assert datetime.fromisoformat(calibration_date(MANILA)) == MANILA.properties().last_update_date
    assert report_of(MANILA) is report_of(MANILA)
