"""Every constant of the mitigation that was measured or fitted, and not derived.

``python -m benchmarks.constants`` varies each one on the tuning cases, so read them as
``fitted.NAME`` when they are needed, and never at import. After a change, run
``python -m benchmarks.drift`` and update ``docs/reference/figures.rst``.

Bounds on effort, numerical tolerances, the thresholds of warnings and the times that IBM's service
takes stay with their code. So do the laws of ``simulation/``, which must not share ours.
"""

# The device.

DAILY_DRIFT = 0.4
"""The relative standard deviation of a gate's error a day on. Rare jumps make much of it."""
RETURN_TO_MEAN = 0.1
"""The share of the way to the device's typical error that each error goes in a day."""
COMMON_DRIFT = 0.25
"""The share of the drift that moves all errors alike, which no choice of layouts can cancel."""
MODEL_ACCURACY = 0.02
"""How far a decay differs from the model's even with a true calibration, as a share."""
PAULI_MIX = 0.2
"""How far an edge's effect on a term differs by its unknown mix of Pauli errors, as a share.

A Pauli string feels 8 of the 15 errors. If all mixes are equally likely, their sum varies by 0.23.
"""
GATE_ANGLE = 0.03
"""The root mean square, in radians, of the phase that a two-qubit gate adds to each qubit."""
DETUNING = 75e3
"""The same for a qubit's detuning, in radians a second."""
COHERENT_SPREAD = 2.0
"""The relative standard deviation of the squares of those two, which no calibration reports."""

# A Pauli term.

TYPICAL_TERM = 0.6
"""The size that a plan assumes of a term's ideal value."""
SENSITIVITY_ERROR = 0.5
"""How far a term of value 0 moves for each unit of error that it was not predicted to feel."""
CHANNEL_ERROR = 0.2
"""How far its sensitivity to one channel at one site differs from the prediction, as a share."""
DAMPING_SHIFT = 1.0
"""How far damping shifts it for each unit of decay, unless the gates are twirled."""
FOLD_MISMATCH = 0.2
"""The share of that shift which differs in the gates that folding adds."""
CURVATURE = 0.03
"""The second derivative of its logarithm by the decay, over 2."""
PARTS_CURVATURE = 0.15
"""The same of the parts that cancel in a small term, as each decays at a rate of its own."""
PRIOR_VARIANTS = 6.0
"""A run's own scatter counts for as much as the model once it has so many degrees of freedom."""
OUTLIER = 3.0
"""So many standard deviations from what the others predict, a variant has an error of its own."""
RATE_BOUNDS = (0.3, 2.0)
"""The least and the largest factor by which a first fit may correct a term's predicted decay."""
MOST_EXCESS_DECAY = 0.3
"""The most that one parameter set's own rate adds to the decay that the weights were solved for."""
ASSUMED_TERM = (0.25, 0.5)
"""The least size that is assumed of a term's ideal value, since a small one is a sum of larger
parts: in judging whether a variant has signal left, and whether its decay is worth cancelling."""
FAINT_SIGNAL = 4.0
"""A variant is faint if the signal expected on it is below this many standard errors."""
FAR_DECAY = 2.0
"""A term's weights leave out a faint variant whose decay exceeds the least by more than this.
Undoing so much decay would blow up any error of the rate."""
INCIDENTAL_WAIT = 0.02
"""How long a qubit is taken to wait at any gate, as a share of the gate's duration, because
durations differ between layouts."""

# Probes.

PROBE_VARIANCE = 300.0
"""The relative variance of a typical measured error, times the shots of all probes."""
PROBE_TO_CIRCUIT = 0.05
"""How far a gate's error in a user's circuit differs from its error in a probe, as a share."""
PROBE_FIT_ERROR = 0.01
"""How far the fit of a probe is off that error in the probe itself, with unlimited shots."""
PROBE_EDGE_SHARE = 0.6
"""The share of the probes' instructions that goes to edges. With it, one-qubit and two-qubit gates
leave about the same uncertainty in a circuit that has three of the former to each of the latter."""

# The prior of the probes, for the logarithm of each error rate. It describes consecutive daily
# calibrations of ibm_fez and ibm_torino by a Student's t, where DAILY_DRIFT and RETURN_TO_MEAN sum
# up the same data for a model that knows only variances.

GATE_DRIFT_SCALE = 0.17
"""The scale of a day's drift of a gate's error."""
IDLE_DRIFT_SCALE = 0.14
"""The scale of a day's drift of ``1 / T1`` and ``1 / T2``."""
GUESS_SCALE = 0.7
"""The scale by which a typical rate is off one that the calibration does not report."""
DRIFT_FREEDOM = 2.5
"""The degrees of freedom of the Student's t. So few give the heavy tails of real jumps."""
DRIFT_DEVIATION = 2.0
"""The standard deviation of the drift, in units of its scale."""
DRIFT_SLOPE = 0.85
"""The slope of the true logarithm on the reported one. Below 1, errors return to the mean."""
DRIFT_SLOPE_WIDTH = 0.1
"""How far the slope of one device on one day may be from ``DRIFT_SLOPE``."""
COMMON_FACTOR_WIDTH = 1.0
"""How far the logarithm of a factor that all sites share may be from 0."""
DRIFT_SCALE_WIDTH = 0.5
"""How far the logarithm of one day's scale of drift may be from the usual one."""

# References and injection.

FLIPS_OF_A_GATE = (0.16, 0.29)
"""The phase flips and the bit flips that a twirled gate gives each of its qubits, for each unit of
its infidelity. They are the means that IBM's noise learner found on ibm_fez."""
FLIPS_SPREAD = 0.5
"""How far each of those differs between gates of the same infidelity, as a share."""
DETUNING_FOLD_SPREAD = 0.3
"""How far the decay by detuning at one fold factor is off what the others imply, as a share."""
FOLD_ACCURACY = 0.02
"""How far the noise of gates at one fold factor is off what the others imply, as a share."""
SURPRISE = 2.5
"""A reference that lies more standard deviations from what was expected is believed as it is."""
LEAST_LEVEL = 0.3
"""A device that looks quieter than this share of its calibration is not trusted to be as even."""
REFERENCE_ACCURACY = 0.05
"""How far a decay differs between a circuit and its reference, which has other frames and angles,
as a share."""
SLOT_SPREAD = 0.15
"""How far a term's decay by one slot's noise is off once that noise is known, as a share. A
reference does not tell at which of the slot's gates the errors fall."""
JUMP = 3.0
"""An error has jumped if it is over this many times what was expected. Drift seldom does that."""
JUMP_SPREAD = 0.5
"""How far a term's decay by a jump is off, as a share. A jump is at one gate or wait of a slot,
while references and injection take the slot's noise as spread over all of them."""
JUMP_SIGNIFICANCE = 3.5
"""Without references, a jump counts if it takes away over this many standard errors of signal."""
JUMPED_LAYOUT_SPREAD = 2.0
"""How far each error of a layout may be off, as a share, if its values show a jump at some gate."""
REFERENCE_SHOTS = (0.4, 0.08)
"""The shots of the references over those of a circuit in one basis, without folds and with them."""
INJECTED_DECAY = (0.6, 0.5)
"""The two injected channels together add the first to a term's decay, plus the second times it."""
LEVER_ERROR = 0.035
"""How far a term feels added noise otherwise than the device's own, as a share. An error on both
qubits of a gate is injected as two, and a fold lengthens the waits in which ZZ coupling acts."""
TILTED_LEVER_ERROR = 0.2
"""The same of injected noise on a device with CX or ECR gates. Their errors favour the qubits' own
Z axes, while the two channels have the axes in which the gate is a CZ."""
FOLDED_GATE_ERROR = 0.2
"""How far the inverse in one gate's fold decays a term otherwise than the gate does, as a share."""
INJECTION_HANDICAP = 1.15
"""Injection is preferred to folds only if it predicts this much less error. The model ranks the two
alike in deep circuits, where folds, which scale the device's own noise, leave a third less."""
SIGN_SCATTER = 0.7
"""How far the decay that one pair of patterns of signs adds is off its mean, as a share."""

# The exponential extrapolator. Each pair gives the ends of a taper.

FASTEST_RATE = (2.5, 4.0)
"""No Pauli channel on two qubits makes a term decay faster than 2.5 times its infidelity. Beyond
that, the term is more likely a sum of parts that nearly cancel."""
LARGEST_EXPONENT = (2.5, 3.5)
"""The logarithm of the factor by which a term may be blown up."""
STRONGEST_DECAY = {"linear": 0.6, "auto": 1.8, "exponential": 1.8}
"""The decay on the quiet layouts beyond which each extrapolator is off by a tenth or more."""
STRONGEST_MEASURED_DECAY = 2.5
"""The same for an exponential through decays that references have measured."""
SIGNIFICANCE = (2.0, 5.0)
"""How many standard errors a term must stand clear of zero."""
WIDEST_SCATTER = (0.1, 0.2)
"""The variants' relative scatter about the fit. A term that scatters more is a sum of parts with
different rates, or lost in shot noise, and its geometric mean is no better."""

# Readout.

BAD_READOUT = 0.2
"""Qubits with a larger readout error are used only if the circuit cannot do without them."""
HOPELESS_READOUT = 0.45
"""With a larger one, a qubit says too little of its state to be corrected."""
READOUT_SHARE = 0.15
"""About the share of a budget that measuring readout takes."""
