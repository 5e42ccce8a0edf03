"""From the base estimator's results to ours: corrections, error bars and diagnostics.

``result.results_of`` takes each PUB through these steps:

1. ``readings`` checks the base results, and reads each variant's values and standard errors.
2. ``revision`` updates the PUB's recipe and its ``readout`` correction with what ``probes`` and
   ``references`` measured. With references or injection, this step replaces the calibration's
   features in ``recipe.model`` by each slot's two channels.
3. ``jumps`` looks for layouts whose error has jumped, in a folded run without measured references.
4. ``term_fits`` fits each Pauli term, with ``term``, ``term_weights`` and ``extrapolation``.
5. ``combination`` adds the terms up to observables, in ``blocks``, and ``diagnostics`` warns of
   values that should not be trusted.

Equations are cited by their numbers in ``docs/explanation/method.rst``.
"""
