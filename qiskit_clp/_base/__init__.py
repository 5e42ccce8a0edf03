"""What each base estimator or sampler does, refuses and bills, and how a sampler gives values."""
