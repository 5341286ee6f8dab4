"""The gate to a user's function of the inputs."""

import contextlib
import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from relkit._types import Floats, Indices
from relkit.errors import ModelError, warn
from relkit.inputs.space import draw_standard
from relkit.problems.definition import Definition
from relkit.problems.external import solver_of
from relkit.problems.outcomes import Model, Outcome
from relkit.problems.readers import OutputsAre
from relkit.problems.systems import externals_in
from relkit.problems.tree import Tree
from relkit.running.caller import Caller
from relkit.running.gate import Gate, Services
from relkit.running.outages import Outages, doubt_of
from relkit.running.recall import tags_of

_POINTS_TO_ASK, _FAILED_POINTS = 20, 30
_CURE = "To count such runs as failures or as safe, give Problem on_error='fail' or 'safe'."


class ModelGate(Gate):
    def __init__(self, definition: Definition, services: Services) -> None:
        super().__init__(definition, definition.batch_size, services)
        self._definition, self._on_error = definition, definition.on_error
        self._strict = definition.on_error == "raise"
        self._sign = np.array(self.criterion.sign)  # by which NumPy multiplies faster than a float
        self._scratch = np.empty((0, self.space.dim))
        self._error_tags = [tags_of(self._scratch)] if self._on_error == "fail" else []
        commands, self._own_pool = externals_in(definition.function), None
        for command in commands:
            solver_of(command).warn_of_edits()
        self._executor = services.executor
        if self._executor is None and (jobs := max((c.jobs for c in commands), default=1)) > 1:
            self._executor = self._own_pool = ThreadPoolExecutor(jobs)
        self._callers: list[Caller] = []
        ran: Floats = np.empty((0, self.space.width))
        if (journal := services.journal) is not None and len(journal.by_sample.x):
            ran = journal.by_sample.x[np.flatnonzero(~journal.by_sample.failed)[:1]]
        self._ran = ran
        self._whole = self._caller(definition.model)
        self._whole.complete = definition.columns()["outputs"] is None
        self._rescaled: Tree | None = None
        self._names_due = isinstance(definition.system, str)
        self._verified = journal is None

    def _caller(self, model: Model) -> Caller:
        """Each has its own samples that ran: a system may have a value where a mode has none."""
        outages = Outages(self._executor is not None, self._ran)
        whole = self._callers[0] if self._callers else None
        self._callers.append(
            Caller(model, self.space, self._executor, self.services, outages, whole)
        )
        return self._callers[-1]

    def close(self, failed: bool) -> None:
        for caller in self._callers:
            caller.close()
        if self._own_pool is not None:
            self._own_pool.shutdown(cancel_futures=True)
        doubt = doubt_of(caller.outages for caller in self._callers)
        if not failed and self.services.n_errors and doubt:
            warn(doubt, always=True)

    def errors_among(self, u: Floats) -> Indices:
        if not self._error_tags:
            return np.arange(0)
        return np.flatnonzero(np.isin(tags_of(u), np.concatenate(self._error_tags)))

    def evaluate_trusted(self, u: Floats, rows: Indices) -> Floats:
        usual = self._whole.direct and self.n_evals and self._rescaled is None
        if usual and 0 < len(rows) <= self.batch_size:  # which small runs meet very often
            outcome = self._whole.at_once(u, rows, self._strict, not self._strict)
            self._count(len(rows))
            return self._scores(u, rows, outcome)
        self.space.require_standard(u)
        scores = np.empty(len(rows))
        for start in range(0, len(rows), self.batch_size):
            part = rows[start : start + self.batch_size]
            scores[start : start + len(part)] = self._scores(u, part, self._joined(u, part))
        return scores

    def _joined(self, u: Floats, rows: Indices) -> Outcome:
        settings = self._strict, not self._strict, self._count
        self._verify()
        if (tree := self._rescaled or self._stored_tree) is None or self._modes is None:
            return self._whole.batch(u, rows, *settings)
        table, first_error = self._modes[1].batch(u, rows, *settings)
        return Outcome(tree.values(table, self.criterion, not self._strict)[()], first_error)

    @property
    def _stored_tree(self) -> Tree | None:
        """A checkpoint stores each mode's value, so with one they are joined here."""
        journal = self.services.journal
        if journal is None or journal.first_format or self._modes is None:
            return None
        return self._modes[0]

    def _verify(self) -> None:
        if not self._verified and (journal := self.services.journal) is not None:
            self._verified = True
            caller = self._modes[1] if self._modes else self._whole
            journal.verify(caller.again, self.criterion.sign, not self._strict)

    def evaluate_fresh(self, key: bytes, first: int, count: int) -> Floats:
        if len(self._scratch) < count:
            self._scratch = np.empty((count, self.space.dim))
        rows = np.arange(count)
        self.draw(key, rows + first, self._scratch, rows)
        return self.evaluate_trusted(self._scratch, rows)

    def draw(self, key: bytes, streams: Indices, u: Floats, rows: Indices) -> None:
        draw_standard(key, streams, u, rows, self.threads)

    def probe(self, u: Floats) -> Floats:
        if (tree := self._stored_tree) is None or self._modes is None:
            values = self._explore(self._whole, u)
        else:
            table = self._explore(self._modes[1], u)
            values = tree.values(table, self.criterion, not self._strict)[()]
        return self.margins(values * self._sign)

    def probe_modes(self, u: Floats) -> Floats:
        if self.tree() is None or self._modes is None:
            return self.probe(u)[:, None]
        return self.margins(self._explore(self._modes[1], u) * self._sign)

    def _explore(self, caller: Caller, u: Floats) -> Floats:
        self._verify()
        u, values = np.ascontiguousarray(u), np.full((len(u), *caller.model.row), np.nan)
        for start in range(0, len(u), self.batch_size):
            rows = np.arange(start, min(start + self.batch_size, len(u)))
            if (defined := self.space.is_defined(u[start : rows[-1] + 1])) is not None:
                self._count(int(np.count_nonzero(~defined)))  # as failed runs, for a budget to end
                if len(rows := rows[defined]) == 0:
                    continue
            with np.errstate(all="ignore"):  # far out, a model may well overflow
                if caller.direct and self.n_evals:
                    outcome = caller.at_once(u, rows, False, not self._strict)
                    self._count(len(rows))
                else:
                    outcome = caller.batch(u, rows, False, not self._strict, self._count)
            values[rows] = outcome.values
            if not self._strict:
                if caller is not self._whole and self._modes is not None:
                    joined = self._modes[0].values(outcome.values, self.criterion, True)[()]
                    outcome = Outcome(joined, outcome.first_error)
                self._scores(u, rows, outcome)  # which counts the failed runs
        return values

    @property
    def in_own_units(self) -> bool:
        return self._rescaled is None

    def tree(self) -> Tree | None:
        if self._names_due:  # asking for them is a call, which a checkpoint must not add or spare
            self._names_due = False
            self._count(1)
        return self._modes[0] if self._modes else None

    @functools.cached_property
    def _modes(self) -> tuple[Tree, Caller] | None:
        modes = self._definition.modes(self._output_names)
        return (modes[0], self._caller(modes[1])) if modes else None

    def _output_names(self, asking: Model) -> Sequence[Hashable] | None:
        """From the first of a few points at which the model runs."""

        def ask() -> Sequence[Hashable] | None:
            u, rows = np.empty((_POINTS_TO_ASK, self.space.dim)), np.arange(_POINTS_TO_ASK)
            self.draw(bytes(32), rows, u, rows)
            caller = self._caller(asking)
            try:
                for row in rows:
                    list(caller.outcomes(u, rows[[row]], False))
            except OutputsAre as answer:
                return answer.names
            return None

        journal = self.services.journal
        return ask() if journal is None else journal.noted("outputs", ask)

    @contextlib.contextmanager
    def rescaled(self, scales: Floats | None) -> Iterator[None]:
        if scales is not None and (tree := self.tree()) is not None:
            self._rescaled = tree.rescaled(scales)
        try:
            yield
        finally:
            self._rescaled = None

    def _scores(self, u: Floats, rows: Indices, outcome: Outcome) -> Floats:
        scores = outcome.values * self._sign
        # argmin finds a NaN if there is one, and is the quickest way to look.
        if not math.isnan(scores[scores.argmin()]):
            return scores
        failed = np.flatnonzero(np.isnan(scores))
        scores[failed] = -np.inf if self._on_error == "fail" else np.inf
        if self._strict or not self.services.first_error:
            index, cause = outcome.first_error or (failed[0], None)
            x = self.space.physical(u, rows[[index]])[0]
            fault = "returned NaN" if cause is None else f"raised {cause!r}"
            report = f"{fault} at {self.space.describe(x)}"
            if self._strict:
                raise ModelError(f"The model {report}. {_CURE}", x) from cause
            self.services.first_error = report
        self.services.n_errors += len(failed)
        self.failed_points += list(u[rows[failed[: _FAILED_POINTS - len(self.failed_points)]]])
        if self._on_error == "fail":
            self._error_tags.append(tags_of(u[rows[failed]]))
        return scores


@functools.singledispatch
def open_gate(definition: Definition, services: Services) -> Gate:
    """The gate for a problem. A kind of problem that needs its own registers it here."""
    return ModelGate(definition, services)
