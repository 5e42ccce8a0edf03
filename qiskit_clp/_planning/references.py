"""The references and the injected noise of a PUB's design.

Both change only the angles of a circuit that we twirl, and each such use of the circuit is a
*form*. A *reference* has the one-qubit gates set to the identity, so its answer is known and it
measures the circuit's noise. *Injection* adds small random turns, which act as a known amount of
phase flips or of bit flips, the two *channels*. A *variant* is the circuit on one layout, as it is,
folded or with injected noise. An *experiment* holds variants side by side, and a *slot* is an
active qubit.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import itertools

import numpy as np

from qiskit_clp._base.sampler import SAMPLER_KEY, instructions_for
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.injection import Injection
from qiskit_clp._circuits.packing import Packed
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._design.slot_noise import NOT_INJECTED, SlotNoise
from qiskit_clp._design.variants import Variants
from qiskit_clp._planning.device_cache import DeviceCache
from qiskit_clp._probes.references import Reference, ReferenceTable, colours_of, overlaps_of
from qiskit_clp._records.experiment import DIGEST_KEY, Experiment


class ReferenceMaker:
    """Gives the experiments of one design their injected noise and their references.

    Args:
        cache: The device, and what earlier plans have worked out.
        template: The circuit in native gates.
        variants: The design's variants.
        circuits: The circuit of each of the design's experiments.
        terms: The sensitivities of all Pauli terms of the PUB.

    Attributes:
        noise: How the variants' features fall on the slots, and what is injected.
    """

    def __init__(
        self,
        cache: DeviceCache,
        template: Template,
        variants: Variants,
        circuits: list[Packed],
        terms: Sensitivities,
    ) -> None:
        self._cache, self._template, self._variants = cache, template, variants
        problem, model = variants.problem, variants.calibrated
        noise = SlotNoise.of(problem, model, variants.terms, 0 * variants.channels + NOT_INJECTED)
        assert variants.model.injected is not None
        injected = variants.model.injected.reshape(noise.injected.shape)
        self.noise = dataclasses.replace(noise.for_terms(model, terms), injected=injected)
        # [variant, slot, place, channel]: the expected noise at gates, in waits and by detuning.
        self._by_place = noise.by_place(model.values)
        self._skeletons = {
            variant: cache.skeleton(template, twirl)
            for variant_numbers, packed in zip(variants.experiments, circuits, strict=True)
            for variant, twirl in zip(variant_numbers, packed.twirls, strict=True)
        }

    @functools.cached_property
    def table(self) -> ReferenceTable | None:
        """What the references measure, or ``None`` if the design has none."""
        if not self._variants.reference_ratio:
            return None
        footprint, layouts = self._template.footprint, self._variants.layouts
        pairs = np.array(footprint.edges())
        neighbours = np.concatenate([pairs, pairs[:, ::-1]])
        overlaps = np.zeros((len(layouts), len(neighbours)))
        for variant in np.flatnonzero(self._variants.channels == NOT_INJECTED).tolist():
            overlaps[variant] = overlaps_of(
                self._skeletons[variant], self._by_place[variant], neighbours
            )
        edges = np.unique(np.sort(layouts[:, pairs].reshape(-1, 2), axis=1), axis=0)
        reported, expected = np.array([self._cache.edge_errors(*each) for each in edges.tolist()]).T
        return ReferenceTable(
            colours=colours_of(footprint),
            neighbours=neighbours,
            overlaps=overlaps,
            edges=edges,
            reported=reported,
            expected=expected,
        )

    def experiments(self, given: list[Experiment], base: BaseTraits) -> list[Experiment]:
        """Return the design's experiments with their noise injected, and then the references.

        Each experiment without injected noise gets one reference. The references must come last,
        because ``PubShots`` finds them by their position.
        """
        plain = [self._variants.channels[each.variants[0]] == NOT_INJECTED for each in given]
        found = [each if p else self._injected(each) for each, p in zip(given, plain, strict=True)]
        if (table := self.table) is None:
            return found
        return found + [self._reference(e, table, base) for e in itertools.compress(given, plain)]

    def _injected(self, plain: Experiment) -> Experiment:
        """Return the experiment with the noise that the design injects into each of its variants.

        A slot's injected noise is shared among its gates, waits and detuning as its expected noise
        is.
        """
        assert plain.twirl is not None
        forms = []
        for variant in plain.variants:
            expected_noise = self._by_place[variant]
            shares = expected_noise / np.maximum(expected_noise.sum(axis=1, keepdims=True), 1e-300)
            forms.append(
                Injection(self._skeletons[variant], shares * self.noise.injected[variant, :, None])
            )
        _add_to_digest(plain, f"channel {self._variants.channels[plain.variants[0]]}")
        return dataclasses.replace(plain, twirl=plain.twirl._replace(forms=tuple(forms)))

    def _reference(self, of: Experiment, table: ReferenceTable, base: BaseTraits) -> Experiment:
        """Return the reference of the experiment ``of``, which measures Z on all its slots."""
        assert of.twirl is not None
        circuit = of.circuit.copy()
        circuit.metadata = {**circuit.metadata, "clp_probe": "reference"}
        if base.is_sampler:
            circuit.metadata[SAMPLER_KEY] = instructions_for(self._cache.device.basis, None)
        forms = tuple(Reference(self._skeletons[variant], table.colours) for variant in of.variants)
        circuits = 1 if base.groups_terms else len(forms) * len(table.colours)
        found = dataclasses.replace(
            of,
            circuit=circuit,
            variants=(),
            referenced=of.variants,
            settings=table.settings * circuits * base.zne_factor,
            twirl=Packed(circuit, of.twirl.twirls, forms),
        )
        _add_to_digest(found, "reference")
        return found


def _add_to_digest(experiment: Experiment, form: str) -> None:
    """Hash the name of a form into the digest in the metadata of the experiment's circuit.

    The forms of a circuit have the same gates, and their results could otherwise be mixed up.
    """
    metadata = experiment.circuit.metadata
    metadata[DIGEST_KEY] = hashlib.sha256(f"{metadata[DIGEST_KEY]} {form}".encode()).hexdigest()[
        :16
    ]
