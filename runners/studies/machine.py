"""The versions and hardware that a result came from."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any


def describe_versions() -> dict[str, str]:
    """Of this project and of what its numbers depend on."""
    packages = ("acc-epq", "pyomo", "casadi", "numpy", "scipy")
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


def describe_machine() -> dict[str, Any]:
    """The versions, the system and the processor."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return {
        "versions": describe_versions(),
        "system": f"{platform.system()} {platform.machine()}",
        "processor": named[1] if named else platform.processor(),
        "cores": os.cpu_count(),
    }
