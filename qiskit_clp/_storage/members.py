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
"""The array types that a plan may hold: booleans, 32- and 64-bit integers, and 64-bit floats."""
MOST_BITS = 10**5
"""The most qubits that a stored circuit may have, and also the most classical bits."""
_INDEXED_QPY = range(16, 19)
"""The versions of QPY that are known to list where each circuit starts."""
_MOST_DEFLATION = 1032
"""The largest factor by which Deflate can shrink data. A member that claims more is damaged."""


@dataclasses.dataclass(frozen=True)
class Folder:
    """The members of a ZIP archive whose names start with a prefix.

    ``folder / name`` is a subfolder.

    Attributes:
        archive: The open archive.
        prefix: The folder's path with a final slash; empty for the root.
        supplied: Arrays and circuits that a migration from an older format has put in place of
            members, by their paths without a suffix. All folders of an archive share this mapping.
    """

    archive: zipfile.ZipFile
    prefix: str = ""
    supplied: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __truediv__(self, name: str | int) -> Folder:
        return Folder(self.archive, f"{self.prefix}{name}/", self.supplied)

    def supply(self, members: Mapping[str, Any]) -> None:
        """Make later reads return these arrays, or ``"circuits"``, without changing the archive."""
        self.supplied.update({self.prefix + name: value for name, value in members.items()})

    def array(self, name: str) -> np.ndarray:
        """Read the array ``name``, once its header's type and size are found to fit its data."""
        if (supplied := self.supplied.get(self.prefix + name)) is not None:
            return supplied
        member, path = self.member(f"{name}.npy"), f"{self.prefix}{name}.npy"
        # NumPy would reserve whatever the header declares before it finds the data missing.
        npy = np.lib.format
        is_version_1 = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (
            npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        )(member)
        if dtype.str[1:] not in _DTYPES:
            raise ValueError(f"{path} must be of one of the types {_DTYPES}, but is {dtype.str}")
        declared, present = math.prod(shape) * dtype.itemsize, len(member.read())
        if declared != present:
            raise ValueError(f"{path} declares {declared:,} bytes, but has {present:,}")
        check_fits(math.prod(filter(None, shape)), path)
        member.seek(0)
        return np.load(member, allow_pickle=False)

    def arrays(self, names: Sequence[str]) -> dict[str, Any]:
        """Read several arrays, and return them by name."""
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
        """Return the bytes of the member ``name``, and unpack no more than the archive declares."""
        info = self.archive.getinfo(self.prefix + name)
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{info.filename} is packed by the method {info.compress_type}")
        if info.file_size > _MOST_DEFLATION * info.compress_size:
            raise ValueError(f"{info.filename} declares {info.file_size:,} bytes that it lacks")
        with self.archive.open(info) as member:
            return io.BytesIO(member.read(info.file_size + 1))


def opened(archive: zipfile.ZipFile) -> Folder:
    """Return the root folder of an archive, or raise if its members would not fit into memory."""
    check_fits(sum(info.file_size for info in archive.infolist()), "the archive")
    return Folder(archive)


def check_fits(size: int, name: str) -> None:
    """Raise a ``MemoryError`` if twice ``size`` bytes exceed the machine's physical memory.

    The system might otherwise grant the memory, and kill Python once it is used. Nothing is checked
    where the size of the memory is unknown.

    Args:
        size: The bytes that are about to be read.
        name: What needs them, for the message.
    """
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return
    # Whatever is read is copied once.
    if 0 < memory < 2 * size:
        raise MemoryError(f"{name} needs {2 * size:,} bytes, and this machine has {memory:,}")


def _check_widths(data: bytes, path: str) -> None:
    """Raise if a circuit in the QPY ``data`` declares more than ``MOST_BITS`` qubits or bits.

    Qiskit would create every bit that a damaged header declares, even billions of them. Only the
    versions in ``_INDEXED_QPY`` are checked. ``path`` names the member in the message.
    """
    # The file's header gives the QPY version and the number of circuits, and is followed by the
    # offset of each circuit. A circuit's header gives its numbers of qubits and of classical bits.
    header = struct.Struct("!6xB3xQ2x")
    version, count = header.unpack_from(data)
    if version in _INDEXED_QPY:
        for start in struct.unpack_from(f"!{count}Q", data, header.size):
            if (bits := max(struct.unpack_from("!5xII", data, start))) > MOST_BITS:
                raise ValueError(f"a circuit in {path} declares {bits:,} bits")


class LenientEncoder(json.JSONEncoder):
    """A JSON encoder that writes the ``repr`` of whatever JSON cannot hold.

    A circuit's metadata may hold anything, and must not keep a plan from being saved.
    """

    def encode(self, o: Any) -> str:
        return super().encode(_plain(o))


def _plain(value: Any) -> Any:
    """Return a value in JSON's types: arrays as lists, keys as text, other objects by repr."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else repr(value)
