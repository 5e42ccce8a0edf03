"""Run every benchmark that needs no outside files at its quick size, as a check that it works."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

NAMES = (
    "peer_runtime",
    "targets",
    "drift",
    "peers",
    "figures",
    "table_ii",
    "devices",
    "probes",
    "speed",
    "scaling",
    "simulator",
)


def passes(name):
    """Run one, print its output in one piece, and tell whether it ended well."""
    command = [sys.executable, "-m", f"benchmarks.{name}", "--quick"]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    title = f"== {name}, {time.perf_counter() - start:.0f} s"
    print(title, done.stdout, done.stderr if done.returncode else "", sep="\n", flush=True)
    return done.returncode == 0


if __name__ == "__main__":
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        results = list(pool.map(passes, NAMES))
    sys.exit(not all(results))
