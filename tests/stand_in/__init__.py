"""IBM's service, played in this process: no socket is opened, and no account is needed.

Only the HTTP client is replaced. The runtime's own service, backend, jobs, encoders and decoders
run as they do for a user::

    cloud = StandIn(FakeFez(), seed=1)
    job = Estimator(cloud.backend).run(pubs)
    cloud.jobs[0].executions  # what would be billed
"""

from tests.stand_in.calibrations import changed, drifted, with_cz
from tests.stand_in.cloud import AVAILABLE, REQUIREMENT, StandIn

__all__ = ["AVAILABLE", "REQUIREMENT", "StandIn", "changed", "drifted", "with_cz"]
