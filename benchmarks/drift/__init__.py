"""The drift benchmark: plans made on one day, and run on the next."""
