"""From the base estimator's results to ours: corrections, error bars and diagnostics."""
