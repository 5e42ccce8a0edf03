"""Checks of the arguments that the simulators share."""

import numpy as np
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._errors import CLPError


def check_backend(backend: object) -> None:
    """Raise `CLPError` unless `backend` is a backend or a target."""
    if not isinstance(backend, BackendV2 | Target):
        raise CLPError(
            f"backend must be a BackendV2 or a Target, but is {backend!r}. "
            "Pass an instance of either, such as FakeTorino()."
        )


def check_seed(name: str, seed: object) -> None:
    """Raise `CLPError` unless the argument called `name` is `None` or an integer of 0 or more."""
    # pauli_mix=False would otherwise turn the mix on, with the seed 0.
    flag = name != "seed" and isinstance(seed, bool)
    if flag or not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0)):
        raise CLPError(f"{name} must be 0 or more, but is {seed!r}. Pass an integer or None.")


def check_flags(**flags: object) -> None:
    """Raise `CLPError`, naming the keyword, if any of the values is not a bool."""
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise CLPError(f"{name} must be a bool, but is {flag!r}. Pass True or False.")
