"""``python -m benchmarks.drift``."""

from benchmarks.drift.command import main

if __name__ == "__main__":
    main()
