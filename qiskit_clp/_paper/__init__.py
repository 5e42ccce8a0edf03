"""The protocols of arXiv:2511.02901, whose weights follow from the calibration alone.

``cyclic`` has Theorem 1, for chains and rings, and Theorem 2, for any circuit: all rotations round
a few device cycles. ``gate_types`` counts the types of Theorem 2, and ``subsets`` chooses among the
cycles. ``random_layouts`` is the paper's baseline, and ``weights`` has the weights of both.
"""
