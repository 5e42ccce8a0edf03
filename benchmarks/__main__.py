"""Run every benchmark that needs no outside files at its quick size, as a check that it works.

They share two processes, and so the imports and the fake devices.
"""

import contextlib
import importlib
import io
import multiprocessing
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor

NAMES = (
    "targets",
    "drift",
    "constants",
    "peers",
    "peer_runtime",
    "table_ii",
    "devices",
    "speed",
    "scaling",
    "submission",
    "simulator",
    "whole_device",
)


def passes(name):
    """Run one, and tell whether it ended well."""
    print(f"== {name}", flush=True)
    sys.argv[1:] = ["--quick"]
    start = time.perf_counter()
    try:
        module = importlib.import_module(f"benchmarks.{name}")
        if hasattr(module, "__path__"):
            module = importlib.import_module(f"benchmarks.{name}.command")
        module.main()
    except SystemExit as stop:
        return not stop.code
    except Exception:
        traceback.print_exc()
        return False
    finally:
        print(f"{name} took {time.perf_counter() - start:.1f} s\n", flush=True)
    return True


def reported(name):
    """Run one, print its output in one piece, and tell whether it ended well."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        passed = passes(name)
    print(output.getvalue(), end="", flush=True)
    return passed


if __name__ == "__main__":
    # A spawned process cannot import a package's __main__ as the main module, only by its name.
    run = importlib.import_module("benchmarks.__main__").reported
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        failed = [
            name for name, passed in zip(NAMES, pool.map(run, NAMES), strict=True) if not passed
        ]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
