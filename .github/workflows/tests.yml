name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: ${{ matrix.os }}, ${{ matrix.libraries }} libraries
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        libraries: [oldest, newest]
        include:
          - libraries: oldest
            python: "3.11"
            pip-flags: --constraint oldest.txt
            pytest-flags: --quick
          - libraries: newest
            python: "3.14"
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # tests/release runs the released commits
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install OpenMP, which LightGBM and XGBoost need
        if: runner.os == 'macOS'
        run: brew install libomp
      - name: Pin the oldest libraries
        if: matrix.libraries == 'oldest'
        run: python .ci/oldest.py oldest.txt
      - run: python -m pip install ${{ matrix.pip-flags }} --editable ".[test]"
      # A library that only the tests need may hold back one of ours, as imbalanced-learn does
      # scikit-learn. This passes over such limits, of which pip then warns.
      - name: Take the newest libraries that the package itself allows
        if: matrix.libraries == 'newest'
        run: python -m pip install --upgrade --upgrade-strategy eager --editable ".[all,dask]"
      - run: python -m pytest -q -n 2 --dist loadfile ${{ matrix.pytest-flags }}

  lint-and-docs:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint docs
