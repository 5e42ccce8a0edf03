"""Load damaged copies of the saved plans: ``python -m tests.storage.fuzz COUNT [FIRST SEED]``.

A copy must be refused with a ``CLPError``, or else print, combine and save. The process caps its
memory, and the processor time of each copy. It prints the counts as JSON, and each fault on stderr.
"""

import collections
import contextlib
import functools
import io
import json
import math
import random
import signal
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np
from qiskit import qpy
from qiskit.primitives import DataBin, PubResult

from qiskit_clp import CLPError, CLPPlan

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = ["format-1"] + ["format-1-many", "format-2", "format-3", "format-4"] * (
    qpy.QPY_VERSION >= 18
)
MEMORY, SECONDS = 2 * 2**30, 10
NUMBERS = [0, 1, -1, 2, 7, 10**6, 2**40, -(2**62), 0.5, 1e-300, 1e300, math.nan, math.inf]
VALUES = [*NUMBERS, 10**400, None, True, "", "Z", "gates", [], [0], [[]], {}, {"a": 1}]


@functools.cache
def members_of(name):
    with zipfile.ZipFile(FIXTURES / f"{name}.clp") as archive:
        return {member: archive.read(member) for member in archive.namelist()}


@functools.cache
def results_of(name):
    record = json.loads((FIXTURES / f"{name}.json").read_text())
    pairs = zip(record["base_evs"], record["base_stds"], strict=True)
    return [PubResult(DataBin(evs=np.array(evs), stds=np.array(stds))) for evs, stds in pairs]


def zipped(members, method=zipfile.ZIP_STORED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def npy(array, shape=None):
    """Return an array's file, whose header may declare another shape."""
    file, header = io.BytesIO(), np.lib.format.header_data_from_array_1_0(array)
    header |= {"shape": array.shape if shape is None else shape, "fortran_order": False}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue() + array.tobytes()


def spoil_json(data, rng):
    """Walk down from the top, so that a long list does not crowd out the other keys."""
    parent = index = json.loads(data)
    key = rng.choice([*parent, *["pubs"] * 8])
    while isinstance(parent[key], list | dict) and parent[key] and rng.random() < 0.9:
        parent = parent[key]
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
    if (draw := rng.random()) < 0.15:
        del parent[key]
    elif draw < 0.25 and isinstance(parent, list):
        parent.append(parent[key])
    else:
        parent[key] = rng.choice(NUMBERS if draw < 0.6 else VALUES)
    return json.dumps(index)


def spoil_array(data, rng):
    array, draw = np.load(io.BytesIO(data)), rng.random()
    if draw < 0.6 and array.size:
        where = rng.choice([rng.randrange(array.size), slice(None)])
        array.flat[where] = np.array(rng.choice(NUMBERS)).astype(array.dtype)
    elif draw < 0.7:
        array = array.astype(rng.choice([bool, int, float, complex, "f2", "u1", "U3"]))
    elif draw < 0.8:
        return npy(array, rng.choice([(2**40,), (10**9, *array.shape[1:]), (-1,), ()]))
    else:
        array = np.atleast_1d(array)
        cuts = [array[1:], array[..., 1:], array[:0], array[None], array.T, array[::-1]]
        array = rng.choice([*cuts, np.concatenate([array, array]), np.zeros((10**9, 1, 0))])
    return npy(array)


def spoil_bytes(data, rng):
    place = rng.randrange(len(data))
    if rng.random() < 0.2:
        return data[:place]
    patch = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\xff" * 4, bytes(8)])
    return data[:place] + patch + data[place + len(patch) :]


def damaged(name, rng):
    """Return what was damaged, and the file. All but the last kind have the right checksums."""
    members = dict(members_of(name))
    kind = rng.choices(["json", "array", "member", "absent", "file"], [8, 8, 2, 1, 2])[0]
    if kind == "file":
        return kind, spoil_bytes((FIXTURES / f"{name}.clp").read_bytes(), rng)
    suffix = {"json": ".json", "array": ".npy"}.get(kind) or rng.choice([".json", ".npy", ".qpy"])
    member = rng.choice([each for each in members if each.endswith(suffix)])
    data = members.pop(member)
    if kind != "absent":
        spoil = {"json": spoil_json, "array": spoil_array, "member": spoil_bytes}[kind]
        members[member] = spoil(data, rng)
    return f"{kind} {member}", zipped(members)


def outcome(path, results, rng):
    try:
        plan = CLPPlan.load(path)
    except CLPError:
        return "refused"
    (str(plan) + plan._repr_html_()).encode()
    path.unlink()
    plan.save(path)
    with contextlib.suppress(CLPError):
        plan.combine(results, extrapolator=rng.choice([None, "linear", "exponential"]))
        return "combined"
    return "results refused"


class Overdue(BaseException):
    pass


def overdue(*_):
    raise Overdue


def main(count, first=0):
    import resource  # Windows has none.

    # Libraries reserve address space for each core, so the cap is on top of what they have.
    cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + MEMORY
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    signal.signal(signal.SIGPROF, overdue)
    warnings.simplefilter("ignore")
    counts = collections.Counter()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plan.clp"
        for seed in range(first, first + count):
            rng = random.Random(seed)
            name = rng.choice(NAMES)
            what, data = damaged(name, rng)
            path.write_bytes(data)
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            try:
                counts[outcome(path, results_of(name), rng)] += 1
            except (Exception, Overdue):
                counts["fault"] += 1
                print(f"seed {seed}, {name}, {what}", traceback.format_exc(-2), file=sys.stderr)
            signal.setitimer(signal.ITIMER_PROF, 0)
    print(json.dumps(counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
