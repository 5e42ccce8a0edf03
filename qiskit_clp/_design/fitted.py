"""Every constant that was fitted to benchmarks, and not derived.

Each section names the command that checks it. After a change, run that command in full, and update
``docs/reference/figures.rst``. Bounds on the effort of a search and numerical tolerances stay with
their code.
"""

# The model of the bias (risk.py). It ranks designs, and was fitted on rings, chains, Trotter
# circuits and MQT Bench circuits. Check: python -m benchmarks.targets

MEAN_EFFECT = 0.6
"""How much of a gate's error a Pauli term typically feels."""
SITE_EFFECT = 0.6
"""How much that differs from site to site."""
CHANNEL_EFFECT = 0.22
"""How much it differs from channel to channel."""
DETAIL_EFFECT = 0.45
"""How much it differs among the channels of one site."""
AXIAL_EFFECTS = {"damping": 1.8, "dephasing": 1.1}
"""The same for noise along one axis. Damping also shifts a term, however small that term is."""
DRIFT_EFFECT = 0.02
"""The first-order effect of a gate's being off a fresh calibration."""
FADING = 0.3
"""The rate at which the differences between sites and channels fade with the error sum."""
CURVATURE = 0.025
"""The share of a variant's squared error sum that extrapolation leaves."""
BREAKDOWN = 0.6
"""The error sum beyond which higher orders take over."""
HOTSPOT = 1.5
"""The share of one site's squared error that extrapolation leaves."""

# A day-old calibration. Check: python -m benchmarks.drift

DAILY_DRIFT = 0.5
"""The relative standard deviation of a gate's error a day on. Rare jumps make most of it."""
RETURN_TO_MEAN = 0.1
"""The share of the way to the device's typical error that each error is expected to go in a day.

On consecutive days of ibm_fez and ibm_torino, quiet gates got 15% worse and noisy ones stayed.
"""
COMMON_DRIFT = 0.25
"""How uncertain that share is, per unit of drift. Only folds and probes can cancel it."""
SHARED_CURVATURE = 0.05
"""The share of the squared error sum that extrapolation leaves alike on all variants."""
OWN_CURVATURE = 0.005
"""The share of it that differs from variant to variant."""
OWN_HOTSPOT = 0.7
"""The share of one site's squared error that it leaves. Check: python -m benchmarks.targets"""
DRIFTED_HOTSPOT = 2.0
"""The same on a device that is off its calibration, where noisy gates also jump the furthest."""
MIX_EFFECT = 0.25
"""How far an edge's effect on a site differs by its unknown mix of Pauli errors, as a share.

A Pauli string feels 8 of the 15 errors. If all mixes are equally likely, their sum varies by 0.23.
"""
FOLD_MISMATCH = {"damping": 0.2, "dephasing": 0.05}
"""The share by which noise along one axis acts differently in the gates that folding adds.

Between a gate's inverse and its repetition the state is the one before the gate, not the one after.
So folds alone leave this share at first order. Check: python -m benchmarks.devices --max-fold 3
"""
FLATTERY = 2.0
"""This model flatters the designs that it has found by this factor, against those of ``risk``."""
JOINT_FADING = 0.15
"""``FADING`` in this model, where the exponential has undone the common part of it."""
JOINT_PESSIMISM = 2.0
"""How much larger the predicted bias is than the typical one, in that model."""
LIKELY_OVERHEAD = 8.0
"""The overhead of a single copy from which the search starts."""
FOLDED_OVERHEAD = 7.0
"""The overhead that a folded design keeps within. The factors 1 and 3 on one layout need 4."""
PACKED_OVERHEAD = 7.0
"""The overhead, times the copies in a circuit, that a thrifty design keeps within."""
BELOW_PAR = 0.8
"""An overhead that is always allowed. With headroom, it still costs no more than no mitigation."""
NEARLY_CHEAPEST = 1.15
"""Where that budget is out of reach, the overhead may be this much above the least."""
THRIFTY_GAIN = 15.0
"""A thrifty search starts from a shot noise of at least the unmitigated bias over this."""
FINEST_GAIN = 300.0
"""For exact values, the search takes the shot noise to be the unmitigated bias over this."""
MOST_VARIANTS = 192
"""The default bound on the variants of a packed or folded design."""
MOST_EXPERIMENTS = 24
"""The bound on its experiments."""
WORTH_A_CIRCUIT = 0.003
"""The share of the error that one more packing must save."""

# Probes. Check: python -m benchmarks.drift, and python -m benchmarks.probes

PROBE_VARIANCE = 160.0
"""The relative variance of a typical measured error, times the shots of all probes."""
WORTH_PROBING = 1.15
"""Probes must be predicted to cut the error by this factor, at an equal bill."""
LEAST_PROBE_SHOTS = 2500.0
"""With fewer shots, they cannot tell how quiet and noisy gates have moved as a whole."""
ASKED_PROBE_SHOTS = 20_000.0
"""The least that they get where the user has asked for them. It gives errors to a tenth."""
MOST_PROBE_SHOTS = 2e6
"""Beyond this, their own systematic error is the larger."""
LARGE_PROBE_SHOTS = 100_000.0
"""From this many shots on, the probes may be twice as long."""
IDLE_MATTERS = 0.03
"""Idle decay is probed if it is a larger share of a PUB's error."""
COARSE_PRECISION = 0.009
"""At a coarser precision than this, a run is meant to be cheap."""
SLIGHT_PROBE_SHARE = 0.05
"""Probes may then add this share to its bill."""

# Jumps that a folded run shows. Check: python -m benchmarks.drift --methods folded

JUMP = 0.15
"""A layout's error has jumped if its values show it to be larger by this share."""
GROSS_JUMP = 2.0
"""The same in a first, rough look, which a few ruined layouts cannot mislead."""
JUMP_SIGNIFICANCE = 3.5
"""That must also stand this many standard errors clear of shot noise."""
LARGEST_JUMP = 30.0
"""The largest factor that is tried. A layout with more has no signal left, and no weight."""

# The systematic error in stds_total. Check: the coverage in python -m benchmarks.drift

SYSTEMATIC_SCALE = 1.2
"""The real bias over the predicted one."""
HIGHER_ORDER_SHARE = 0.15
"""The share of the exponential's correction to the linear value that may be wrong."""
USUAL_SHARE_LEFT = 0.25
"""The share of the correction that a day-old calibration leaves, for plans that have no model."""

# Readout in both models. Check: python -m benchmarks.peer_runtime

READOUT_DRIFT = 0.05
"""The effect of a readout error's being off its calibration, as a share of that error."""
BAD_READOUT = 0.2
"""Qubits with a larger readout error are used only if the circuit cannot do without them."""
HOPELESS_READOUT = 0.45
"""Qubits with a larger one are never chosen where readout error is present."""

# Correcting readout. Check: pytest tests/analysis/test_readout.py

READOUT_MARGIN = 2.0
"""Readout is measured with this many times the shots that keep its error within the precision."""
LEAST_READOUT_SHOTS = 1000.0
"""With fewer, dividing by the measured contrast would be biased."""
SUBTERM_TOLERANCE = 0.2
"""Sub-terms are added until the rest move a term by at most this share of its precision."""

# Bias against cost (tradeoff.py, balanced.py, cyclic.py). Check: python -m benchmarks.targets

USUAL_OVERHEAD = 15.0
"""The overhead that a design keeps within, unless more buys much."""
GENEROUS_OVERHEAD = 25.0
"""The same where a design within the usual overhead leaves much first-order error."""
MUCH_LEFTOVER = 0.16
"""The share of the first-order error that counts as much."""
LEFTOVER_PER_BIAS = 0.7
"""Under strong noise, higher orders hide a leftover below this times the unmitigated bias."""
OVER_BUDGET_TOLL = 1.4
"""Beyond those budgets, the error must fall by this factor more than the overhead grows."""
UNSOUND_LEFTOVER = 0.4
"""A design that leaves a larger share of the first-order error may gain nothing."""
OVERHEAD_POWER = 0.25
"""The power of the overhead by which the squared error is multiplied where bias dominates."""
LAYOUT_POWER = 0.06
"""The same for the number of layouts."""
USUAL_LAYOUTS = 48
"""The default bound on the layouts of a design."""
STRONG_NOISE_LAYOUTS = 96
"""The same under strong noise, where more layouts give a smaller error at the same overhead."""
STRONG_NOISE_BIAS = 0.15
"""The unmitigated bias from which noise counts as strong."""
MOST_LAYOUTS = 128
"""The same for large circuits, which get two layouts a qubit."""
EXACT_IS_WORTH = 1.25
"""A design that cancels every feature exactly is taken if its bias is at most this much larger."""
NEGLIGIBLE_ERROR = 0.005
"""A circuit of one-qubit gates with a smaller error sum is not worth the extra shots."""

# Bias against shot noise (tradeoff.py, shots.py). Check: python -m benchmarks.peers

PESSIMISM = 2.0
"""The predicted bias is several times the typical one. Shot noise is raised by less than that to
meet it, so that the bias stays inside the error bar even when the calibration is stale."""
LEAST_GAIN = 3.0
"""However coarse the precision, a design must predict this much less bias than no mitigation."""
NEARLY_BEST = 1.5
"""Where none does, it must come within this factor of the least bias."""
LEAST_SHOT_SHARE = 0.02
"""Every variant gets at least this share of the mean shots."""
MOST_PLANNED_DECAY = 1.2
"""Shots are added for undoing a decay of up to this exponent."""
TOLERATED_MISS = 1.1
"""A smaller miss of the precision is not worth extra shots."""

# The exponential extrapolator. Each pair gives the ends of a taper. These enter values, so a change
# needs a new version of the package. Check: python -m benchmarks.targets

FASTEST_RATE = (2.5, 4.0)
"""No Pauli channel on two qubits makes a term decay faster than 2.5 times its infidelity. Beyond
that, the term is more likely a sum of parts that nearly cancel."""
LARGEST_EXPONENT = (2.5, 3.5)
"""The logarithm of the factor by which a term may be blown up."""
SIGNIFICANCE = (2.0, 5.0)
"""How many standard errors a term must stand clear of zero."""
WIDEST_SCATTER = (0.1, 0.2)
"""The variants' relative scatter about the fit. A term that scatters more is a sum of parts with
different rates, or lost in shot noise, and its geometric mean is no better."""
WILD_VALUE = 1.25
"""No Pauli term exceeds 1, so a fit that goes past this has not found the decay."""

# When to warn. Check: pytest tests/planning/test_warnings.py

TYPICAL_TERM = 0.5
"""The size that a forecast assumes of a term's ideal value."""
DOUBTFUL_SHARE = 0.7
"""A design that is predicted to leave more of the unmitigated bias may well do harm."""
HARMFUL_SHARE = 0.8
"""One that is predicted to leave more is not run. Forecasts flatter such poor designs."""
CROWDED_SHARE = 0.25
"""A circuit that takes more of the device's qubits lacks room for its layouts to differ."""
COSTLY_OVERHEAD = 100.0
"""An overhead above this draws a warning, unless the user has set ``max_overhead``."""
STRONGEST_NOISE = {"linear": 0.6, "auto": 1.2, "exponential": 1.2}
"""The error on the quiet layouts beyond which each extrapolator is off by a tenth or more."""
UNEVEN_SHARE = 0.5
"""With a larger share uncancelled, where the error strikes matters as much as its sum."""
CLEAR_TERM = 0.1
"""Smaller terms are often sums of parts that nearly cancel, and say little about the noise."""
FLAT_RATE = 0.02
"""Terms that decay more slowly than this with the error sum count as flat."""
SLOWEST_RATE = 0.25
"""They are called flat only if the data also rule out this rate."""
UNEXPLAINED_SHARE = 0.35
"""The share of the variation between variants that the calibration may leave unexplained."""
MISSED_PRECISION = 1.3
"""The factor by which the precision may be missed."""
SLIGHT_OVERSHOOT = 0.001
"""A value may pass the range of its observable by this share of that range."""
