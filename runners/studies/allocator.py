"""A setting of the allocator for processes that are ours: the command line, and its workers."""

_LARGE_BLOCK = 30 * 2**20
"""In bytes. A block of more than 32 MiB would leave the thresholds of glibc as they are."""


def keep_temporaries_mapped() -> None:
    """Allocate and free one large block, after which glibc keeps twice as much for reuse.

    Until then the pages of temporary arrays go back to the system, and are faulted in again.
    """
    bytes(_LARGE_BLOCK)
