"""The exception and the warning of the package."""

from qiskit.exceptions import QiskitError


class CLPError(QiskitError, ValueError):
    """A request cannot be served. The message gives the need, what was found and a remedy."""

    def __str__(self) -> str:
        # QiskitError would print the message in quotes, with its line breaks escaped.
        return str(self.message)


class CLPWarning(UserWarning):
    """A value or its error bar may not deserve trust. The message names the cause."""
