"""The service's state, and the client through which the runtime reaches it."""

import contextlib
import dataclasses
import json
import math
import threading
from collections import Counter
from datetime import datetime, timezone
from types import SimpleNamespace
from unittest import mock

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeEncoder
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

from tests.stand_in.calibrations import as_sent
from tests.stand_in.coherent import Coherent
from tests.stand_in.device import Device
from tests.stand_in.noise import Noise

REQUIREMENT = "The stand-in needs the client-side Estimator of qiskit-ibm-runtime 0.52 or later."
try:
    from qiskit_ibm_runtime import Estimator

    from tests.stand_in.programs import Program

    AVAILABLE = hasattr(Estimator, "finalize_options")
except (ImportError, KeyError):
    AVAILABLE = False

_INSTANCE = "crn:v1:stand-in"
_CALLS = ("submit", "status", "result", "cancel", "properties", "usage")
_MAX_EXECUTIONS = 10_000_000
_MAX_SECONDS = 3 * 3600
_JOB_SECONDS, _SHOT_SECONDS = 1.7, 9e-6
_RAN_TOO_LONG = 1305


@dataclasses.dataclass
class Job:
    """The service's record of a job.

    Attributes:
        id: Its id.
        program: The ``QuantumProgram`` that arrived.
        executions: The shots that it asks for, all circuits and calibrations together.
        state: ``"queued"``, ``"running"``, ``"completed"``, ``"failed"`` or ``"cancelled"``. Set
            it to move the job on.
        seconds: The QPU time that it needs.
        max_execution_time: The limit that it came with. It is cancelled if it needs more.
        reason: Why it failed.
        reason_code: The service's number for that.
        dry_run: Whether it went to the device's mock, which names a charge and makes none.
        created: When it arrived.
        result: The text of its result, once it has completed and was asked about.
    """

    id: str
    program: object
    executions: int
    state: str
    seconds: float
    max_execution_time: int | None
    reason: str = "The stand-in was told to fail this job."
    reason_code: int | None = None
    dry_run: bool = False
    created: datetime = dataclasses.field(default_factory=lambda: datetime.now(timezone.utc))
    result: str | None = dataclasses.field(default=None, repr=False)

    @property
    def limit(self):
        """The seconds after which it is cancelled."""
        return min(self.max_execution_time or _MAX_SECONDS, _MAX_SECONDS)


class StandIn:
    """A service with one device, which is modelled on a fake backend.

    Args:
        fake: A backend from ``qiskit_ibm_runtime.fake_provider``.
        seed: Fixes all outcomes. Each job has its own stream, so repeats are independent.
        perfect_gates: Whether gates and delays are free of error, whatever is reported.
        perfect_readout: Whether measurements are.
        coherent: A seed for a real device's coherent errors, which ``perfect_gates`` leaves on.
            Qubits then also suffer in the waits of an as-late-as-possible schedule, and a reported
            two-qubit error includes a layer of one-qubit gates.
        heron_mix: A seed. Two-qubit gates then have a real Heron's mix of Pauli errors, and do not
            depolarize.
        truth: The calibration that the device follows, if not the one that it reports.
        fractional: Whether :attr:`backend` offers the device's fractional gates.

    Attributes:
        service: A real ``QiskitRuntimeService``.
        backend: A real ``IBMBackend``.
        calibration: The calibration that is reported.
        coherent: The :class:`Coherent` errors that were drawn, or ``None``.
        jobs: A :class:`Job` for each submission that arrived, in order.
        fates: The state that the job at an index of :attr:`jobs` starts in, if not "completed".
        calls: How often each kind of call was made.
    """

    def __init__(
        self,
        fake,
        *,
        seed=0,
        perfect_gates=False,
        perfect_readout=False,
        coherent=None,
        heron_mix=None,
        truth=None,
        fractional=False,
    ):
        if not AVAILABLE:
            raise RuntimeError(REQUIREMENT)
        self.name = fake.name.replace("fake", "ibm")
        self.mock_name = fake.name.replace("fake", "mock")
        self.calibration = as_sent(fake.properties())
        self.jobs, self.fates, self.calls = [], {}, Counter()
        self._configuration = {**as_sent(fake.configuration()), "backend_name": self.name}
        self._target, self._seed = fake.target, seed
        self._effects = {
            "perfect_gates": perfect_gates,
            "perfect_readout": perfect_readout,
            "heron_mix": heron_mix,
        }
        self.coherent = None if coherent is None else Coherent(fake.target, coherent)
        self._faults, self._runs, self._lock = {}, {}, threading.RLock()
        self.follow(self.calibration if truth is None else truth)
        self.service = _connect(_Client(self))
        self.backend = self.service.backend(self.name, use_fractional_gates=fractional)

    def follow(self, truth):
        """Make the device follow a calibration from the next job on, without reporting it."""
        self._device = Device(Noise(as_sent(truth), self.coherent, **self._effects), self._target)

    def publish(self, calibration=None, *, date=None):
        """Report a calibration, dated now unless told otherwise, and make the device follow it."""
        self.calibration = as_sent(self.calibration if calibration is None else calibration)
        self.calibration["last_update_date"] = (date or datetime.now(timezone.utc)).isoformat()
        self.follow(self.calibration)

    def disconnect(self, kind, *numbers, arrives=False, code=-1):
        """Make some of the coming calls of a kind raise a network error.

        Args:
            kind: ``"submit"``, ``"status"``, ``"result"``, ``"cancel"``, ``"properties"`` or
                ``"usage"``.
            numbers: Which calls; 1 is the next.
            arrives: Whether the service acts on the request, and only its answer is lost.
            code: The HTTP status, or -1 for no answer at all.
        """
        if kind not in _CALLS:
            raise ValueError(f"kind must be one of {_CALLS}, but is {kind!r}.")
        self._faults.update({(kind, self.calls[kind] + n): (arrives, code) for n in numbers})

    def reconnect(self):
        """Forget the network errors that have not yet happened."""
        self._faults.clear()

    @property
    def executions(self):
        """The executions of all jobs so far."""
        return sum(job.executions for job in self.jobs if not job.dry_run)

    def _answer(self, kind, act):
        with self._lock:
            self.calls[kind] += 1
            fault = self._faults.pop((kind, self.calls[kind]), None)
            if fault is None:
                return act()
            arrives, code = fault
            if arrives:
                act()
            raise RequestsApiError(f"The {kind} call got no proper answer.", code)

    def _submit(self, program_id, params, limit):
        if program_id != "executor":
            raise RequestsApiError(f"The stand-in has no program {program_id!r}.", 404)
        program, number = Program(json.dumps(params, cls=RuntimeEncoder)), len(self.jobs)
        decoded, device = program.decoded, self._device
        executions = decoded.shots * sum(item.size() for item in decoded.items)
        state = self.fates.get(number, "completed")
        job = Job(f"job-{number}", decoded, executions, state, self._seconds(program), limit)
        if executions > _MAX_EXECUTIONS:
            job.state, job.reason = "failed", f"{executions:,} executions exceed the limit."
        elif job.seconds > job.limit:
            job.state, job.reason, job.reason_code = "cancelled", "RAN TOO LONG", _RAN_TOO_LONG
        self.jobs.append(job)
        self._runs[job.id] = lambda: program.run(
            device, np.random.default_rng([self._seed, number])
        )
        return {"id": job.id, "backend": self.name}

    def _seconds(self, program):
        """IBM's rule: a time for the job, and the circuit and a wait for each execution."""
        usual = getattr(self.backend, "default_rep_delay", 250e-6)
        wait = (program.options.execution.rep_delay or usual) + _SHOT_SECONDS
        seconds = _JOB_SECONDS
        for item in program.decoded.items:
            length = 0.0
            with contextlib.suppress(QiskitError):
                length = item.circuit.estimate_duration(self._target)
            seconds += (wait + length) * program.decoded.shots * item.size()
        return seconds

    def _usage(self, job_id):
        job = self._job(job_id)
        ran = job.state == "completed" or job.reason_code == _RAN_TOO_LONG
        return {
            "status": "pending" if job.state in ("queued", "running") else "completed",
            "qpu_charge_time_seconds": min(math.ceil(job.seconds), job.limit) if ran else 0,
        }

    def _job(self, job_id):
        """A job is simulated only when asked about, so that its bill alone costs nothing."""
        job = next((job for job in self.jobs if job.id == job_id), None)
        if job is None:
            raise RequestsApiError(f"There is no job {job_id}.", 404)
        if job.state == "completed" and job.result is None:
            try:
                job.result = self._runs.pop(job_id)()
            except (NotImplementedError, ValueError) as error:
                job.state, job.reason = "failed", str(error)
        return job

    def _status(self, job_id):
        job = self._job(job_id)
        reason = job.reason if job.state == "failed" or job.reason_code else None
        state = {"status": job.state, "reason": reason, "reason_code": job.reason_code}
        return {
            "id": job_id,
            "backend": self.name,
            "program": {"id": "executor"},
            "created": job.created.isoformat(),
            "state": state,
        }

    def _list(self, after, descending, skip, limit):
        jobs = [job for job in self.jobs if after is None or job.created >= after.astimezone()]
        page = (jobs[::-1] if descending else jobs)[skip : skip + limit]
        return {"jobs": [self._status(job.id) for job in page], "count": len(jobs)}

    def _cancel(self, job_id):
        job = self._job(job_id)
        if job.state not in ("queued", "running"):
            raise RequestsApiError(f"Job {job_id} has ended.", 409)
        job.state = "cancelled"


class _Client:
    """The methods of the runtime's ``RuntimeClient`` that an estimator's work calls."""

    _instance = _INSTANCE

    def __init__(self, cloud):
        self._cloud = cloud

    def list_backends(self, include_mocks=False):
        return [{"name": self._cloud.name}] + [{"name": self._cloud.mock_name}] * include_mocks

    def backend_configuration(self, backend_name, refresh=False, calibration_id=None):
        return as_sent(self._cloud._configuration) | {"backend_name": backend_name}

    def backend_properties(self, backend_name, datetime=None, calibration_id=None):
        return self._cloud._answer("properties", lambda: as_sent(self._cloud.calibration))

    def backend_status(self, backend_name):
        return {
            "backend_name": backend_name,
            "backend_version": "1",
            "operational": True,
            "pending_jobs": 0,
            "status_msg": "active",
        }

    def cloud_usage(self):
        return {}

    def create_session(self, *args, **kwargs):
        return {"id": "session"}

    def close_session(self, session_id):
        """The stand-in has no queue, so a session holds nothing."""

    def program_run(self, program_id, backend_name, params, max_execution_time=None, **_):
        cloud = self._cloud
        answer = cloud._answer(
            "submit", lambda: cloud._submit(program_id, params, max_execution_time)
        )
        if backend_name == cloud.mock_name:
            cloud.jobs[-1].dry_run = True
        return answer

    def job_metadata(self, job_id):
        return {"usage": self._cloud._answer("usage", lambda: self._cloud._usage(job_id))}

    def job_get(self, job_id, exclude_params=True):
        return self._cloud._answer("status", lambda: self._cloud._status(job_id))

    def jobs_get(self, created_after, descending, skip, limit, **_):
        cloud = self._cloud
        return cloud._answer("status", lambda: cloud._list(created_after, descending, skip, limit))

    def job_results(self, job_id):
        return self._cloud._answer("result", lambda: self._cloud._job(job_id).result or "")

    def job_cancel(self, job_id):
        self._cloud._answer("cancel", lambda: self._cloud._cancel(job_id))


def _connect(client):
    """Make a real service round the client. No saved account is read."""
    account = SimpleNamespace(
        channel="ibm_quantum_platform",
        instance=_INSTANCE,
        list_instances=lambda: [{"crn": _INSTANCE, "name": "stand-in"}],
        verify=True,
        **dict.fromkeys(
            ["token", "url", "proxies", "private_endpoint", "region", "plans_preference", "tags"]
        ),
    )
    with (
        mock.patch.object(QiskitRuntimeService, "_discover_account", return_value=account),
        mock.patch(f"{QiskitRuntimeService.__module__}.RuntimeClient", return_value=client),
    ):
        return QiskitRuntimeService()
