"""A script that runs one solver at a time for its parent, and leaves no process of it behind.

It outlives a parent that is killed outright, just long enough to end the solver. It imports only
the standard library. Requests are pickled. Each is answered by two lines: the solver's process
number, and how it ended.
"""

import contextlib
import ctypes
import math
import os
import pickle
import select
import signal
import subprocess
import sys
import time
from typing import Any

# In seconds: what a solver gets between SIGTERM and SIGKILL, to give back a licence for instance.
GRACE = 3.0
_GLANCE, _LOOK = 0.02, 1.0
# Processes that a command leaves behind may be its solver. They are ended once idle so long.
_IDLE = 0.5
_SIGNAL_AT_PARENTS_DEATH, _ADOPT_ORPHANS = 1, 36  # Linux's prctl options


def _descendants(group: int) -> list[int]:
    """Without /proc, the solver's process group stands for them."""
    children: dict[int, list[int]] = {}
    for name in filter(str.isdigit, os.listdir("/proc") if sys.platform == "linux" else ()):
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            children.setdefault(int(file.read().rpartition(b")")[2].split()[1]), []).append(
                int(name)
            )
    found = [os.getpid()]
    for pid in found:
        found += children.pop(pid, [])
    return found[1:] or [-group]


def _work_of(pids: list[int]) -> list[list[bytes]]:
    """The processor time that each has taken."""
    times = []
    for pid in pids:
        with contextlib.suppress(OSError), open(f"/proc/{pid}/stat", "rb") as file:
            times.append(file.read().rpartition(b")")[2].split()[11:15])
    return times


def _send(pids: list[int], number: int) -> bool:
    """Whether any of them exists."""
    reached = False
    for pid in pids:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.kill(pid, number)
            reached = True
    return reached


class _Supervisor:
    def __init__(self) -> None:
        self._parent, self._dismissed = os.getppid(), False
        self._prctl = getattr(ctypes.CDLL(None), "prctl", lambda *_: 0)
        self._prctl(_ADOPT_ORPHANS, 1, 0, 0, 0)
        self._woken, waker = os.pipe()
        os.set_blocking(waker, False)
        signal.set_wakeup_fd(waker)
        for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
            signal.signal(number, self._note)

    def _note(self, number: int, _: object) -> None:
        self._dismissed |= number != signal.SIGCHLD

    def _has_input(self, seconds: float) -> bool:
        """Waits for that, or for a signal."""
        ready = select.select([0, self._woken], [], [], seconds)[0]
        if self._woken in ready:
            os.read(self._woken, 4096)
        self._dismissed |= os.getppid() != self._parent
        return 0 in ready

    def serve(self) -> None:
        while not self._dismissed:
            if self._has_input(_LOOK):
                os.write(1, f"{self._run(**pickle.load(sys.stdin.buffer))}\n".encode())

    def _run(
        self, outputs: list[bytes], timeout: float | None, cores: set[int] | None, **options: Any
    ) -> str:
        try:
            if cores:
                os.sched_setaffinity(0, cores)
            with open(outputs[0], "wb") as out, open(outputs[1], "wb") as err:
                solver = subprocess.Popen(
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                    preexec_fn=lambda: self._prctl(_SIGNAL_AT_PARENTS_DEATH, 9, 0, 0, 0),
                    **options,
                )
        except (OSError, ValueError) as error:
            return f"0\nunstarted {error!a}"
        try:
            os.write(1, f"{solver.pid}\n".encode())
            return self._watch(solver, time.monotonic() + (timeout or math.inf))
        finally:
            self._end(solver)

    def _watch(self, solver: subprocess.Popen[bytes], deadline: float) -> str:
        while self._reap(solver) and solver.returncode is None:
            if (left := deadline - time.monotonic()) <= 0:
                return "late"
            if self._has_input(min(left, _LOOK)) or self._dismissed:
                self._dismissed = True
                return "dismissed"
        if self._dismissed:
            return "dismissed"
        return (
            f"status {solver.returncode}" if solver.returncode else self._outlast(solver, deadline)
        )

    def _outlast(self, solver: subprocess.Popen[bytes], deadline: float) -> str:
        """A launcher returns while its solver is still at work."""
        done, since = None, 0.0
        while self._reap(solver):
            if (now := time.monotonic()) > deadline:
                return "late"
            if (work := _work_of(_descendants(solver.pid))) != done:
                done, since = work, now
            elif now - since > _IDLE:
                return "left"
            if self._has_input(_IDLE / 5) or self._dismissed:
                self._dismissed = True
                return "dismissed"
        return "status 0"

    def _reap(self, solver: subprocess.Popen[bytes]) -> bool:
        """Whether any child is left."""
        try:
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == solver.pid:
                    solver.returncode = os.waitstatus_to_exitcode(ended[1])
        except ChildProcessError:
            return False
        return True

    def _end(self, solver: subprocess.Popen[bytes]) -> None:
        began, asked = time.monotonic(), False
        while self._reap(solver) or _send([-solver.pid], 0):
            if not asked:
                asked = True
                _send(pids := _descendants(solver.pid), signal.SIGTERM)
                _send(pids, signal.SIGCONT)
            elif (waited := time.monotonic() - began) > GRACE:
                _send(_descendants(solver.pid), signal.SIGKILL)
                if waited > 2 * GRACE:  # it hangs in the system, or belongs to another user
                    return
            time.sleep(_GLANCE)


if __name__ == "__main__":
    with contextlib.suppress(EOFError, BrokenPipeError):
        _Supervisor().serve()
