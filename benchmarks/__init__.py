"""Benchmarks.

Each public module or folder is a command: ``python -m benchmarks.<name> [--quick]``. A folder has
its command in ``command.py``, beside the parts that it is made of.
"""
