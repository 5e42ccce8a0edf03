"""The protocols of arXiv:2511.02901, whose weights follow from the calibration alone.

Both cancel error in the first-order expansion, equation (1) of ``docs/explanation/method.rst``.

* ``cyclic`` runs all rotations of the circuit round a few cycles of the device. Theorem 1 covers
  chains and rings, and Theorem 2 any circuit.
* ``gate_types`` sorts the two-qubit gates into the types of Theorem 2.
* ``subsets`` chooses a few cycles among many.
* ``random_layouts`` is the paper's baseline, a line through random layouts.
* ``weights`` solves for the weights of both protocols.
"""
