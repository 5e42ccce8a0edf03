"""Measuring the device's noise within a run: probes of gates, of readout, and references.

*Probes* are short circuits that measure qubits and edges on their own. ``policy`` says whether to
run them, ``sequences``, ``native_gates`` and ``circuits`` build them, and ``table`` records what
they measure. ``signals``, ``decays`` and ``fit`` turn their values into error rates, which
``measured_model`` and ``measured_target`` apply. ``readout`` measures readout errors.

*References* are copies of the user's circuit whose answer is known. ``reference_policy`` says
whether to run them, ``references`` builds them, and ``reference_fit`` fits their values.
"""
