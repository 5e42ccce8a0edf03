"""From PUBs to a schedule: caches, whether to pack and twirl, shots, jobs, checks and warnings."""
