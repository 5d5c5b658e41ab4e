"""Not built yet."""


def robust() -> None:
    """Not built yet."""
    raise NotImplementedError
