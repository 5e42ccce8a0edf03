"""The device as arrays and graphs: calibration, noise channels, cycles and embeddings."""
