"""The disk space of a plain install, by the dependency that brings it in."""

from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def needs(name: str) -> set[str]:
    """What a distribution requires here, without extras."""
    wanted = map(Requirement, distribution(name).requires or ())
    return {
        canonicalize_name(r.name)
        for r in wanted
        if not r.marker or r.marker.evaluate({"extra": ""})
    }


def closure(names: set[str]) -> set[str]:
    """The same, all the way down."""
    return names.union(*(closure(needs(name)) for name in names))


def megabytes(names: set[str]) -> float:
    """Of the installed files, compiled Python included."""
    paths = (Path(str(file.locate())) for name in names for file in distribution(name).files or ())
    return sum(path.stat().st_size for path in paths if path.exists()) / 1e6


if __name__ == "__main__":
    direct = needs("acc-epq")
    everything = closure(direct)
    print(f"{'Dependency':14} {'Its own':>8} {'Saved without it':>17}")
    for name in sorted(direct, key=lambda name: -megabytes({name})):
        saved = megabytes(everything - closure(direct - {name}))
        print(f"{name:14} {megabytes({name}):8.0f} {saved:17.0f}")
    print(f"{'In all':14} {megabytes(everything):8.0f} MB")
