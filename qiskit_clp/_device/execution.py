"""What happens to a circuit on its way to the device.

*The runtime* is qiskit-ibm-runtime. *Twirling* runs each two-qubit gate between random Pauli
operators that leave its action unchanged. Either this package or the runtime may do it.
"""

from __future__ import annotations

from typing import NamedTuple

OWN_TWIRL = "own"
"""The value of ``Execution.twirl`` where this package twirls the gates, and not the runtime."""


class Execution(NamedTuple):
    """How circuits are run. By default that is just as they are written.

    Attributes:
        twirl: ``OWN_TWIRL``, the runtime's twirling strategy if it twirls gates, or ``None``.
        rebuilt: Whether the runtime's client builds the circuits anew. It then merges the last
            one-qubit gates into the measurement, and drops barriers unless it twirls gates.
        verbatim: Whether gates are known to run as they are written. A gate and its inverse then
            need no barrier between them to keep a compiler from cancelling them.
        decoupling: The number of pulses that the runtime's dynamical decoupling puts into each wait
            that has room for them; 0 without decoupling.
        decouples_start: Whether the wait before a qubit's first gate gets those pulses too.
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
        """Whether the runtime removes the circuit's barriers, so that no qubit waits at one."""
        return self.rebuilt and self.twirl in (None, OWN_TWIRL)
