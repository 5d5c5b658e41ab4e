"""The versions and hardware that a result came from."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path


def describe_versions() -> dict[str, str]:
    """The versions of this project and of what its numbers depend on."""
    packages = ("acc-epq", "pyomo", "casadi", "numpy", "scipy")
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


def describe_machine() -> dict[str, object]:
    """The versions, the system and the processor."""
    return {
        "versions": describe_versions(),
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cores": os.cpu_count(),
    }


def _processor() -> str:
    """The model of the processor, which on Linux `platform` does not tell."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return model[1] if model else platform.processor()
