"""The exception and the warning of the package."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qiskit.exceptions import QiskitError

if TYPE_CHECKING:
    from qiskit_clp._plan import CLPPlan


class CLPError(QiskitError, ValueError):
    """A request cannot be served. The message gives the need, what was found and a remedy."""

    plan: CLPPlan | None = None
    """The plan, if a submission or a base job failed."""

    jobs: tuple[Any, ...] = ()
    """The base jobs that did go out, in order, if a submission or a base job failed."""

    def __str__(self) -> str:
        # QiskitError would print the message in quotes, with its line breaks escaped.
        return str(self.message)


class CLPWarning(UserWarning):
    """A value or its error bar may not deserve trust. The message names the cause."""
