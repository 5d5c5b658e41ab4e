"""A hint for installing a solver fits the system on which it is read."""

import platform
import shutil

import pytest

from acc_epq.runners.solvers.install_hints import install_hint
from acc_epq.runners.solvers.registry import NAMES, OWN

SYSTEMS = {
    "debian": ("Linux", "x86_64", "apt-get"),
    "debian on arm": ("Linux", "aarch64", "apt-get"),
    "fedora": ("Linux", "x86_64", "dnf"),
    "macos": ("Darwin", "arm64", "brew"),
    "windows": ("Windows", "AMD64", "winget"),
}


@pytest.fixture
def hints(system, monkeypatch):
    name, processor, package_manager = SYSTEMS[system]
    monkeypatch.setattr(platform, "system", lambda: name)
    monkeypatch.setattr(platform, "machine", lambda: processor)
    monkeypatch.setattr(shutil, "which", lambda program: program == package_manager)
    return {solver: install_hint(solver) for solver in NAMES if solver not in OWN}


@pytest.mark.parametrize(
    ("system", "installer", "without_a_build"),
    [
        ("debian", "apt-get", []),
        ("debian on arm", "apt-get", ["bonmin", "maingo"]),
        ("fedora", "conda", []),
        ("macos", "brew", ["maingo"]),
        ("windows", "conda", []),
    ],
)
def test_hints_fit_the_system(hints, installer, without_a_build):
    assert hints["cyipopt"].startswith(f"{installer} install")
    assert [solver for solver, hint in hints.items() if "no build" in hint] == without_a_build
    assert not any("&&" in hint for hint in hints.values())
