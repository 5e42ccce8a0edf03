"""From a problem to its candidates: which qubits to use, and which strategy.

A *problem* is all that a design depends on, and its *candidates* are the designs that it allows. A
*protocol* is one of the paper's strategies, cyclic or random, which fixes the layouts and weights.
"""

from __future__ import annotations

import numpy as np

from qiskit_clp._design import fitted, refusals
from qiskit_clp._design.candidates import COSTLY_OVERHEAD, Candidates
from qiskit_clp._design.layouts import embeddings_of
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.refusals import NoDesignError
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._paper.cyclic import cyclic_protocol
from qiskit_clp._paper.random_layouts import random_protocol


def candidates_for(
    problem: Problem, terms: Sensitivities, home: tuple[int, ...] | None
) -> Candidates | None:
    """Return the designs of a problem, or ``None`` if the circuit fits nowhere without routing.

    The bound on a usable qubit's readout error is raised in steps, and only if the circuit does not
    fit or its sampling overhead would be very large. The last step lets in qubits that cannot be
    read at all. Routing round such a qubit would add noise to every term, whereas using it spoils
    only the few terms that are read on it.

    Args:
        problem: What to design for.
        terms: The sensitivities of the Pauli terms to design for.
        home: A layout that the circuit is known to have been made for.

    Raises:
        CLPError: If the device cannot run the circuit's gates, or a protocol has no weights.
    """
    refusals.check_device(problem)
    readout, given = problem.device.readout, problem.options.cycles is not None
    bounds = [1.0] if given else [problem.worst_readout, fitted.HOPELESS_READOUT, 1.0]
    if problem.noisy_readout and problem.cyclic and not given:
        bounds.pop()
    found: Candidates | NoDesignError | None = None
    for number, bound in enumerate(bounds):
        if number and not ((readout > bounds[number - 1]) & (readout <= bound)).any():
            continue
        if found is not None and bound == 1.0 and problem.noisy_readout:
            break
        try:
            trial = _candidates(problem.allowing(bound), terms, home)
            if trial is not None and trial.least_overhead <= COSTLY_OVERHEAD:
                return trial
            if not (
                isinstance(found, Candidates) and found.least_overhead <= problem.overhead_limit
            ):
                found = trial or found
        except NoDesignError as error:
            found = found or error
    if isinstance(found, NoDesignError):
        raise found
    return found


def _candidates(
    problem: Problem, terms: Sensitivities, home: tuple[int, ...] | None
) -> Candidates | None:
    """Return the designs within the problem's bound on readout error, or ``None`` if none fits.

    The arguments are those of :func:`candidates_for`. A circuit that needs no mitigation gets no
    protocol, even if the options name one.
    """
    noisy = any(np.nansum(np.abs(problem.device.pair_table(name))) for name in problem.gates)
    if problem.cyclic and noisy:
        protocol = cyclic_protocol(problem)
        return protocol and Candidates(problem, terms, protocol.layouts, protocol)
    if not len(layouts := embeddings_of(problem, home)):
        return None
    found = Candidates(problem, terms, layouts)
    if found.needless or not (problem.cyclic or problem.options.strategy == "random"):
        return found
    protocol = cyclic_protocol(problem) if problem.cyclic else random_protocol(problem, layouts)
    return protocol and Candidates(problem, terms, layouts, protocol)
