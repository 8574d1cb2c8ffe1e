name: tests
on: [push, pull_request]

jobs:
  linux:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm # Debian, whose packages .ci/run installs
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run

  # The slow tests need POSIX signals, a browser or a database server, so these run the quick ones.
  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - if: runner.os == 'macOS'
        run: brew install libomp
      - run: python -m pip install --constraint constraints.txt --editable ".[dev]"
      - run: python -m pytest --numprocesses auto --dist loadgroup -m "not slow"
      - run: discrim run housing_audit_demo
