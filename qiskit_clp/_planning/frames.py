"""How many Pauli frames an experiment gets, and drawing them once its shots are settled."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from qiskit_clp._circuits.frames import BLOCK
from qiskit_clp._errors import CLPError
from qiskit_clp._planning.checks import MAX_EXPANSION
from qiskit_clp._records.experiment import DIGEST_KEY, Experiment
from qiskit_clp._records.schedule import Schedule

_MOST_BLOCKS = 8
_UNKNOWN_SHOTS = 10_000
"""The shots that are assumed of an experiment that is exact, or left to the base estimator."""


def frames_for(shots: float) -> int:
    """Return the frames for an experiment of so many shots, in whole blocks.

    Each frame costs the client time, and more of them are needed only as shot noise falls. Two
    blocks, which show the frames' scatter, come with a few hundred shots.
    """
    shots = shots or _UNKNOWN_SHOTS
    return BLOCK * int(np.clip(round(math.sqrt(shots) / 64), 1 + (shots >= 512), _MOST_BLOCKS))


def with_frames(schedule: Schedule, seed: int) -> Schedule:
    """Give each twirled experiment its angles."""
    drawn = 0

    def framed(experiment: Experiment, names: tuple[str, ...], values: np.ndarray) -> Experiment:
        nonlocal drawn
        if experiment.twirl is None:
            return experiment
        # Other parameter values get other frames, so that a loop does not keep one set's error.
        drawn, digest = drawn + 1, int(experiment.circuit.metadata[DIGEST_KEY], 16)
        rng = np.random.default_rng([seed, drawn, digest])
        angles = experiment.twirl.angles(names, values, experiment.repeats, rng)
        return dataclasses.replace(experiment, angles=angles, twirl=None)

    for pub in schedule.pubs:
        ours = [each for each in pub.experiments if each.twirled]
        size = sum(
            each.repeats
            * each.circuit.num_parameters
            * math.prod(pub.contents(each).values.shape[:2])
            for each in ours
        )
        if size > 4 * MAX_EXPANSION:
            raise CLPError(
                f"The twirl of a PUB may take {4 * MAX_EXPANSION:,} angles, but one takes "
                f"{size:,}. Split its parameter sets among several runs, or lower max_layouts."
            )
    pubs = [
        dataclasses.replace(
            pub,
            experiments=[
                framed(each, pub.parameters, pub.contents(each).values) for each in pub.experiments
            ],
        )
        for pub in schedule.pubs
    ]
    probes = [
        dataclasses.replace(probe, experiment=framed(probe.experiment, (), np.zeros(0)))
        for probe in schedule.probes
    ]
    return dataclasses.replace(schedule, pubs=pubs, probes=probes)
