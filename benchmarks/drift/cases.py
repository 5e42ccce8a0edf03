"""The cases of the drift benchmark: one set to tune on, and one to report on.

The two sets share no circuit, and no device but for two known failures of the error bars, which
are for tuning. The simulator is not as independent: the law of
``tomorrow()`` was fitted on the real Fez and Torino, and the sizes of the coherent errors on the
real Fez and Kingston. The mix of Pauli errors was fitted on the real Fez, so the cases for
reporting do not run on its learned noise.
"""

import zlib
from dataclasses import dataclass
from typing import NamedTuple


class Family(NamedTuple):
    """Cases that are judged together.

    Attributes:
        title: What the tables call it.
        bill: The shots of the everyday size. 0 is for exact values on the calibrated device.
        days: The pairs of days on which each case runs at that size.
        factors: The fold factors that the folding rival tries.
        decay: The rivals expect a term to keep ``exp(-decay)``, and share their shots by that.
        frames: The rivals' Pauli frames. Shallow circuits with many shots are limited by these.
    """

    title: str
    bill: int
    days: int
    factors: tuple[float, ...] = (3,)
    decay: float = 0.1
    frames: int = 16


FAMILIES = {
    "small": Family("small: 4 to 8 qubits", 10**5, 2),
    "wide": Family("wide: 12 to 50 qubits", 10**5, 2),
    "deep": Family("deep: 4 or 5 qubits", 10**6, 1, (1.5, 2, 3), 1.0),
    "real": Family("real work: 4 to 7 qubits, all terms", 10**6, 1, decay=0.2, frames=64),
    "eagle": Family("Eagle: 4 to 6 qubits", 10**5, 1, decay=0.3),
    "calibrated": Family("long chains, true calibration", 0, 1),
}
EVERYDAY = "small", "wide", "deep", "real"

DEAD_GATE, LONG_WAIT = "a gate has died", "a qubit waits for long"


@dataclass(frozen=True)
class Case:
    """A circuit on a device, and the day on which it runs.

    Attributes:
        family: A key of ``FAMILIES``.
        device: A fake backend without its ``Fake``, or the path of a file of real calibrations.
        kind: The kind of workload.
        size: The number of qubits.
        depth: The Trotter steps, or the layers.
        trouble: What a run has good reason to warn of, if anything.
        noise: ``"heron"`` for gates with the measured mix of Pauli errors, ``"even"`` for a mix
            that favours none, or the path of a file of learned rates.
        day: Which tomorrow is drawn; in a file, the calibration that is today's.
        run: The seed of the whole benchmark.
    """

    family: str
    device: str
    kind: str
    size: int
    depth: int = 0
    trouble: str = ""
    noise: str = "heron"
    day: int = 0
    run: int = 0

    @property
    def name(self):
        """What the tables call it, and what ``--only`` searches."""
        depth = f"x{self.depth}" if self.depth else ""
        device = self.device.replace("\\", "/").rpartition("/")[2]
        return f"{self.kind}-{self.size}{depth} {device} day {self.day}"

    @property
    def on_a_heron(self):
        """Whether it is made for a large device with CZ gates, and so can move to another."""
        return self.family != "eagle" and self.trouble != DEAD_GATE

    def seed(self, *purpose):
        """Return a seed that depends on this case and the purpose alone."""
        return zlib.crc32(repr((self.name, self.run, *purpose)).encode())


_HERONS = "Fez", "Kingston", "Pittsburgh", "Aachen", "Boston"

REPORTING = (
    Case("small", "Fez", "ising", 4, 6),
    Case("small", "Kingston", "ising", 8, 2),
    Case("small", "Pittsburgh", "heisenberg", 4, 4),
    Case("small", "Aachen", "ladder", 5, 6),
    Case("small", "Fez", "ladder", 7, 3),
    Case("small", "Boston", "qaoa", 5),
    Case("small", "Kingston", "qpeinexact", 4),
    Case("small", "Aachen", "wstate", 6),
    Case("small", "Pittsburgh", "kicked", 6, 4),
    Case("small", "Boston", "vqe_real_amp", 4),
    Case("wide", "Fez", "ising", 12, 2),
    Case("wide", "Kingston", "ladder", 14, 2),
    Case("wide", "Boston", "kicked", 16, 2),
    Case("wide", "Pittsburgh", "ising", 20, 2),
    Case("wide", "Aachen", "staircase", 50, 2),
    Case("deep", "Fez", "kicked", 5, 50),
    Case("deep", "Kingston", "kicked", 4, 76),
    Case("deep", "Fez", "ising", 4, 50),
    Case("deep", "Kingston", "kicked", 5, 40),
    Case("deep", "Boston", "kicked", 5, 80),
    Case("deep", "Aachen", "ising", 5, 44),
    Case("deep", "Pittsburgh", "ladder", 4, 70),
    Case("real", "Kingston", "HeH+", 4),
    Case("real", "Boston", "H3+", 6),
    Case("real", "Pittsburgh", "hubbard", 4, 4),
    Case("real", "Kingston", "ghz", 7),
    Case("real", "Boston", "maxcut", 6, 2),
    Case("real", "Aachen", "hadamard_test", 4, 6),
    Case("real", "Pittsburgh", "hadamard_test", 4, 30, LONG_WAIT),
    Case("real", "Kingston", "feature_map", 5, 2),
    Case("real", "Aachen", "sweep", 5, 4),
    Case("real", "BogotaV2", "middle_bond", 4, 2, DEAD_GATE),
    Case("eagle", "Sherbrooke", "ising", 6, 3),
    Case("eagle", "Osaka", "ladder", 4, 4),
    Case("eagle", "Strasbourg", "vqe_real_amp", 5),
    *(Case("calibrated", device, "staircase", 50, 2) for device in _HERONS),
)
TUNING = (
    Case("small", "Torino", "ising", 5, 5),
    Case("small", "Marrakesh", "ising", 7, 3),
    Case("small", "Torino", "heisenberg", 5, 3),
    Case("small", "Marrakesh", "ladder", 6, 4),
    Case("small", "Torino", "ladder", 8, 2),
    Case("small", "Marrakesh", "ae", 4),
    Case("small", "Torino", "qft", 4),
    Case("small", "Marrakesh", "kicked", 4, 8),
    Case("wide", "Torino", "ladder", 12, 2),
    Case("wide", "Marrakesh", "ising", 16, 2),
    Case("wide", "Torino", "kicked", 18, 2),
    Case("wide", "Marrakesh", "staircase", 40, 2),
    Case("deep", "Torino", "kicked", 4, 40),
    Case("deep", "Marrakesh", "kicked", 5, 60),
    Case("deep", "Torino", "ising", 5, 24),
    Case("deep", "Marrakesh", "ising", 4, 56),
    Case("deep", "Marrakesh", "kicked", 4, 90),
    Case("deep", "Marrakesh", "ladder", 4, 60),
    Case("real", "Torino", "H2", 4),
    Case("real", "Marrakesh", "LiH", 6),
    Case("real", "Torino", "hubbard", 6, 2),
    Case("real", "Fez", "small_term", 6, 3),
    Case("real", "Marrakesh", "ghz", 6),
    Case("real", "Torino", "maxcut", 5, 2),
    Case("real", "Marrakesh", "hadamard_test", 5, 5),
    Case("real", "Kingston", "hadamard_test", 5, 25, LONG_WAIT),
    Case("real", "Torino", "feature_map", 4, 2),
    Case("real", "Marrakesh", "sweep", 4, 5),
    Case("real", "ManilaV2", "middle_bond", 4, 3, DEAD_GATE),
    Case("eagle", "Brisbane", "ising", 5, 4),
    Case("eagle", "Brisbane", "qpeexact", 4),
    *(Case("calibrated", device, "staircase", 40, 2) for device in ("Torino", "Marrakesh")),
)
QUICK = (Case("small", "Algiers", "ladder", 4, 2),)
