import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from benchmarks._devices import fake
from benchmarks.replay.command import plain_means, qaoa, replay
from benchmarks.replay.recording import RecordedBackend


@pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
def test_a_recording_with_known_decay_and_uneven_readout_gives_the_ideal_value():
    rng, couplings, size = np.random.default_rng(0), np.array([1, 0.5]), (6, 3)
    errors = np.array([0.004, 0.008, 0.012, 0.016, 0.02, 1])
    chances = Statevector(qaoa(couplings, 3)[0]).probabilities()
    outcomes = rng.choice(8, (20_000, 6), p=chances)
    # Any of a copy's 12 gates may scramble it.
    scrambled = rng.random(outcomes.shape) > (1 - errors) ** 12
    outcomes[scrambled] = rng.integers(8, size=scrambled.sum())
    bits = (outcomes[..., None] >> np.arange(3) & 1).astype(bool)
    bits &= rng.random(bits.shape) > 0.2
    constants = {"sx_error": 1e-6, "t1": 1.0, "t2": 1.0, "p0_given_1": 0.2, "p1_given_0": 0.0}
    record = {name: np.full(size, value) for name, value in constants.items()} | {
        "bits": bits[None],
        "layouts": np.arange(18).reshape(size),
        "gate_error": np.column_stack([errors, errors]),
        "couplings": couplings,
        "depths": np.array([3]),
        "calibration_date": "2024-01-01",
    }

    ideal, result = replay(record, RecordedBackend(record, fake("Torino").target), 3)

    kept = np.mean((1 - errors[:-1]) ** 12)
    assert plain_means(record, 3)[1] == pytest.approx(kept * ideal, abs=0.01)
    assert result.data.evs == pytest.approx(ideal, abs=0.02)
    assert 0.003 < result.data.stds < 0.02
