"""Threads and memory: how many, how much, and what the build offers."""

import contextlib
import functools
import math
import os
import platform
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from relkit import _checks, _kernels, _process

# Below this many numbers, waking the other threads costs more than it saves.
_THREAD_WORK = 6000
_MOST_THREADS = 1024


def resolve_threads(threads: int | None) -> int:
    if threads is None:
        return int(min(_kernels.machine.max_threads(), _cores_by_quota(), _MOST_THREADS))
    return _checks.count("threads", threads, maximum=_MOST_THREADS)


def threads_for(work: float, threads: int) -> int:
    """How many of `threads` to start for a job as costly as `work` normal variates."""
    return (
        1 if _process.forked or work < 2 * _THREAD_WORK else min(threads, int(work / _THREAD_WORK))
    )


def _control_files(*names: str, root: Path = Path("/")) -> Iterator[list[str]]:
    """The words in these files together, for this process's control groups and those above them.

    Their version 1 has a tree for each resource, with which the names of its files begin.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    resource = names[0].split(".")[0]
    for _, resources, path in (line.split(":", 2) for line in lines if line.count(":") > 1):
        if not resources or resource in resources.split(","):
            top, own = root / "sys/fs/cgroup" / (resources and resource), Path(path.lstrip("/"))
            for group in (own, *own.parents):
                with contextlib.suppress(OSError):
                    yield " ".join((top / group / name).read_text() for name in names).split()


@functools.cache
def _cores_by_quota(root: Path = Path("/")) -> float:
    """More threads than a container's quota pays for would all be stopped in turn."""
    cores = [math.inf]
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        for words in _control_files(*names, root=root):
            if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
                cores.append(max(1, round(int(words[0]) / int(words[1]))))
    return min(cores)


@functools.cache
def _memory_size() -> float:
    sizes = [2.0**47]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory.limit_in_bytes"):
        sizes += [int(word) for words in _control_files(name) for word in words if word.isdigit()]
    return min(size for size in sizes if size > 0)


def require_memory(numbers: float, request: str) -> None:
    """Refuse at once a request whose float arrays could not fit in this machine."""
    if 8 * numbers > _memory_size():
        raise MemoryError(
            f"{request} needs about {8 * numbers / 2**30:,.1f} GiB of memory, "
            f"but this machine has {_memory_size() / 2**30:,.1f} GiB"
        )


@functools.cache
def retain_freed_memory() -> None:
    """Keep glibc from handing a model's temporary arrays back to the system after every batch.

    It holds on to twice the largest block freed so far, up to 32 MB a block. Below that, faulting
    the pages in again can take four times as long as all the rest. This block is never touched.
    """
    np.empty(30 * 2**20, np.uint8)


def show_config() -> None:
    """Print the versions, OpenMP support, default number of threads and instruction set."""
    from importlib.metadata import version

    openmp = _kernels.machine.openmp_version()
    threads = "1 (in a forked process)" if _process.forked else resolve_threads(None)
    rows = {
        "relkit": version("relkit-reliability"),
        "Python": platform.python_version(),
        "NumPy": version("numpy"),
        "SciPy": version("scipy"),
        "OpenMP": f"yes ({openmp})" if openmp else "no",
        "threads": threads,
        "instruction set": f"{_kernels.ISA} (available: {', '.join(_kernels.AVAILABLE)})",
    }
    print("\n".join(f"{name:<17}{value}" for name, value in rows.items()))
