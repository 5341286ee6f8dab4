"""Running a solver under a supervisor, which ends it when the study ends."""

import atexit
import contextlib
import os
import pickle
import selectors
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from relkit._process import unbound_cores
from relkit.running.lifelines import require_study

STDOUT, STDERR = "stdout.txt", "stderr.txt"
# Every so many seconds, a thread that waits for a solver asks whether its study still does.
_LOOK = 0.2


class Ending(NamedTuple):
    """`kind` is "status", "late" after a time-out, "dismissed" if the supervisor was ended, or
    "left" if the command ended well but left idle processes, which were ended too."""

    kind: str
    status: int = 0

    @property
    def from_outside(self) -> bool:
        """These signals come from an operator, a queue or a lack of memory, and never from a
        solver's own fault. A shell reports one as 128 more."""
        number = -self.status if self.status < 0 else self.status - 128
        outside = signal.SIGKILL, signal.SIGTERM, signal.SIGHUP, signal.SIGINT
        return self.kind == "dismissed" or number in outside


class _Supervisor:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-S", "-P", Path(__file__).with_name("supervisor.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        self._requests, self._replies = self.process.stdin, self.process.stdout
        _all.add(self)

    def answer(self, request: bytes) -> list[str]:
        """The words of its two lines, as far as it lives to give them."""
        reply = b""
        with contextlib.suppress(BrokenPipeError), selectors.PollSelector() as selector:
            while request:
                request = request[self._requests.write(request) :]
            selector.register(self._replies, selectors.EVENT_READ)
            while reply.count(b"\n") < 2:
                if not selector.select(_LOOK):
                    require_study()
                elif more := self._replies.read(4096):
                    reply += more
                else:
                    break
        return reply.decode().strip().split(maxsplit=2)

    def let_go(self) -> None:
        _all.discard(self)
        self._requests.close()
        self._replies.close()

    def dismiss(self) -> None:
        self.let_go()
        self.process.terminate()
        self.process.wait()


_all: set[_Supervisor] = set()
_idle: list[_Supervisor] = []


@atexit.register
def _dismiss_idle() -> None:
    while _idle:
        _idle.pop().dismiss()


def _disown() -> None:
    """A forked child must not keep the pipes open whose closing tells of its parent's death."""
    _idle.clear()
    for supervisor in list(_all):
        supervisor.let_go()
        supervisor.process.returncode = 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


def _hired() -> _Supervisor:
    with contextlib.suppress(IndexError):
        while (supervisor := _idle.pop()).process.poll() is not None:
            supervisor.let_go()
        return supervisor
    return _Supervisor()


def solve(command: list[str], folder: Path, timeout: float | None) -> Ending:
    """On return, none of the command's processes is left."""
    require_study()
    request = {
        "args": list(map(os.fsencode, command)),
        "cwd": bytes(folder),
        "env": dict(os.environb),
        "outputs": [bytes(folder / STDOUT), bytes(folder / STDERR)],
        "timeout": timeout,
        "cores": unbound_cores,
    }
    supervisor, words = _hired(), []
    try:
        words = supervisor.answer(pickle.dumps(request))
    finally:
        if words[1:] and words[1] != "dismissed":
            _idle.append(supervisor)
        else:
            supervisor.dismiss()
    match words:
        case [_, "unstarted", reason]:
            raise OSError(reason)
        case [_, kind, *status]:
            return Ending(kind, *map(int, status))
        case [group] if int(group):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(int(group), signal.SIGKILL)
    return Ending("dismissed")
