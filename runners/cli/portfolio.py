"""Not built yet."""


def portfolio() -> None:
    """Not built yet."""
    raise NotImplementedError
