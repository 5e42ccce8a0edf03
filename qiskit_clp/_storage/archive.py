"""The file format of saved plans, which docs/reference/plan-file.rst specifies.

Every format that was ever released must stay readable: a change raises ``FORMAT`` and adds a
migration here, and a fixture to the tests.
"""

from __future__ import annotations

import dataclasses
import io
import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import qpy
from qiskit.exceptions import QiskitError

from qiskit_clp._analysis.combination import Recipe
from qiskit_clp._errors import CLPError
from qiskit_clp._planning.pub_plan import PubPlan

FORMAT = 1
_KIND = "qiskit-clp plan"
_INDEX = "plan.json"
_RENAMED = {"error_sums": "totals", "cone_shares": "term_reach"}
_ARRAYS = [field.name for field in dataclasses.fields(Recipe)]


@dataclasses.dataclass(frozen=True)
class Contents:
    """Everything that a plan consists of.

    Attributes:
        parts: The plan of each of the user's PUBs.
        order: The order in which they are submitted.
        job_sizes: The number of base PUBs in each job.
        job_ids: The ids of the jobs that were submitted.
    """

    parts: list[PubPlan]
    order: list[int]
    job_sizes: list[int]
    job_ids: tuple[str, ...] = ()


class _Lenient(json.JSONEncoder):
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


def write(contents: Contents, path: str | os.PathLike[str]) -> None:
    """Write beside ``path``, then rename, so that a crash leaves an older file as it was."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"A plan cannot be saved as {path}: the folder does not exist.")
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                _fill(archive, contents)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Contents:
    """Read a plan of any released format."""
    data = io.BytesIO(Path(path).read_bytes())
    try:
        with zipfile.ZipFile(data) as archive:
            index = json.loads(archive.read(_INDEX))
            if index["kind"] != _KIND:
                raise ValueError(f"its kind is {index['kind']!r}")
            if index["format"] > FORMAT:
                raise CLPError(
                    f"{path} is a plan of format {index['format']}, but this release reads up to "
                    f"format {FORMAT}. Upgrade qiskit-clp."
                )
            parts = [_read_part(archive, n, entry) for n, entry in enumerate(index["pubs"])]
            return Contents(parts, index["order"], index["job_sizes"], tuple(index["job_ids"]))
    except CLPError:
        raise
    except QiskitError as error:
        raise CLPError(
            f"The circuits in {path} cannot be read; if a newer Qiskit wrote them, upgrade Qiskit. "
            f"It says: {error.message}"
        ) from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise CLPError(
            f"{path} is not a whole qiskit-clp plan: it is truncated, damaged or some other file "
            f"({error}). Load a file that CLPPlan.save wrote."
        ) from error


def _fill(archive: zipfile.ZipFile, contents: Contents) -> None:
    index = {
        "kind": _KIND,
        "format": FORMAT,
        "order": contents.order,
        "job_sizes": contents.job_sizes,
        "job_ids": contents.job_ids,
        "pubs": [
            {
                "columns": part.columns,
                "parameters": part.parameters,
                "precisions": part.precisions,
                "info": part.info,
                "circuit_metadata": part.circuit_metadata,
            }
            for part in contents.parts
        ],
    }
    archive.writestr(_INDEX, json.dumps(index, cls=_Lenient))
    for number, part in enumerate(contents.parts):
        arrays = {name: getattr(part.recipe, name) for name in _ARRAYS} | {"values": part.values}
        for name, array in arrays.items():
            with archive.open(
                f"{number}/{_RENAMED.get(name, name)}.npy", "w", force_zip64=True
            ) as member:
                np.save(member, array, allow_pickle=False)
        if part.circuits:
            circuits = io.BytesIO()
            qpy.dump(part.circuits, circuits, metadata_serializer=_Lenient)
            archive.writestr(f"{number}/circuits.qpy", circuits.getvalue())


def _read_part(archive: zipfile.ZipFile, number: int, entry: dict[str, Any]) -> PubPlan:
    def member(name: str) -> io.BytesIO:
        return io.BytesIO(archive.read(f"{number}/{name}"))

    def array(name: str) -> np.ndarray:
        return np.load(member(f"{_RENAMED.get(name, name)}.npy"), allow_pickle=False)

    columns = [
        [tuple(((letters, tuple(slots)), c) for (letters, slots), c in column) for column in group]
        for group in entry["columns"]
    ]
    return PubPlan(
        [] if entry["precisions"] == [] else qpy.load(member("circuits.qpy")),
        columns,
        tuple(entry["parameters"]),
        array("values"),
        entry["precisions"],
        Recipe(**{name: array(name) for name in _ARRAYS}),
        entry["info"],
        entry["circuit_metadata"],
    )
