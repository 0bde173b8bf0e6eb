# The README's test command on three systems. The tests have been run on Linux only, and this workflow not at all.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - name: Take torch without CUDA
        if: runner.os == 'Linux'
        run: echo "TORCH_INDEX_URL=https://download.pytorch.org/whl/cpu" >> "$GITHUB_ENV"
      - name: Lint, type-check, build the manual and test
        run: python scripts/run.py test
      - uses: actions/upload-artifact@v4
        if: runner.os == 'Linux'
        with:
          name: manual
          path: build/site
