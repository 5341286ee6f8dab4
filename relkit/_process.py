"""What this process was like before the kernels, and with them OpenMP, were loaded."""

import contextlib
import os
from pathlib import Path

_FORKED_WITHOUT_EXEC = 0x40  # among Linux's flags of a process
_BINDING = "OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"


def _inherited_openmp() -> bool:
    with contextlib.suppress(OSError, ValueError, IndexError):
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        return (
            bool(flags & _FORKED_WITHOUT_EXEC) and b"gomp" in Path("/proc/self/maps").read_bytes()
        )
    return False


# GNU OpenMP waits for ever, in a forked child, on threads that only the parent has.
forked = _inherited_openmp()
# Told to bind its threads, OpenMP pins the one that loads it, and so all that this one starts.
# These are the cores from before that.
_binds = hasattr(os, "sched_getaffinity") and any(name in os.environ for name in _BINDING)
unbound_cores = os.sched_getaffinity(0) if _binds else None


def working_folder() -> str | None:
    with contextlib.suppress(OSError):
        return os.getcwd()
    return None


environment, folder = dict(os.environ), working_folder()


def _note_fork() -> None:
    global forked
    forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def unbind() -> None:
    if unbound_cores:
        os.sched_setaffinity(0, unbound_cores)
