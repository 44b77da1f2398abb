name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  WANDB_ERROR_REPORTING: "false"

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: bash .ci/run

  macos:
    runs-on: macos-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # The CPU is named because a virtual Mac may report an MPS device that it cannot use.
      - run: make run ARGS="trainer.max_epochs=2 trainer.accelerator=cpu"
