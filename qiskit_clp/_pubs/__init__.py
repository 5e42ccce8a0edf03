"""The user's PUBs: coercing them, their axes and their observables."""
