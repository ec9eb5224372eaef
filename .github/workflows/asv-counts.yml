# Counts and errors only: a shared runner is too noisy for times.
name: Counts and errors

on:
  pull_request:

permissions:
  contents: read

concurrency:
  group: asv-counts-${{ github.ref }}
  cancel-in-progress: true

jobs:
  asv-counts:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      # HEAD is the pull request merged into its base, so the default BASE, HEAD~1, is that base.
      # asv looks up the branch main, which this checkout has only as origin/main.
      - run: git branch main origin/main
      - run: make asv-counts
