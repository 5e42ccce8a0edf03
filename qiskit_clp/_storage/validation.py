"""Checking a plan that was read, so that a damaged one fails on loading and nowhere later.

Types are checked against the records' annotations, shapes and ranges against ``ranges.RANGES``, and
the rest by the rules here. Each check raises a ``ValueError``, and its argument ``name`` says in
the message which part of the plan is meant.

A *variant* is the circuit on one layout, as it is, folded or with injected noise, and a *slot* is a
position in a layout. An *experiment* is one base PUB. It holds variants, or is a *reference*, which
measures their noise, or a *probe*, which measures the device.
"""

from __future__ import annotations

import dataclasses
import functools
import reprlib
import types
import typing
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qiskit_clp._base.sampler import SAMPLER_KEY
from qiskit_clp._circuits.frames import BLOCK
from qiskit_clp._design.slot_noise import NOT_INJECTED
from qiskit_clp._device.synthesis import pulses_of
from qiskit_clp._options import Extrapolator
from qiskit_clp._probes.table import ProbeTable
from qiskit_clp._pubs.bases import Pauli, measures
from qiskit_clp._records.experiment import DIGEST_KEY, LAYOUT_KEY, Experiment
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.schedule import PROBES, Schedule, entries_of
from qiskit_clp._storage.members import MOST_BITS, check_fits
from qiskit_clp._storage.ranges import RANGES, REAL, Range

_AxisLengths = dict[str, int]
"""The length of each named axis of ``RANGES``, as far as it is known."""
_hints: Callable[[type], dict[str, Any]] = functools.cache(typing.get_type_hints)
"""Returns the annotations of a class's fields, which are resolved once for each class."""


def validate(schedule: Schedule) -> None:
    """Raise a ``ValueError`` that names the first part of a plan that is wrong."""
    _check_types(schedule, Schedule, "plan")
    entries = [entry for job in schedule.jobs for entry in job]
    expected = entries_of(schedule.pubs, range(len(schedule.pubs)))
    probes = [(PROBES, number) for number in range(len(schedule.probes))]
    _need(
        sorted(entries) == probes + sorted(expected), "jobs must hold each experiment once", entries
    )
    _need(all(schedule.jobs), "no job may be empty", schedule.jobs)
    _need(len(schedule.job_ids) <= len(schedule.jobs), "a job has one id", schedule.job_ids)
    kinds = {schedule.experiment(entry).for_sampler for entry in entries}
    _need(len(kinds) <= 1, "all circuits must be for a sampler, or none", kinds)
    widths = {schedule.experiment(entry).circuit.num_qubits for entry in entries}
    _need(len(widths) <= 1, "the circuits must be equally wide", widths)
    width = widths.pop() if widths else MOST_BITS
    _need(width <= MOST_BITS, "the circuits must fit a device", width)
    # ErrorModel numbers the sources of error on n qubits below n (n + 1): edges, gates and idling.
    device = {"qubit": width, "source": width * (width + 1)}
    _check_ranges(schedule.surcharge, {}, "surcharge")
    _check_probes(schedule, device)
    for number, pub in enumerate(schedule.pubs):
        _check_pub(pub, device, f"pubs[{number}]")
        if schedule.probe_table is not None and len(pub.variants) > 1:
            _need(pub.experiments, f"the probes need experiments in pubs[{number}]", None)


def _check_pub(pub: PubPlan, device: _AxisLengths, name: str) -> None:
    """Check the plan of one of the user's PUBs: its arrays, observables and experiments.

    Args:
        pub: The PUB's plan.
        device: The lengths of the axes ``qubit`` and ``source``, which all PUBs share.
        name: What messages call the PUB.
    """
    recipe, groups = pub.recipe, len(pub.recipe.measurements.columns)
    sizes = (
        {len(group) for group in pub.recipe.measurements.columns},
        {len(group) for group in pub.measurement_bases},
    )
    groups_match = len(pub.measurement_bases) == groups and len(sizes[0]) == len(sizes[1]) == 1
    _need(groups_match, f"the groups of {name} must have equally many columns and guides", sizes)
    _need(pub.variants, f"{name} needs a variant", pub.variants)
    axes = device | {
        "variant": len(pub.variants),
        "group": groups,
        "parameter": len(set(pub.parameters)),
        "column": groups * pub.width,
        "value": len(pub.values) * len(recipe.measurements.constants),
    }
    axes["observable"], axes["term"] = recipe.measurements.coefficients.shape
    _check_ranges(pub, axes, name)
    # SciPy reads outside of a sparse matrix's arrays if its row starts or column indices are wrong,
    # and its own check does not catch every such fault.
    starts, dropped = (
        recipe.measurements.coefficients.indptr,
        recipe.measurements.subterms.dropped.shape[1],
    )
    _need((starts[:-1] <= starts[1:]).all(), f"the rows of {name} must be in order", starts)
    _check_numbers(
        recipe.measurements.coefficients.indices,
        "*",
        Range("i", 0, "term"),
        axes,
        f"{name}'s terms",
    )
    _need(axes["slot"] in (0, dropped), f"the sub-terms of {name} must span its slots", dropped)
    columns = [
        term for group in pub.recipe.measurements.columns for column in group for term in column
    ]
    for numbers in (
        recipe.measurements.coefficients.data,
        [coefficient for _, coefficient in columns],
    ):
        _check_numbers(numbers, "*", REAL, axes, f"the coefficients of {name}")
    measurement_bases = [basis for group in pub.measurement_bases for basis in group]
    _check_paulis([*(pauli for pauli, _ in columns), *measurement_bases], axes["slot"], name)
    if any(each.for_sampler for each in pub.experiments):
        for bases, terms in zip(pub.measurement_bases, recipe.measurements.paulis, strict=True):
            covered = bases and measures(bases, terms).any(axis=0).all()
            _need(covered, f"the guides of {name} must measure all its terms", bases)
    used = len(np.unique(recipe.index))
    _need(used == axes["value"], f"the index of {name} must use {axes['value']} values", used)
    scales = np.append(recipe.measurements.term_scales, recipe.measurements.subterms.scales)
    _need(scales.all(), f"no scale of {name} may be 0", scales)
    chosen = pub.summary.extrapolator
    _need(chosen in typing.get_args(Extrapolator), f"{name} needs a known extrapolator", chosen)
    for pair in (("depth", "depth_before"), ("expected_error", "expected_error_unmitigated")):
        given = [getattr(pub.summary, key) for key in pair]
        _need(given.count(None) != 1, f"{name} must have both or none of {pair}", given)
    ran = pub.shares.all() if pub.experiments else not columns
    _need(ran, f"each variant of {name} must be in an experiment", pub.shares)
    _check_slot_noise(pub, name)
    for experiment in pub.experiments:
        packed = pub.contents(experiment)
        qubits = packed.layouts.ravel().tolist()
        disjoint = qubits and len(set(qubits)) == len(qubits)
        _need(disjoint, f"an experiment of {name} needs variants on distinct qubits", qubits)
        _check_circuit(experiment, pub.parameters, packed.values.shape[:2], name)
    check_fits(pub.values.nbytes * sum({each.repeats for each in pub.experiments}), name)


def _check_slot_noise(pub: PubPlan, name: str) -> None:
    """Check a PUB's references and injected noise against its variants.

    References must cover all variants without injected noise, or none. With references or
    injection, those variants must be each layout once at each fold factor, of which one is 1.
    """
    recipe, table = pub.recipe, pub.recipe.references
    uninjected = [
        v for v, c in zip(pub.variants, recipe.injected_channels, strict=True) if c == NOT_INJECTED
    ]
    references = [each for each in pub.experiments if each.referenced]
    referenced_variants = {
        pub.variants[variant] for each in references for variant in each.referenced
    }
    consistent = (
        referenced_variants == set(uninjected) and recipe.slot_noise is not None
        if table
        else not references
    )
    _need(
        consistent,
        f"{name} needs references for all its layouts and folds, or for none",
        referenced_variants,
    )
    if recipe.slot_noise is None:
        return
    layouts, folds = ({each[n] for each in pub.variants} for n in (0, 1))
    grid = len(set(uninjected)) == len(uninjected) == len(layouts) * len(folds) and 1 in folds
    _need(grid, f"each layout of {name} must run once at each fold factor", uninjected)
    if table is None:
        return
    twirled = all(each.twirled and not each.variants for each in references)
    _need(twirled, f"the references of {name} must be twirled, and hold no variant", None)
    _need(table.settings > 1, f"the references of {name} need two settings", table.colours)
    pairs = recipe.slot_noise.slots[np.not_equal(*recipe.slot_noise.slots.T)]
    used = set(map(tuple, np.sort(pub.layouts[:, pairs]).reshape(-1, 2).tolist()))
    listed = used <= set(map(tuple, table.edges.tolist()))
    _need(listed, f"the references of {name} must list its edges", table.edges)


def _check_probes(schedule: Schedule, device: _AxisLengths) -> None:
    """Check each probe, and that the probes of each job can be analysed together.

    The readout probe ``"ones"`` needs ``"zeros"`` in its job, and probes of gates need both.
    ``device`` has the lengths of the axes ``qubit`` and ``source``.
    """
    for number, probe in enumerate(schedule.probes):
        name = f"probes[{number}]"
        _check_ranges(probe, device | {"variant": 0}, name)
        _check_paulis(probe.terms, device["qubit"], name)
        single = probe.role == "gates" or all(len(qubits) == 1 for _, qubits in probe.terms)
        _need(probe.terms and single, f"{name} needs terms that suit its role", probe.terms)
        _check_circuit(probe.experiment, (), (), name)
    for job in schedule.jobs:
        roles = {schedule.probes[number].role for pub, number in job if pub == PROBES}
        complete = roles in (set(), {"zeros"}, {"zeros", "ones"}, {"zeros", "ones", "gates"})
        _need(complete, "the probes of a job need their probes of readout", roles)
        if "gates" in roles and schedule.probe_table is not None:
            job_probes = [schedule.probes[number] for pub, number in sorted(job) if pub == PROBES]
            sizes = [len(probe.terms) for probe in job_probes if probe.role == "gates"]
            _check_probe_table(schedule.probe_table, sizes, device)


def _check_probe_table(table: ProbeTable, sizes: list[int], device: _AxisLengths) -> None:
    """Check the table from which the probes of gates are fitted, which is stored as ``survey``.

    Args:
        table: The table.
        sizes: The number of Pauli terms of each probe of gates, in order.
        device: The lengths of the axes ``qubit`` and ``source``.
    """
    axes = device | {"reading": sum(sizes)}
    _check_ranges(table, axes, "survey")
    _need(table.sizes.tolist() == sizes, f"the sizes of the probes must be {sizes}", table.sizes)
    rising = axes["probed"] and (np.diff(table.qubits) > 0).all()
    _need(rising, "the probes need qubits in rising order", table.qubits)
    _need(np.isin(table.edges, table.qubits).all(), "its edges must join its qubits", table.edges)
    _need(axes["idle"] in (0, axes["probed"]), "all its qubits must idle, or none", axes["idle"])
    _need(axes["qubit_run"] and axes["edge_run"], "its sites need runs", axes)
    priors = np.concatenate([table.qubit_prior, table.edge_prior, table.t1_prior, table.t2_prior])
    _need((priors[:, 1:] > 1e-100).all(), "its priors must be positive", priors[:, 1:].min())
    divisors = np.concatenate([table.edge_errors, table.qubit_errors, table.idle_rates.ravel()])
    tiny = divisors[(divisors > 0) & (divisors < 1e-30)]
    _need(not tiny.size, "its errors must be 0 or at least 1e-30", tiny.tolist())


def _check_circuit(
    experiment: Experiment, parameters: Iterable[str], sets: tuple[int, ...], name: str
) -> None:
    """Check an experiment's metadata, and that there is a value for each parameter of its circuit.

    Args:
        experiment: The experiment. If it is twirled, its own angles give the values, as
            ``[frame, *sets, parameter]``, with the frames of the twirl in whole blocks.
        parameters: The names of the PUB's parameters, which an untwirled circuit must have.
        sets: The numbers of sweeps and of groups, the two axes of the PUB's sets of parameter
            values; empty for a probe.
        name: What messages call the PUB or the probe.
    """
    circuit = experiment.circuit
    _check_types(circuit.metadata.get(LAYOUT_KEY), list, f"{LAYOUT_KEY} in {name}")
    if experiment.for_sampler:
        _check_sampling(experiment, name)
    if experiment.angles is not None:
        shape = experiment.repeats, *sets, circuit.num_parameters
        angles_fit = experiment.angles.shape == shape and not experiment.repeats % BLOCK
        _need(
            angles_fit, f"{name} needs blocks of angles of shape {shape}", experiment.angles.shape
        )
        return
    found = sorted(parameter.name for parameter in circuit.parameters)
    _need(found == sorted(parameters), f"the circuits of {name} need its parameters", found)


def _check_sampling(experiment: Experiment, name: str) -> None:
    """Check the metadata from which ``_base/sampler.py`` derives a sampler's measured circuit."""
    metadata = experiment.circuit.metadata
    gates, last = metadata[SAMPLER_KEY]["gates"], metadata[SAMPLER_KEY]["last_angles"]
    _check_types(metadata[DIGEST_KEY], str, f"{DIGEST_KEY} in {name}")
    _check_types(gates, list[str], f"the sampler's gates in {name}")
    _check_types(last, list[tuple[int, str]] | None, f"the last angles in {name}")
    _need(pulses_of(gates), f"{name} needs gates that change the basis", gates)
    _need(experiment.precision, f"{name} needs shots for its sampler", experiment.precision)
    _need(last is None or experiment.twirled, f"only a twirl in {name} can have flips", last)
    names = {parameter.name for parameter in experiment.circuit.parameters[:-2]} if last else ()
    _need(all(each in names for _, each in last or ()), f"{name} needs its last angles", last)


def _check_paulis(paulis: Iterable[Pauli], size: int, name: str) -> None:
    """Check that each Pauli term is made of X, Y and Z, on distinct places below ``size``."""
    for letters, places in set(paulis):
        well_formed = len(letters) == len(places) == len(set(places)) and set(letters) <= set("XYZ")
        if not (well_formed and all(0 <= place < size for place in places)):
            _need(False, f"{name} needs Pauli terms on {size} qubits", (letters, places))


def _check_types(value: Any, hint: Any, name: str) -> None:
    """Check a value, and all that it holds, against the annotation ``hint``.

    A list passes for a tuple and an integer for a float, since JSON does not tell them apart. A
    union must be of the form ``X | None``.
    """
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        if value is not None or type(None) not in inner:
            _check_types(value, inner[0], name)
    elif origin is typing.Literal:
        _need(value in inner, f"{name} must be one of {inner}", value)
    elif origin in (list, tuple):
        _need(isinstance(value, list | tuple), f"{name} must be a list", value)
        if origin is list or ... in inner:
            inner = inner[:1] * len(value)
        for number, (item, kind) in enumerate(zip(value, inner, strict=True)):
            _check_types(item, kind, f"{name}[{number}]")
    elif hint is float and type(value) is int:
        _need(abs(value) <= 1e300, f"{name} must be of type float", value)
    else:
        kind = origin or hint
        fits = isinstance(value, kind) and (kind is bool) == isinstance(value, bool)
        _need(fits, f"{name} must be of type {kind.__name__}", value)
        for field, inner_hint in _fields(value).items():
            _check_types(getattr(value, field), inner_hint, f"{name}.{field}")


def _check_ranges(value: Any, axes: _AxisLengths, name: str) -> None:
    """Check the shape and range of each field that ``RANGES`` lists, in a record and those in it.

    Args:
        value: The record. Any other value passes.
        axes: The known lengths of named axes, to which newly met ones are added.
        name: What messages call the record.
    """
    rules = RANGES.get(type(value), {})
    for field in _fields(value):
        item = getattr(value, field)
        if field in rules and item is not None:
            _check_numbers(item, *rules[field], axes, f"{name}.{field}")
        else:
            for each in item if isinstance(item, list) else [item]:
                _check_ranges(each, axes, f"{name}.{field}")


def _check_numbers(value: Any, shape: str, allowed: Range, axes: _AxisLengths, name: str) -> None:
    """Check the shape, type and range of a number or an array.

    Args:
        value: A number, a sequence of numbers or an array.
        shape: The axes, in the notation of ``RANGES``.
        allowed: The types and range of its entries.
        axes: The known lengths of named axes. An axis that is met for the first time is added with
            the length that it has here, to which later arrays are held.
        name: What messages call the value.
    """
    array = np.asarray(value)
    if shape != "...":
        expected = [
            size if axis == "*" else int(axis) if axis.isdigit() else axes.setdefault(axis, size)
            for axis, size in zip(shape.split(), array.shape, strict=False)
        ]
        fits = array.ndim == len(shape.split()) and tuple(expected) == array.shape
        _need(fits, f"{name} must have the axes [{shape}], of lengths {expected}", array.shape)
    if array.size or array is value:
        kinds = {"i": "integers", "b": "booleans"}.get(allowed.kinds, "numbers")
        _need(array.dtype.kind in allowed.kinds, f"{name} must hold {kinds}", array.dtype)
    high = axes[allowed.high] - 1 if isinstance(allowed.high, str) else allowed.high
    outside = array[~((array >= allowed.low) & (array <= high))]
    if allowed.also is not None:
        outside = outside[~np.isclose(outside, allowed.also, rtol=0, atol=0, equal_nan=True)]
    _need(not outside.size, f"{name} must be from {allowed.low:g} to {high:g}", outside.tolist())


def _fields(value: Any) -> dict[str, Any]:
    """Return the annotations of the fields of a dataclass or named tuple; none for other values."""
    record = dataclasses.is_dataclass(value) or hasattr(value, "_fields")
    return _hints(type(value)) if record else {}


def _need(holds: object, need: str, found: object) -> None:
    """Raise a ``ValueError`` with the rule ``need`` and the value ``found``, unless ``holds``."""
    if not holds:
        raise ValueError(f"{need}, but it has {reprlib.repr(found)}")
