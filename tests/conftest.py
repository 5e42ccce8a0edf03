"""Settings of the whole test run."""

import gc


def pytest_collection_finish():
    """Keep the garbage collector, which is slow on circuits, from running all the time."""
    gc.freeze()
    gc.set_threshold(50_000)
