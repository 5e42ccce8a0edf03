"""How many Pauli frames an experiment gets, and drawing them once its shots are settled.

An *experiment* is one circuit that is sent. A *frame* is one choice of the random Pauli operators
that twirl its two-qubit gates, and is sent as one set of angles. Frames come in *blocks* of
``BLOCK``, within which coherent errors cancel to first order.
"""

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
"""The most blocks that ``frames_for`` gives, which bounds the size of a job."""
_UNKNOWN_SHOTS = 10_000
"""The shots that are assumed of an experiment that is exact, or left to the base estimator."""


def frames_for(shots: float) -> int:
    """Return the frames for an experiment of so many shots, in whole blocks.

    Each frame costs the client time, and more of them are needed only as shot noise falls. So the
    blocks grow as the root of the shots, with one for 4,096 shots. It takes two to show the frames'
    scatter, so an experiment gets at least two from 512 shots on, which leaves 64 to a frame.
    """
    shots = shots or _UNKNOWN_SHOTS
    return BLOCK * int(np.clip(round(math.sqrt(shots) / 64), 1 + (shots >= 512), _MOST_BLOCKS))


def with_frames(schedule: Schedule, seed: int) -> Schedule:
    """Return the schedule with the angles of all its twirled experiments, drawn from ``seed``.

    Raises:
        CLPError: If a PUB would have too many angles to hold in memory.
    """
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
