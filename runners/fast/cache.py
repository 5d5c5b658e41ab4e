"""Functions that are compiled once for each program, and last as long as it does."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


def per_program(build: Callable[..., T]) -> Callable[..., T]:
    """Keep the result of `build(program, *arguments)` in the program's cache."""

    def cached(program: Any, *arguments: Any) -> T:
        if (key := (build, *arguments)) not in program.cache:
            program.cache[key] = build(program, *arguments)
        return program.cache[key]

    return cached
