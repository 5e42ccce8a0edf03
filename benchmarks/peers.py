"""Our defaults against well-tuned folding: bias, RMS error at equal total shots, and depth."""

from benchmarks import _folding, _measures, _shots


def unmitigated(study, total):
    """All shots on the quietest layout."""
    values = study.terms_of([study.placed])
    samples = values[None] if total is None else study.sample(values, [total])[0]
    return samples[:, 0] @ study.coefficients.T, study.placed


def tuned_folding(study, total):
    """Factors 1 and 3 on all gates, shots shared 3 to 1, and our own exponential for each term."""
    circuits = [study.placed, _folding.fold_gates(study.placed, 3)]
    values = study.terms_of(circuits)
    samples, stds = values[None], 0 * values
    if total is not None:
        samples, stds = study.sample(values, [0.75 * total, 0.25 * total])
    gates = [
        (s.name, tuple(study.placed.find_bit(q).index for q in s.qubits)) for s in study.placed
    ]
    error = sum(study.target[name][qubits].error for name, qubits in gates)
    samples = samples.swapaxes(1, 2)
    mitigated = _folding.tuned_fit(samples, stds.T + 0 * samples, error)
    return mitigated @ study.coefficients.T, circuits[1]


def clp(**options):
    """Return CLP-ZNE with these options as a method."""

    def method(study, total):
        values, plan = study.clp(total, **options)
        circuits = [pub.circuit for pub in plan.pubs[: len(plan.metadata[0]["experiments"])]]
        return values, max(circuits, key=_measures.depth)

    return method


def main():
    """Print the comparison."""
    methods = {
        "unmitigated": unmitigated,
        "the paper's CLP-ZNE": clp(
            strategy="cyclic", channels="infidelity", extrapolator="linear", probes=False
        ),
        "our defaults": clp(),
        "ours with max_fold=3": clp(max_fold=3),
        "tuned folding": tuned_folding,
    }
    _shots.compare(methods, _measures.parser(__doc__).parse_args().quick)


if __name__ == "__main__":
    main()
