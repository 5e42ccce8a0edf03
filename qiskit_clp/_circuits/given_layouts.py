"""Checking the option ``layouts``, and putting each layout in the order of a template's slots.

A *template* is the circuit in native gates on its active qubits, which are called *slots*.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_clp._circuits.template import Template
from qiskit_clp._errors import CLPError

Layouts = tuple[tuple[int, ...], ...]
"""``[layout][slot]``, physical qubits."""


def given_layouts(
    layouts: Sequence[Sequence[int]] | None,
    template: Template,
    *,
    width: int,
    active: Sequence[int | None],
) -> Layouts | None:
    """Return each distinct layout as the physical qubit of each slot; ``None`` if none are given.

    Args:
        layouts: The user's option. Each layout has a physical qubit for every qubit of the circuit,
            for every active one, or for every slot of the template; its length tells which.
        template: The template that will run.
        width: The number of qubits of the user's circuit.
        active: Its active qubits, in the order of their slots before any were left out.

    Raises:
        CLPError: If a layout has none of those lengths, or the circuit does not fit it.
    """
    if layouts is None:
        return None
    found = []
    for number, layout in enumerate(layouts):
        orders = (range(width), active, template.initial)
        if (order := next((each for each in orders if len(each) == len(layout)), None)) is None:
            raise CLPError(
                f"layouts[{number}] needs a physical qubit for each of the circuit's {len(active)} "
                f"active qubits, or for all its {width}, but has {len(layout)}: {list(layout)}."
            )
        place = dict(zip(order, layout, strict=True))
        found.append(tuple(place[qubit] for qubit in template.initial))
        if fault := _fault(layout, found[-1], template):
            raise CLPError(
                f"The circuit must fit each of layouts as it is, but in layouts[{number}], "
                f"{list(layout)}, {fault}. Correct that layout, or leave it out."
            )
    return tuple(dict.fromkeys(found))


def _fault(given: Sequence[int], layout: tuple[int, ...], template: Template) -> str | None:
    """Say why the template cannot run on a layout, or return ``None`` if it can.

    ``given`` is the layout as the user wrote it, and ``layout`` is the physical qubit of each slot.
    """
    device, footprint = template.device, template.footprint
    if max(given, default=0) >= device.num_qubits:
        return f"qubit {max(given)} is not one of the device's {device.num_qubits}"
    for qubit in layout:
        if not device.alive[qubit]:
            return f"qubit {qubit} is dead"
    for name, slot, _ in footprint.singles:
        if not device.hosts(name)[layout[slot]]:
            return f"qubit {layout[slot]} has no {name}"
    for name, i, j, _ in footprint.pairs:
        pair = layout[i], layout[j]
        if device.distances[pair] > 1:
            return f"qubits {pair} are not coupled"
        if not np.isfinite(device.pair_table(name)[pair]).all():
            return f"the {name} on qubits {pair} is dead, or has no known error"
    return None
