"""A setting of the allocator for processes that are ours: the command line, and its workers."""


def keep_temporaries_mapped() -> None:
    """Once glibc has freed a block this large, it keeps twice as much for reuse.

    Until then the pages of temporary arrays go back to the system, and are faulted in again.
    """
    bytes(30 << 20)
