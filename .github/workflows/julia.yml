name: Julia

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  package:
    name: Julia's own tests (${{ matrix.julia }})
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        julia: ["1.10", "1"]
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
      - uses: julia-actions/setup-julia@v3
        with:
          version: ${{ matrix.julia }}
      - uses: julia-actions/cache@v3
      - run: julia --project=julia -e 'import Pkg; Pkg.instantiate(); Pkg.test()'

  contract:
    name: The backend contract, from Python
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      HOLOD_REQUIRE_JULIA: "1"
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      # Julia 1.12 needs a newer OpenSSL than many Pythons have; see docs/backends.md.
      - uses: julia-actions/setup-julia@v3
        with:
          version: "1.11"
      - uses: julia-actions/cache@v3
      - run: pip install ".[test]"
      - run: holod julia install
      - run: holod doctor
      # One process, so that Julia compiles once.
      - run: pytest -m julia
