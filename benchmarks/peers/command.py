"""Our defaults against the paper's protocol: bias, RMS error at equal total shots, and depth.

``benchmarks.peer_mitiq`` gives Mitiq's rows of the same tables.
"""

from benchmarks import _measures
from benchmarks.peers.shots import compare


def unmitigated(study, total):
    """All shots on the quietest layout."""
    values = study.terms_of([study.placed])
    samples = values[None] if total is None else study.sample(values, [total])[0]
    return samples[:, 0] @ study.coefficients.T, study.placed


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
    }
    compare(methods, _measures.parser(__doc__).parse_args().quick)
