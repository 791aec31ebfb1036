"""How much memory a study or a solver may plan to take on this machine."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path

_LEAST_BYTES = 5 * 2**30  # so that a scenario of this size is accepted everywhere
_SHARE = 0.75  # of the machine's; the rest is for the system and the other processes
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def usable_bytes() -> int:
    """By the machine's whole memory and not what is free just now, so that every call has the same answer."""
    return max(int(_SHARE * min(_limits(), default=0)), _LEAST_BYTES)


def as_gib(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB"


def _limits() -> Iterator[int]:
    """Those of the hardware, of a container and of this process. Windows tells none of them."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # with no limit it says "max"
            yield int(Path(path).read_text())
    with contextlib.suppress(ImportError):
        import resource

        if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield addresses
