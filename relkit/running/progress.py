"""A progress bar that costs a short run nothing."""

import contextlib
import math
import sys
import time
from typing import Any

from relkit import _checks

_DELAY_SECONDS = 1.0
# At so many seconds a call, ten thousand take some minutes. It is told after so many in all.
_SLOW_CALL, _SURELY_SLOW = 0.03, 2.0


def _can_write() -> bool:
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)


def _watched() -> bool:
    """Whether a person is likely to be looking: at a terminal or in a notebook."""
    isatty = getattr(sys.stderr, "isatty", None)
    return _can_write() and ("ipykernel" in sys.modules or bool(isatty and isatty()))


class Progress:
    """Shows at once for ``show=True``; for None, after a second if someone is watching."""

    def __init__(self, show: bool | None, label: str, unit: str) -> None:
        if show is None:
            delay = _DELAY_SECONDS if _watched() else math.inf
        else:
            delay = 0.0 if _checks.flag("progress", show) and _can_write() else math.inf
        self._silent = show is not None and not show
        self.total: int | None = None
        self.note = ""
        self.if_slow = ""  # advice, which `advice` gives once the calls prove slow
        self._began, self._done = time.monotonic(), 0
        self._due = self._began + delay
        self._options: dict[str, Any] = {"desc": label, "unit": unit, "leave": bool(show)}
        self._bar: Any = None

    @property
    def advice(self) -> str:
        slow = time.monotonic() - self._began > max(_SURELY_SLOW, _SLOW_CALL * self._done)
        return self.if_slow * slow

    def update(self, done: int) -> None:
        self._done = done
        try:
            self._show(done)
        except (OSError, ValueError):  # the terminal has gone, and the study must not
            self._bar, self._due = None, math.inf

    def _show(self, done: int) -> None:
        if self._bar is not None:
            self._bar.total = self.total
            self._bar.set_postfix_str(f"{self.note} {self.advice}".strip(), refresh=False)
            self._bar.update(done - self._bar.n)
        elif time.monotonic() >= self._due:
            # The text bar: tqdm.auto warns in a notebook that lacks ipywidgets.
            from tqdm import tqdm

            self._bar = tqdm(total=self.total, initial=done, miniters=1, **self._options)

    def close(self) -> None:
        if self._bar is not None:
            with contextlib.suppress(OSError, ValueError):
                self._bar.close()

    def say(self, line: str) -> None:
        """For a job's log too, where no bar is shown."""
        if not self._silent and _can_write():
            with contextlib.suppress(OSError):
                print(line, file=sys.stderr)
