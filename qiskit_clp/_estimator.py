"""The estimator: plan, submit, combine."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, Literal

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, EstimatorPub, EstimatorPubLike
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._analysis.probes import ProbeResults
from qiskit_clp._base.reports import refresh_if_stale
from qiskit_clp._base.traits import BaseTraits, inspect_base
from qiskit_clp._device.calibration import Calibration, target_of
from qiskit_clp._errors import CLPError
from qiskit_clp._job import CLPJob, resume, submit
from qiskit_clp._options import CLPOptions, coerce_options
from qiskit_clp._plan import CLPPlan, warn
from qiskit_clp._planning.budget import Budget, budget_of, check_no_precision
from qiskit_clp._planning.device_cache import DeviceCache
from qiskit_clp._planning.planner import LEAST_CALIBRATION_SHOTS, Planner
from qiskit_clp._planning.suitability import check_suits
from qiskit_clp._probes.measured_target import mark_measured, updated_target
from qiskit_clp._pubs.coercion import coerce_pubs

_CALIBRATION_SHOTS = 20_000


class CLPEstimator(BaseEstimatorV2):
    """An estimator that cancels gate noise by running each circuit on many qubit layouts.

    It returns ``sum(w[l] * E[l])`` over layouts ``l``, with weights that sum to 1 and cancel the
    predicted decay of each Pauli term, and then undoes what decay is left.

    Args:
        base_estimator: Any ``BaseEstimatorV2`` or ``BaseSamplerV2``. It runs the layouts, with its
            own options. On IBM hardware the sampler is much quicker to submit to.
        backend: The device, as a ``BackendV2`` or a ``Target``. ``None`` takes it from the base
            estimator. Each plan uses the calibration that it has then. A real backend is refreshed
            first, if its data were fetched more than 15 minutes ago.
        options: A :class:`CLPOptions`, or a dict of its fields.

    Raises:
        CLPError: If an argument is invalid, or no backend is given or found.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_ibm_runtime.fake_provider import FakeTorino
        >>> from qiskit_clp.simulation import ExactEstimator
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 1), circuit.cx(1, 2)
        >>> estimator = CLPEstimator(ExactEstimator(FakeTorino()))
        >>> data = estimator.run([(circuit, "XXX")]).result()[0].data
        >>> print(f"{data.evs:.2f}")  # sin(1)
        0.84
        >>> bool(data.evs_unmitigated < data.evs)
        True
    """

    def __init__(
        self,
        base_estimator: BaseEstimatorV2 | BaseSamplerV2,
        backend: BackendV2 | Target | None = None,
        options: CLPOptions | Mapping[str, Any] | None = None,
    ) -> None:
        traits = inspect_base(base_estimator)
        backend = traits.backend if backend is None else backend
        if backend is None:
            raise CLPError(
                f"Layouts are chosen from a device's calibration, but {traits.name} does not "
                "expose its backend. Pass it: CLPEstimator(base_estimator, backend)."
            )
        target_of(backend)
        self._base = base_estimator
        self._backend = backend
        self._options = coerce_options(options)
        self._lock = threading.Lock()
        self._cache: DeviceCache | None = None

    @property
    def base_estimator(self) -> BaseEstimatorV2 | BaseSamplerV2:
        """The estimator or sampler that runs the layouts."""
        return self._base

    @property
    def backend(self) -> BackendV2 | Target:
        """The device."""
        return self._backend

    @property
    def options(self) -> CLPOptions:
        """The options."""
        return self._options

    @property
    def default_precision(self) -> float | None:
        """The precision of PUBs and runs that name none: the base estimator's, if it has one."""
        return inspect_base(self._base).default_precision

    def plan(
        self,
        pubs: Iterable[EstimatorPubLike],
        precision: float | None = None,
        *,
        shots: float | None = None,
        seconds: float | None = None,
    ) -> CLPPlan:
        """Choose layouts, weights and shots, and submit nothing.

        Args:
            pubs: PUBs whose circuits are either transpiled, with observables as wide as the
                device, or abstract, with observables of their own width.
            precision: The shot noise of the mitigated values, in the base estimator's sense of the
                word, for PUBs that name none. ``None`` takes the base estimator's default.
            shots: In place of any precision, the most shots of the whole run, characterisation
                included. The plan spends 95 to 100% of them on the least predicted error, or has a
                note that says how many are left and why.
            seconds: The same for the estimated QPU time.

        Raises:
            CLPError: If a PUB is invalid or cannot be mitigated on this device, or the budget is
                too small.
        """
        traits = inspect_base(self._base)
        budget = budget_of(shots, seconds, precision)
        return self._plan(self._coerce(pubs, precision, traits, budget), traits, budget)

    def run(
        self,
        pubs: Iterable[EstimatorPubLike],
        precision: float | None = None,
        *,
        shots: float | None = None,
        seconds: float | None = None,
    ) -> CLPJob:
        """Plan and submit, without waiting for results. The arguments are those of :meth:`plan`.

        Raises:
            CLPError: If planning or a submission fails. In the second case it carries the plan
                and the jobs that did go out.
        """
        traits = inspect_base(self._base)
        budget = budget_of(shots, seconds, precision)
        coerced = self._coerce(pubs, precision, traits, budget)
        try:
            return submit(self._base, self._plan(coerced, traits, budget))
        except CLPError as error:
            if traits.one_precision or not _refused_mixed_precisions(error):
                raise
        # An estimator that we don't know, such as a wrapper round the runtime's, says so only now.
        traits = dataclasses.replace(traits, most_precisions=1, one_precision=True)
        return submit(self._base, self._plan(coerced, traits, budget))

    def submit(self, plan: CLPPlan) -> CLPJob:
        """Submit a plan as it is, without waiting for results.

        Args:
            plan: One that :meth:`plan` returned, or that was loaded. All of it is run, whether or
                not it has been run before.

        Raises:
            CLPError: If the plan does not suit this device and base estimator, or a submission
                fails. In the second case it carries the plan and the jobs that did go out.
        """
        if not isinstance(plan, CLPPlan):
            raise CLPError(
                f"submit needs a CLPPlan, but got {type(plan).__name__}. Pass what plan() or "
                "CLPPlan.load() returns, or give PUBs to run()."
            )
        check_suits(plan._schedule, inspect_base(self._base), self._backend)
        return submit(self._base, plan)

    def calibrate(self, shots: int = _CALIBRATION_SHOTS, *, seconds: float | None = None) -> Target:
        """Probe the whole device, wait for the job, and return what it measured.

        Pass the result as the ``backend`` of an estimator with ``probes=False``. Many runs then
        pay for the probes once, though without the gain of references and injection. On IBM, the
        job gets a time limit, as any run with a budget does.

        Args:
            shots: The shots of all probes together. The default gives errors to about a tenth.
            seconds: In place of ``shots``, the most estimated QPU time.

        Returns:
            A copy of the device's target with the measured gate errors, T1 and T2, and with the
            readout errors unless the base estimator mitigates those. A dead gate has the error 1.

        Raises:
            CLPError: If the device cannot be probed, or the job fails.
        """
        if (
            isinstance(shots, bool)
            or not isinstance(shots, Integral)
            or shots < LEAST_CALIBRATION_SHOTS
        ):
            raise CLPError(
                f"shots must be an integer of at least {LEAST_CALIBRATION_SHOTS}, but is {shots!r}."
            )
        budget = budget_of(
            None if seconds is not None and shots == _CALIBRATION_SHOTS else shots, seconds, None
        )
        assert budget is not None
        refresh_if_stale(self._backend)
        traits = inspect_base(self._base)
        with self._lock:
            cache = self._current_cache(traits)
            schedule = Planner(cache, traits, self._backend).plan_probes(budget)
        (results,) = submit(self._base, CLPPlan(schedule)).base_results()
        probed = ProbeResults(schedule, dict(zip(schedule.jobs[0], results, strict=True)))
        if probed.measured is None:
            raise CLPError("The probes gave NaN, so nothing was measured. Run them again.")
        readout = probed.readout_errors(traits.readout)
        target = updated_target(
            cache.gates_apart,
            probed.measured,
            readout,
            layered=traits.like_ibm,
            pulses=cache.device.pulses if cache.device.execution.twirl else None,
        )
        if seconds is not None:
            shots = sum(probe.experiment.shots or 0 for probe in schedule.probes)
        return mark_measured(target, int(shots))

    def resume(
        self,
        source: CLPJob | BaseException | CLPPlan,
        *,
        arrived: str | Literal[False] | None = None,
    ) -> CLPJob:
        """Keep the base jobs that are done or pending, and submit only the rest.

        Args:
            source: A job, an error or interrupt that carries a plan, or a plan with its jobs' ids.
            arrived: For a submission that got no answer: the id of the job that it became, or
                ``False`` to send it again. ``None`` sends it only if the service has no job that
                it could have become.

        Raises:
            CLPError: If a job's state cannot be found out, a submission fails, or :meth:`submit`
                would refuse what is left to send.
        """
        return resume(self._base, source, backend=self._backend, arrived=arrived)

    @staticmethod
    def _coerce(
        pubs: Iterable[EstimatorPubLike],
        precision: float | None,
        traits: BaseTraits,
        budget: Budget | None,
    ) -> list[EstimatorPub]:
        """Return the user's PUBs, each with a precision unless a budget sets the shots."""
        if budget is not None:
            check_no_precision(coerced := coerce_pubs(pubs, None), budget)
            return coerced
        return coerce_pubs(pubs, traits.default_precision if precision is None else precision)

    def _plan(self, pubs: list[EstimatorPub], traits: BaseTraits, budget: Budget | None) -> CLPPlan:
        """Plan on a fresh calibration, and issue the plan's warnings."""
        if stale := refresh_if_stale(self._backend):
            traits = dataclasses.replace(traits, warnings=(*traits.warnings, stale))
        with self._lock:
            planner = Planner(self._current_cache(traits), traits, self._backend)
            schedule = planner.plan(pubs, budget)
        warn((pub.summary.warnings for pub in schedule.pubs), stacklevel=4)
        return CLPPlan(schedule)

    def _current_cache(self, traits: BaseTraits) -> DeviceCache:
        """Return what earlier plans worked out, or a new cache if the calibration has changed."""
        if not (self._cache and self._cache.is_current(self._backend, traits)):
            self._cache = DeviceCache(Calibration.read(self._backend), self._options, traits)
        return self._cache

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_cache": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())


def _refused_mixed_precisions(error: CLPError) -> bool:
    """Tell whether the base turned down the first job because its PUBs differ in precision."""
    if error.plan is None or error.jobs:
        return False
    schedule, cause = error.plan._schedule, str(error.__cause__).lower()
    precisions = {schedule.experiment(entry).precision for entry in schedule.jobs[0]}
    return ("shots" if schedule.for_sampler else "precision") in cause and len(precisions) > 1
