"""``python -m qiskit_clp``: the demo, and the first run on hardware."""

from qiskit_clp._demo.command import main

if __name__ == "__main__":
    main()
