# Runs the README's two commands, read from the README itself, on each system.
name: README

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  readme:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - name: Solve the example, then run the tests
        shell: python
        env:
          PY_PYTHON3: "3.12"  # the version that Windows' launcher starts
        run: |
          import os, pathlib, re, subprocess

          readme = pathlib.Path("README.md").read_text("utf-8")
          python = "py -3" if os.name == "nt" else "python3"
          solve, test = re.findall(rf"(?m)^{python} -m venv .*", readme)
          for command in (solve, test):
              subprocess.run(command, shell=True, check=True)  # Command Prompt, or sh
