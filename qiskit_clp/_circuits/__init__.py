"""Circuit work that the estimator and the passes share: translating, routing and moving."""
