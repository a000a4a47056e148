"""The cores and the memory that this process may use, inside a container too."""

import contextlib
import functools
import math
import os
import platform
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .ranks import Ranks

MAX_THREADS = 1024
_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

_LARGEST_BLOCK_NOTED = 30 << 20  # bytes; glibc adapts to none beyond 32 MiB


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders that may limit this process, in both versions of cgroups."""
    memberships = []
    with contextlib.suppress(OSError):
        memberships = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    for _, controllers, group in memberships:
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            yield from (_GROUPS / controllers / level for level in (own, *own.parents))


def _limits(controller: str, *spellings: tuple[str, ...]) -> Iterator[list[int]]:
    """Yield the numbers in each set of files that exists and sets a limit."""
    for folder in _control_groups(controller):
        for names in spellings:
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit, and neither is −1
                numbers = [int(word) for n in names for word in (folder / n).read_text().split()]
                if min(numbers) > 0:
                    yield numbers


@functools.cache
def cpu_quota() -> float:
    """Give the number of cores whose time the container gets."""
    quotas = _limits("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min((quota / period for quota, period in quotas), default=math.inf)


@functools.cache
def usable_memory() -> float:
    """Give the bytes that a grid may take: half of the machine's, or of the container's."""
    memory = 16e9
    with contextlib.suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = _limits("memory", ("memory.max",), ("memory.limit_in_bytes",))
    return min([memory, *(limit for [limit] in limits)]) / 2


def _allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def usable_cores() -> int:
    """Give the number of threads that can run at once."""
    return math.ceil(min(len(_allowed_cores()), cpu_quota()))


def default_threads(ranks: Ranks | None = None) -> int:
    """Give OMP_NUM_THREADS if it is set, and else the cores that this process may use.

    Ranks that may use the same cores divide them.
    """
    cores = _allowed_cores()
    place = platform.node(), cores
    places = ranks.gather([place]) if ranks else [place]
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        return min(int(requested), MAX_THREADS)
    on_this_machine = sum(node == platform.node() for node, _ in places)
    return max(1, int(min(len(cores) / places.count(place), cpu_quota() / on_this_machine)))


def keep_heap(size: int) -> None:
    """Let about `size` bytes stay with the process when they are freed.

    glibc would hand a step's arrays back to the system, and faulting them in again takes a tenth
    of the next step. It keeps twice the largest block that was ever freed, so this frees one.
    """
    np.empty(min(size // 2, _LARGEST_BLOCK_NOTED), dtype=np.uint8)
