"""Arrays, circuits and JSON as members of a ZIP archive, without any pickle."""

from __future__ import annotations

import dataclasses
import io
import json
import math
import os
import struct
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy

_DTYPES = ("b1", "i4", "i8", "f8")
MOST_BITS = 10**5
"""The most qubits of a circuit, and the most classical bits."""
_INDEXED_QPY = range(16, 19)
"""The versions of QPY that are known to list where each circuit starts."""
_MOST_DEFLATION = 1032
"""No data shrink by more than this under Deflate."""


@dataclasses.dataclass(frozen=True)
class Folder:
    """The members of ``archive`` whose names start with ``prefix``.

    Attributes:
        supplied: Arrays and circuits that a migration has put in place of members, by their paths
            without a suffix. All folders of an archive share them.
    """

    archive: zipfile.ZipFile
    prefix: str = ""
    supplied: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __truediv__(self, name: str | int) -> Folder:
        return Folder(self.archive, f"{self.prefix}{name}/", self.supplied)

    def supply(self, members: Mapping[str, Any]) -> None:
        """Let arrays, or the ``"circuits"``, be read from now on as if they were stored here."""
        self.supplied.update({self.prefix + name: value for name, value in members.items()})

    def array(self, name: str) -> np.ndarray:
        """Read an array."""
        if (supplied := self.supplied.get(self.prefix + name)) is not None:
            return supplied
        member, path = self.member(f"{name}.npy"), f"{self.prefix}{name}.npy"
        # NumPy would reserve whatever the header declares before it finds the data missing.
        npy = np.lib.format
        old = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(member)
        if dtype.str[1:] not in _DTYPES:
            raise ValueError(f"{path} must be of one of the types {_DTYPES}, but is {dtype.str}")
        declared, held = math.prod(shape) * dtype.itemsize, len(member.read())
        if declared != held:
            raise ValueError(f"{path} declares {declared:,} bytes, but has {held:,}")
        check_fits(math.prod(filter(None, shape)), path)
        member.seek(0)
        return np.load(member, allow_pickle=False)

    def arrays(self, names: Sequence[str]) -> dict[str, Any]:
        """Read several arrays."""
        return {name: self.array(name) for name in names}

    def circuits(self) -> list[QuantumCircuit]:
        """Read the folder's circuits."""
        if (supplied := self.supplied.get(f"{self.prefix}circuits")) is not None:
            return supplied
        member = self.member("circuits.qpy")
        _check_widths(member.getvalue(), f"{self.prefix}circuits.qpy")
        return list(qpy.load(member))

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

    def member(self, name: str) -> io.BytesIO:
        """Read a member, and unpack no more than the archive declares."""
        info = self.archive.getinfo(self.prefix + name)
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{info.filename} is packed by the method {info.compress_type}")
        if info.file_size > _MOST_DEFLATION * info.compress_size:
            raise ValueError(f"{info.filename} declares {info.file_size:,} bytes that it lacks")
        with self.archive.open(info) as member:
            return io.BytesIO(member.read(info.file_size + 1))


def opened(archive: zipfile.ZipFile) -> Folder:
    """Return the root of an archive whose members fit into memory."""
    check_fits(sum(info.file_size for info in archive.infolist()), "the archive")
    return Folder(archive)


def check_fits(size: int, name: str) -> None:
    """Raise a ``MemoryError`` now, where the system would grant the bytes and end Python later."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return
    # Whatever is read is copied once.
    if 0 < memory < 2 * size:
        raise MemoryError(f"{name} needs {2 * size:,} bytes, and this machine has {memory:,}")


def _check_widths(data: bytes, path: str) -> None:
    """Qiskit would make every bit that a circuit's header declares, even billions of them."""
    header = struct.Struct("!6xB3xQ2x")
    version, count = header.unpack_from(data)
    if version in _INDEXED_QPY:
        for start in struct.unpack_from(f"!{count}Q", data, header.size):
            if (bits := max(struct.unpack_from("!5xII", data, start))) > MOST_BITS:
                raise ValueError(f"a circuit in {path} declares {bits:,} bits")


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
