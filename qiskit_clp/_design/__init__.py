"""The error model, the weights, the search for layouts, and the rule that spends a budget.

The equations that these modules cite by number are those of ``docs/explanation/method.rst``. In the
order in which data moves:

* ``footprint`` and ``problem`` describe the circuit, the device and the run.
* ``layouts`` lists the places on the device where the circuit fits.
* ``features``, ``idling`` and ``slot_noise`` give the errors that the circuit collects there.
* ``sensitivities`` and ``error_model`` turn those errors into each Pauli term's decay and bias.
* ``weights`` and ``variants`` solve for the weights of a given set of circuits.
* ``search``, ``packings`` and ``candidates`` choose that set for a given number of shots.
* ``rule`` shares a run's shots between its PUBs and probes, and gives each PUB a ``design``.
"""
