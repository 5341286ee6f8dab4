"""Models for worker processes, which must be able to import them."""

import os
import signal
from pathlib import Path

import numpy as np

import relkit as rk

INPUTS = {"a": rk.Normal(0, 1), "b": rk.Gumbel(0, 1)}


def margin(a, b):
    return 5 - a - b


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(first)


def raising(a, b):
    if np.any(a > 2):
        raise Unpicklable("the solver diverged", 2)
    return 5 - a - b


class Counted:
    """Notes in a file each time that it is unpickled."""

    def __init__(self, log):
        self.log = log

    def __setstate__(self, state):
        self.log = state["log"]
        with Path(self.log).open("a") as file:
            file.write("loaded\n")

    def __call__(self, a, b):
        return 5 - a - b


class KillsItsWorkerOnce:
    def __init__(self, marker):
        self.marker = marker

    def __call__(self, a, b):
        if np.any(a + b > 4.5) and not self.marker.exists():
            self.marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 5 - a - b
