name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tox:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.10", environments: oldest }
          - { python: "3.11", environments: docs-benchmarks }
          - { python: "3.11", environments: mitiq, arguments: "-- --quick" }
          - { python: "3.13", environments: lint-tests }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install tox
      - run: tox -e ${{ matrix.environments }} ${{ matrix.arguments }}
