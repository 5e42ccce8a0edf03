"""Arrays, circuits and JSON as members of a ZIP archive, without any pickle."""

from __future__ import annotations

import dataclasses
import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy


@dataclasses.dataclass(frozen=True)
class Folder:
    """The members of ``archive`` whose names start with ``prefix``."""

    archive: zipfile.ZipFile
    prefix: str = ""

    def __truediv__(self, name: str | int) -> Folder:
        return Folder(self.archive, f"{self.prefix}{name}/")

    def array(self, name: str) -> np.ndarray:
        """Read an array."""
        return np.load(self._member(f"{name}.npy"), allow_pickle=False)

    def arrays(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Read several arrays."""
        return {name: self.array(name) for name in names}

    def circuits(self) -> list[QuantumCircuit]:
        """Read the folder's circuits."""
        return list(qpy.load(self._member("circuits.qpy")))

    def write_arrays(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Store each array under its name."""
        for name, array in arrays.items():
            with self.archive.open(f"{self.prefix}{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)

    def write_circuits(self, circuits: Sequence[QuantumCircuit]) -> None:
        """Store the folder's circuits, if there are any."""
        if circuits:
            data = io.BytesIO()
            qpy.dump(list(circuits), data, metadata_serializer=LenientEncoder)
            self.archive.writestr(f"{self.prefix}circuits.qpy", data.getvalue())

    def _member(self, name: str) -> io.BytesIO:
        return io.BytesIO(self.archive.read(self.prefix + name))


class LenientEncoder(json.JSONEncoder):
    """A circuit's metadata may hold anything, and must not keep a plan from being saved."""

    def encode(self, o: Any) -> str:
        return super().encode(_plain(o))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else repr(value)
