"""Spares a process that is ours the page faults of making each chunk's arrays anew."""

_LARGE_BLOCK = 30_000_000


def keep_freed_memory() -> None:
    """glibc gives each large array back to the system, until it has once freed a larger one."""
    bytes(_LARGE_BLOCK)
