"""The base estimator's jobs: sending them, seeing them as one, and recovering from a failure."""

from qiskit_clp._job.job import CLPJob
from qiskit_clp._job.recovery import resume
from qiskit_clp._job.submission import submit

__all__ = ["CLPJob", "resume", "submit"]
