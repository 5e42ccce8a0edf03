"""The mathematics: layouts, weights, shots and extrapolation, on arrays alone."""
