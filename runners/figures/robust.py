"""Not built yet."""


def plot_robust() -> None:
    """Not built yet."""
    raise NotImplementedError
