"""Not built yet."""


def solve_robust() -> None:
    """Not built yet."""
    raise NotImplementedError
