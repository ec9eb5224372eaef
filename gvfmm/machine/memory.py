"""Refuse a job that would not fit in memory before allocating for it."""

import psutil

_NEVER_REFUSED = 2**26  # bytes; asking the system would cost more than the job


def require_memory(size: float, purpose: str) -> None:
    if size > _NEVER_REFUSED and size > (free := psutil.virtual_memory().available):
        raise MemoryError(
            f"{purpose} needs about {size / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free"
        )
