import numpy as np
import pytest

from qiskit_clp._analysis.extrapolation import exponential
from qiskit_clp._paper.weights import cancelling_weights

TOTALS = np.array([0.2, 0.25, 0.3, 0.5, 0.6, 0.7])
WEIGHTS = cancelling_weights(TOTALS[:, None])


def extrapolate(values, noise=0.0, cautious=True, weights=WEIGHTS, error_sums=TOTALS):
    stds = np.full(np.shape(values), noise)
    decay = exponential(np.asarray(values), stds, weights, error_sums, cautious=cautious)
    return decay.values, np.linalg.norm(decay.gains * stds, axis=-1)


@pytest.mark.parametrize("rate", [0.01, 0.5, 2.0])
@pytest.mark.parametrize("value", [0.9, -0.02])
def test_an_exponential_is_undone_exactly(value, rate):
    assert extrapolate(value * np.exp(-rate * TOTALS))[0] == pytest.approx(value, rel=1e-9)


def test_two_levels_give_the_closed_formula():
    a, b, s = 0.6, 0.45, 0.8
    found = extrapolate([a, b], weights=np.array([1 + s, -s]), error_sums=np.array([s, 1 + s]) / 4)[
        0
    ]
    assert found == pytest.approx(a * (a / b) ** s)


@pytest.mark.parametrize("cautious", [True, False])
@pytest.mark.parametrize(
    ("values", "noise"),
    [
        (np.full(6, 0.4), 0),
        (np.zeros(6), 0),
        (np.zeros(6), 0.1),
        (0.4 - TOTALS, 0),
        (0.1 + TOTALS, 0),
        (0.6401 - TOTALS, 0),
        (1e-300 * np.exp(-TOTALS), 0),
        (0.05 * np.exp(-TOTALS), 0.1),
    ],
    ids=["flat", "zero", "noisy zero", "sign change", "growing", "collapsing", "tiny", "shots"],
)
def test_data_without_a_plausible_decay_keep_the_linear_value(values, noise, cautious):
    assert extrapolate(values, noise, cautious)[0] == pytest.approx(WEIGHTS @ values, abs=1e-12)


@pytest.mark.parametrize("cautious", [True, False])
def test_no_data_give_a_wild_value(cautious):
    rng = np.random.default_rng(0)
    values = rng.uniform(-1, 1, (20000, 6)) * rng.choice([1, 1e-2, 1e-9], (20000, 1))
    found, _ = extrapolate(values, 0.0, cautious)
    assert (np.abs(found) <= np.maximum(np.abs(values @ WEIGHTS), 1.25) + 1e-12).all()


@pytest.mark.parametrize("cautious", [True, False])
@pytest.mark.parametrize("noise", [0.002, 0.02, 0.05, 0.2])
@pytest.mark.parametrize(("value", "rate"), [(0.8, 1.0), (0.3, 0.4), (0.3, 0.0), (0.05, 1.0)])
def test_propagated_errors_match_the_scatter(value, rate, noise, cautious):
    noisy = np.random.default_rng(0).normal(value * np.exp(-rate * TOTALS), noise, (4000, 6))
    found, stds = extrapolate(noisy, noise, cautious)
    assert found.std() == pytest.approx(np.sqrt((stds**2).mean()), rel=0.15)


def uneven_decay(spread):
    """Return weights, error sums and values for two levels of noise, spread over their layouts."""
    weights, error_sums = np.repeat([2.0, -1.0], 12) / 12, np.repeat([0.4, 0.8], 12)
    rates = 1 + spread * np.tile(np.linspace(-1, 1, 12), 2)
    return weights, error_sums, 0.7 * np.exp(-rates * error_sums)


def test_uneven_rates_give_nearly_the_geometric_mean():
    weights, error_sums, values = uneven_decay(0.25)
    a, b = values[:12].mean(), values[12:].mean()
    assert np.prod(values**weights) == pytest.approx(0.7)
    found = extrapolate(values, weights=weights, error_sums=error_sums)[0]
    assert abs(found - 0.7) < abs(a * a / b - 0.7) / 20


def test_a_wide_scatter_keeps_the_arithmetic_means():
    weights, error_sums, values = uneven_decay(0.9)
    a, b = values[:12].mean(), values[12:].mean()
    assert extrapolate(values, weights=weights, error_sums=error_sums)[0] == pytest.approx(
        a * a / b
    )


@pytest.mark.parametrize("spread", [0.0, 0.25])
def test_shot_noise_is_not_taken_for_uneven_rates(spread):
    weights, error_sums, values = uneven_decay(spread)
    noisy = np.random.default_rng(0).normal(values, 0.02, (40000, 24))
    found, stds = extrapolate(noisy, 0.02, cautious=False, weights=weights, error_sums=error_sums)
    assert found.mean() == pytest.approx(0.7, abs=1e-3)
    assert found.std() == pytest.approx(stds.mean(), rel=0.05)


def test_overstated_errors_do_not_shift_the_value():
    weights, error_sums, values = uneven_decay(0.0)
    found = extrapolate(values, 0.02, cautious=False, weights=weights, error_sums=error_sums)[0]
    assert found == pytest.approx(0.7, rel=1e-9)
