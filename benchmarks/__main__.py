"""Run every benchmark that needs no outside files at its quick size, as a check that it works.

They share one process, and so the imports and the fake devices.
"""

import importlib
import sys
import time
import traceback

NAMES = (
    "targets",
    "drift",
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


if __name__ == "__main__":
    failed = [name for name in NAMES if not passes(name)]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
