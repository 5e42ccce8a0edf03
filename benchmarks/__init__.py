"""Benchmarks. Each public module is a command: ``python -m benchmarks.<name> [--quick]``."""
