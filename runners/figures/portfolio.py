"""Not built yet."""


def plot_portfolio() -> None:
    """Not built yet."""
    raise NotImplementedError
