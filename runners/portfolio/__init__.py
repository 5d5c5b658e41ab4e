"""Not built yet."""


def solve_portfolio() -> None:
    """Not built yet."""
    raise NotImplementedError
