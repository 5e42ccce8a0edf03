"""Circuits: translating and routing, terms' sensitivities, packing, twirling and folding."""
