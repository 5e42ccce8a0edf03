"""The demo: ``python -m qiskit_clp``."""

from qiskit_clp._demo.command import main

if __name__ == "__main__":
    main()
