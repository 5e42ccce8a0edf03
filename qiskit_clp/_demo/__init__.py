"""The commands that a user can run, and their workloads."""
