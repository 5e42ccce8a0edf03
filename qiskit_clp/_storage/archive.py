"""The file of a saved plan, which docs/reference/plan-file.rst specifies.

Every format that was ever released must stay readable: a change raises ``FORMAT`` and adds a
reader here, and a fixture to the tests.
"""

from __future__ import annotations

import io
import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path

from qiskit.exceptions import QiskitError

from qiskit_clp._errors import CLPError
from qiskit_clp._planning.schedule import Schedule
from qiskit_clp._storage import format_1
from qiskit_clp._storage.members import Folder, LenientEncoder

FORMAT = 1
_KIND = "qiskit-clp plan"
_INDEX = "plan.json"
_READERS = {1: format_1.read}


def write(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write beside ``path``, then rename, so that a crash leaves an older file as it was."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"A plan cannot be saved as {path}: the folder does not exist.")
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                index = {"kind": _KIND, "format": FORMAT} | format_1.write(
                    schedule, Folder(archive)
                )
                archive.writestr(_INDEX, json.dumps(index, cls=LenientEncoder))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Schedule:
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
            return _READERS[index["format"]](index, Folder(archive))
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
