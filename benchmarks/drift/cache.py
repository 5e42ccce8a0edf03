"""A file that keeps the rivals' rows from one run of the drift benchmark to the next."""

import dataclasses
import hashlib
import json
from pathlib import Path

import qiskit
import qiskit_ibm_runtime

import qiskit_clp.simulation
from benchmarks.drift.methods import Row

_SOURCES = (
    "_rivals/*",
    "_circuits",
    "drift/cases",
    "drift/days",
    "drift/learned",
    "drift/methods",
    "drift/molecules",
    "drift/real_work",
    "drift/workloads",
)


class Cache:
    """The rows in a file, or none for the path ``None``.

    They are forgotten once the rivals, the cases, the simulator or Qiskit's version change. Files
    of calibrations and of learned rates are known by their paths alone.

    Raises:
        ValueError: If the file is something else, which must not be overwritten.
    """

    def __init__(self, path, draws):
        self._path, self._draws = path, draws
        self._code, self._cases = _fingerprint(), {}
        if path and path.exists():
            match json.loads(path.read_text()):
                case {"code": code, "cases": dict(cases)}:
                    self._cases = cases if code == self._code else {}
                case _:
                    raise ValueError("it holds something else")

    def rows(self, case):
        """Return the known rows of a case."""
        return [Row(**record) for record in self._cases.get(repr((case, self._draws)), [])]

    def add(self, case, rows):
        """Keep further rows of a case, at once, so that a run that is stopped loses nothing."""
        known = self.rows(case)
        if self._path and (new := [row for row in rows if row not in known]):
            self._cases[repr((case, self._draws))] = [dataclasses.asdict(r) for r in known + new]
            draft = self._path.with_name(self._path.name + ".part")
            draft.write_text(json.dumps({"code": self._code, "cases": self._cases}))
            draft.replace(self._path)


def _fingerprint():
    paths = [path for name in _SOURCES for path in Path(__file__).parents[1].glob(f"{name}.py")]
    paths += Path(qiskit_clp.simulation.__file__).parent.glob("*.py")
    paths.append(Path(__file__).with_name("molecules.json"))
    versions = f"{qiskit.__version__} {qiskit_ibm_runtime.__version__}".encode()
    return hashlib.sha256(b"".join([versions, *map(Path.read_bytes, sorted(paths))])).hexdigest()
