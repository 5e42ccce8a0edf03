"""Circuits: translating and routing, terms' sensitivities, packing, twirling and folding.

``template`` turns a user's circuit into one in native gates that can move to any layout.
``packing`` puts copies of it on the device, each with its gates turned the way that its edges run
(``turning``), folded (``folding``) and twirled (``twirling``).
"""
