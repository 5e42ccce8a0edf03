"""The last bits of a number, which differ between machines, never change a plan."""

import numpy as np
import pytest

from tests.support import ansatz, chain, device, lattice, plan_of


def rounded_otherwise(target, seed):
    rng = np.random.default_rng(seed)
    for name in ("cz", "sx"):
        for properties in target[name].values():
            properties.error *= 1 + 4e-16 * rng.integers(-3, 4)
    return target


@pytest.mark.parametrize("precision", [0, 0.01])
@pytest.mark.parametrize(
    ("spread", "options"),
    [
        (0.6, {}),
        (0.6, {"packing": False}),
        (0.6, {"strategy": "cyclic"}),
        (0.6, {"max_fold": 3, "packing": False}),
        (0, {"max_fold": 3}),
    ],
)
def test_a_layout_and_its_mirror_image_are_chosen_alike(spread, options, precision):
    pub = ansatz(chain(4), layers=3), "ZZZZ", None, precision
    first, *others = (
        plan_of(rounded_otherwise(device(lattice(3, 4), spread=spread), seed), *pub, **options)
        for seed in range(3)
    )
    for plan in others:
        assert plan.metadata[0]["layouts"] == first.metadata[0]["layouts"]
        assert plan.metadata[0]["weights"] == pytest.approx(first.metadata[0]["weights"], abs=1e-7)
