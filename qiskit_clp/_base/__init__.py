"""What each base estimator does and bills, and the splitting of its work into jobs."""
