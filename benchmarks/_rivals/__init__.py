"""The methods that the drift benchmark compares us with."""
