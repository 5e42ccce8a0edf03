"""What happens to a circuit on its way to the device."""

from __future__ import annotations

from typing import NamedTuple

OWN_TWIRL = "own"
"""The value of ``Execution.twirl`` where we twirl."""


class Execution(NamedTuple):
    """How circuits are run. By default that is just as they are written.

    Attributes:
        twirl: ``OWN_TWIRL``, the runtime's twirling strategy if it twirls gates, or ``None``.
        rebuilt: Whether the runtime's client builds the circuits anew. It then merges the last
            one-qubit gates into the measurement, and drops barriers unless it twirls gates.
        verbatim: Whether no gates are cancelled, so that none need be fenced in by barriers.
        decoupling: The pulses that it puts into each wait that has room for them.
        decouples_start: Whether it also does so before a qubit's first gate.
        coherent: Whether the device has coherent errors.
    """

    twirl: str | None = None
    rebuilt: bool = False
    verbatim: bool = False
    decoupling: int = 0
    decouples_start: bool = False
    coherent: bool = False

    @property
    def drops_barriers(self) -> bool:
        """Whether no qubit waits at a barrier."""
        return self.rebuilt and self.twirl in (None, OWN_TWIRL)
