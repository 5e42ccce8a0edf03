"""Results whose references or probes are lost, or show a device far worse than was planned for."""

import copy
import re

import numpy as np
import pytest

from qiskit_clp import CLPError, CLPEstimator, CLPWarning
from qiskit_clp.simulation import ExactEstimator
from qiskit_clp.visualization import plot_errors
from tests.support import Relay, ansatz, chain, device, ideal, ring

PUB = ansatz(chain(2), layers=4, angle=0.3), "ZZ"
TARGET = device(ring(6), error=0.01)


@pytest.fixture(scope="module")
def referenced():
    """A plan, its base results, and the places of the references among them."""
    base = ExactEstimator(TARGET)
    options = {"references": True, "injection": False, "packing": False, "max_layouts": 4}
    plan = CLPEstimator(base, options=options).plan([PUB])
    schedule = plan._schedule
    experiments = [schedule.experiment(entry) for job in schedule.jobs for entry in job]
    places = [n for n, experiment in enumerate(experiments) if experiment.referenced]
    return plan, list(base.run(plan.pubs).result()), places


def without(results, lost):
    return [None if n in lost else result for n, result in enumerate(results)]


def test_the_loss_of_one_reference_is_noted_and_the_value_stays_mitigated(referenced):
    plan, results, places = referenced
    whole, partial = (plan.combine(without(results, lost))[0] for lost in ([], places[:1]))
    note = "some references have no result, so their layouts count for less"
    assert note in partial.metadata["clp"]["notes"]
    assert note not in whole.metadata["clp"]["notes"]
    data = partial.data
    assert abs(data.evs - ideal(*PUB)) < abs(data.evs_unmitigated - ideal(*PUB)) / 5
    assert data.stds_total > whole.data.stds_total


def test_without_any_reference_there_are_no_errors_to_plot(referenced):
    plan, results, places = referenced
    with pytest.warns(CLPWarning, match="The references failed"):
        (result,) = plan.combine(without(results, places))
    with pytest.raises(CLPError, match="the references gave no result"):
        plot_errors(result)


def worse(target, factor):
    truth = copy.deepcopy(target)
    for edge, properties in truth["cz"].items():
        properties.error = min(factor * target["cz"][edge].error, 0.75)
    return truth


def test_values_are_not_to_be_trusted_if_the_probes_find_every_edge_dead():
    base = ExactEstimator(worse(TARGET, 1000), shot_noise=True, seed=0)
    estimator = CLPEstimator(base, TARGET, {"probes": True, "max_layouts": 4})
    with pytest.warns(CLPWarning) as caught:
        estimator.run([PUB], 0.01).result()
    text = "\n".join(str(each.message) for each in caught)
    assert "The probes leave no working layouts" in text
    assert re.search(r"have died since the calibration: .* are not to be trusted", text)


def test_a_precision_that_stronger_decay_spoils_is_reported():
    base = ExactEstimator(worse(TARGET, 10), seed=0)
    options = {"probes": False, "extrapolator": "exponential", "max_layouts": 6}
    with pytest.warns(CLPWarning) as caught:
        (result,) = (
            CLPEstimator(base, TARGET, options)
            .run([(ansatz(chain(2), layers=12, angle=0.1), "ZZ")], 1e-4)
            .result()
        )
    text = "\n".join(str(each.message) for each in caught)
    factor = float(re.search(r"precision was missed by up to a factor of (\S+):", text)[1])
    assert 1.5 < factor <= 1.05 * result.data.stds / 1e-4


def test_a_calibration_whose_probes_give_nan_is_refused():
    def spoil(number, pubs):
        job = ExactEstimator(TARGET).run(pubs)
        for result in job.result():
            result.data.evs[...] = np.nan
        return job

    with pytest.raises(CLPError, match="The probes gave NaN"):
        CLPEstimator(Relay(ExactEstimator(TARGET), spoil), TARGET).calibrate()
