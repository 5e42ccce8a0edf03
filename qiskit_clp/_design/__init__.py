"""Strategies, weights and shots: arrays in, arrays out."""
