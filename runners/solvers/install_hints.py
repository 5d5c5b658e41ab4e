"""How to get a missing solver on this operating system and processor."""

import platform
import shutil

_GLOBAL_EXTRA = 'pip install ".[global]"'
# No hint joins two commands by &&, which Windows PowerShell does not know.
_ON_ANY_SYSTEM = {
    "ipopt": "pip install --force-reinstall casadi",
    "ipopt-executable": "pip install idaes-pse, then idaes get-extensions",
    "uno": "pip install --upgrade casadi",
    "bonmin": "pip install --upgrade casadi",
    "slsqp": "pip install scipy",
    "maingo": _GLOBAL_EXTRA,
    "scip": _GLOBAL_EXTRA,
    "pyomo:pounce": "pip install pyomo-pounce",
}
_WITH_MAINGO = (("Linux", "x86_64"), ("Windows", "AMD64"))
"""The systems for which the extra `global` installs it, as pyproject.toml has them."""
_WITHOUT_BONMIN = ("Linux", "aarch64")


def install_hint(solver: str) -> str:
    """The commands that install a solver here, or what to use if this system has no build."""
    system = (platform.system(), platform.machine())
    if solver == "cyipopt":
        return _cyipopt_hint(platform.system())
    lacks_maingo = solver == "maingo" and system not in _WITH_MAINGO
    lacks_bonmin = solver == "bonmin" and system == _WITHOUT_BONMIN
    if lacks_maingo or lacks_bonmin:
        return f"there is no build for this system; use scip, from {_GLOBAL_EXTRA}"
    return _ON_ANY_SYSTEM[solver]


def _cyipopt_hint(operating_system: str) -> str:
    """cyipopt has no wheels. It compiles against a system's IPOPT, or comes ready from conda."""
    build = 'pip install ".[cyipopt]"'
    if operating_system == "Linux" and shutil.which("apt-get"):
        return f"apt-get install coinor-libipopt-dev liblapack-dev g++ pkg-config, then {build}"
    if operating_system == "Darwin" and shutil.which("brew"):
        return f"brew install ipopt pkgconf, then {build}"
    return "conda install -c conda-forge cyipopt, in a conda environment"
