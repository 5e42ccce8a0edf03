"""Measuring the device: the circuits for gates and readout, their table, policy and fit."""
