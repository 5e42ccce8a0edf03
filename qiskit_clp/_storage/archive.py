"""The file of a saved plan, which docs/reference/plan-file.rst specifies.

Every format that was ever released must stay readable: a change raises ``FORMAT`` and adds a
migration, and a fixture to the tests.
"""

from __future__ import annotations

import io
import itertools
import json
import logging
import os
import re
import shutil
import uuid
import zipfile
from pathlib import Path

from qiskit.exceptions import QiskitError

from qiskit_clp._errors import CLPError
from qiskit_clp._records.schedule import Schedule
from qiskit_clp._storage import schema
from qiskit_clp._storage.members import Folder, LenientEncoder, opened
from qiskit_clp._storage.migrations import MIGRATIONS
from qiskit_clp._storage.validation import validate

FORMAT = 4
"""The number of the format that is written, which is also the newest that can be read."""
_KIND = "qiskit-clp plan"
"""The value of ``kind`` in the index, which tells a plan from any other ZIP archive."""
_INDEX = "plan.json"
"""The name of the archive's JSON member, which has all but the arrays and the circuits."""


def write(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Save a plan as ``path``.

    It is written to a temporary file in the same folder and then renamed, so that a crash leaves an
    older file as it was. An older plan with the ids of other jobs is first copied aside.
    """
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"A plan cannot be saved as {path}: the folder does not exist.")
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                index = {"kind": _KIND, "format": FORMAT} | schema.write(schedule, Folder(archive))
                archive.writestr(_INDEX, json.dumps(index, cls=LenientEncoder))
            file.flush()
            os.fsync(file.fileno())
        _back_up_submitted_plan(path, schedule.job_ids)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Schedule:
    """Read a plan of any released format, migrate it to the present one, and validate it.

    Raises:
        CLPError: If the file is damaged, is no plan, is of a newer format or does not fit into
            memory, or if Qiskit cannot read its circuits.
    """
    data = io.BytesIO(Path(path).read_bytes())
    try:
        with zipfile.ZipFile(data) as archive:
            root = opened(archive)
            index = json.load(root.member(_INDEX))
            if index["kind"] != _KIND:
                raise ValueError(f"its kind is {index['kind']!r}")
            if index["format"] > FORMAT:
                raise CLPError(
                    f"{path} is a plan of format {index['format']}, but this release reads up to "
                    f"format {FORMAT}. Upgrade qiskit-clp."
                )
            for older in range(index["format"], FORMAT):
                MIGRATIONS[older](index, root)
            schedule = schema.read(index, root)
        validate(schedule)
        return schedule
    except CLPError:
        raise
    except QiskitError as error:
        raise CLPError(
            f"The circuits in {path} cannot be read; if a newer Qiskit wrote them, upgrade Qiskit. "
            f"It says: {error.message}"
        ) from error
    except MemoryError as error:
        raise CLPError(
            f"{path} does not fit into memory ({error}). Unless it is damaged, load it on a "
            "machine with more."
        ) from error
    except BaseException as error:
        # The parsers of ZIP, npy and QPY raise many types, and a panic in Rust is no Exception.
        if not (isinstance(error, Exception) or type(error).__name__ == "PanicException"):
            raise
        found = f"{error} is missing" if isinstance(error, KeyError) else error
        raise CLPError(
            f"{path} is not a whole qiskit-clp plan: it is truncated, damaged or some other file "
            f"({found}). Load a file that CLPPlan.save wrote."
        ) from error


def _back_up_submitted_plan(path: Path, job_ids: tuple[str, ...]) -> None:
    """Copy the plan at ``path`` aside if it names jobs that are not among the new ``job_ids``.

    The results of those jobs cannot be combined without their plan. The copy has the first such id
    in its name. Nothing is copied if there is no file, or it is not a plan.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            old_ids = [
                each for each in json.load(opened(archive).member(_INDEX))["job_ids"] if each
            ]
    except PermissionError:
        raise
    except Exception:
        return
    if old_ids := [each for each in old_ids if each not in job_ids]:
        label = re.sub(r"[^\w-]", "_", str(old_ids[0]))[:64]
        names = (
            f"{path.stem}.{label}{f'-{n}' if n else ''}{path.suffix}" for n in itertools.count()
        )
        kept = next(path.with_name(name) for name in names if not path.with_name(name).exists())
        shutil.copy2(path, kept)
        # Not a CLPWarning: scripts turn those into errors, and saving twice is no fault.
        logging.getLogger("qiskit_clp").warning(
            "%s held the plan of the job(s) %s, which is kept as %s.", path, old_ids, kept
        )
