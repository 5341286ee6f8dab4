"""Trajectories as a model that an executor's workers can run."""

from typing import Any, Literal

import numpy as np

from relkit._types import Floats
from relkit.dynamics.definition import Excursion, UncertainExcursion
from relkit.dynamics.paths import Engine, Noise, Paths, PythonEngine
from relkit.dynamics.uncertain import Recipe, UncertainEngine
from relkit.problems.compiled_models import raising_lost_exceptions
from relkit.running.workers import Workers


class _Trajectories:
    """A row has a path's time, peak and state, then its bound and its noise. Out come the first."""

    vectorized = True
    order: Literal["C", "F"] = "C"

    def __init__(self, excursion: Excursion) -> None:
        self._source = (
            excursion.recipe if isinstance(excursion, UncertainExcursion) else excursion.setting
        )
        self.threaded = not isinstance(excursion.setting.engine, PythonEngine)
        self.row: tuple[int, ...] = (2 + len(excursion.setting.recursion.initial),)

    @property
    def _engine(self) -> Engine:
        source = self._source
        return UncertainEngine(source) if isinstance(source, Recipe) else source.engine

    def __call__(self, x: Floats, threads: int) -> Floats:
        width, rows = self.row[0], np.arange(len(x))
        paths = Paths(x[:, 0].astype(np.intp), x[:, 2:width].copy(), x[:, 1].copy())
        until = None if np.isnan(x[:, width]).all() else x[:, width].copy()
        with raising_lost_exceptions():
            self._engine.advance(paths, Noise(x[:, width + 1 :].copy(), rows), rows, until, 1)
        return np.column_stack([paths.time, paths.peak, paths.state])


class RemoteEngine:
    def __init__(self, executor: Any, excursion: Excursion) -> None:
        self.workers = Workers(executor, _Trajectories(excursion))
        self._layout = excursion.setting.forcing.shape, excursion.n_parameters

    def advance(
        self, paths: Paths, noise: Noise, until: Floats | None
    ) -> tuple[int, Exception] | None:
        """Returns a path on which the system raised, and what."""
        bounds = np.full(len(paths.time), np.nan) if until is None else until
        z = noise.written_out(paths.time, *self._layout)
        x = np.column_stack([paths.time, paths.peak, paths.state, bounds, z])
        for first, (ends, error) in self.workers.outcomes(x, False):
            if error is not None:
                return first + error[0], error[1]
            own = Paths(ends[:, 0].astype(np.intp), ends[:, 2:], ends[:, 1])
            paths.put(first + np.arange(len(ends)), own)
        return None
