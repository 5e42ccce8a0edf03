"""Idle features against the delays that Qiskit's scheduler puts in."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_clp import CLPError
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.features import features_of
from tests.circuits.devices import device_of, paths, placed_on, waiting_times
from tests.support import PAPER_CYCLES, ansatz, chain, fake, ghz, mitigate


def waiting(features):
    return np.array([label.gate == "delay" for label in features.labels])


def uneven():
    circuit = ghz(4)
    circuit.delay(800, 1)
    circuit.barrier(0, 1, 2)
    circuit.reset(0)
    return circuit.compose(ansatz(chain(4)))


def late_start():
    circuit = QuantumCircuit(4)
    circuit.delay(1600, 3)
    circuit.h(0)
    circuit.barrier()
    return circuit.compose(ghz(4))


@pytest.mark.parametrize("name", ["Torino", "Sherbrooke", "CairoV2"])
@pytest.mark.parametrize("circuit", [ghz(4), uneven(), late_start()], ids=["ghz", "uneven", "late"])
def test_idle_features_follow_each_layout_s_own_schedule(circuit, name):
    target = fake(name).target
    template = Template.of(circuit, device_of(target, idle=True))
    layouts = paths(template, 3)
    features = features_of(template.footprint, template.device, layouts)
    rates = template.device.qubit_table("delay").sum(axis=1)
    for layout, values in zip(layouts.tolist(), features.values, strict=True):
        found = np.zeros(4)
        slots = [label.slots[0] for label in features.labels]
        np.add.at(found, slots, values * waiting(features))
        expected = waiting_times(placed_on(template, layout), layout, target) * rates[layout]
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-12)
        assert found.any()


@pytest.mark.parametrize(
    ("options", "idle"), [({}, False), ({"channels": "thermal", "single_qubit_errors": True}, True)]
)
def test_gaps_count_only_when_asked_for_and_with_default_channels(options, idle):
    template = Template.of(ghz(4), device_of(fake("Torino"), options, idle=idle))
    layouts = paths(template, 3)
    assert not waiting(features_of(template.footprint, template.device, layouts)).any()
    in_all_channels = features_of(template.footprint, template.device.with_all_channels, layouts)
    assert waiting(in_all_channels).any() == idle


def test_a_cycle_s_footprint_has_about_the_mean_idle_error_of_its_rotations():
    template = Template.of(ghz(6), device_of(fake("Torino"), idle=True))
    cycle, turns = np.array(PAPER_CYCLES[0]), np.arange(12)[:, None]
    each = features_of(template.footprint, template.device, cycle[(turns + range(6)) % 12])
    small, spans = template.footprint.around(range(6), None)
    mean = features_of(small, template.device, cycle[(turns + spans) % 12][None], np.array([12]))
    assert mean.values @ waiting(mean) == pytest.approx(
        (each.values @ waiting(each)).mean(), rel=0.2
    )


@pytest.mark.filterwarnings("ignore:.*outside the observable's range")
@pytest.mark.parametrize("lengths", [[4000], [0, 500, 4000]])
def test_a_delay_is_mitigated_for_the_length_that_its_parameter_gives_it(lengths):
    circuit = ghz(2)
    circuit.delay(2 * Parameter("t"), [0, 1])
    data = mitigate(fake("Fez"), circuit, "XX", np.c_[lengths] / 2).data
    assert data.evs_unmitigated[-1] < 0.95
    np.testing.assert_allclose(data.evs, 1, atol=0.004)
    with pytest.raises(CLPError, match="0 or more"):
        mitigate(fake("Fez"), circuit, "XX", [-8])
