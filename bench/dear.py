"""Active learning's record: `python bench/dear.py [runs] [first seed] [count]`.

Its settings were tuned on `rng` below 5,000, and on generated problems with seeds below 1,000,000.
"""

import itertools
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from dear_problems import PROBLEMS
from families import FAMILIES, generate
from measure import table, verdict

import relkit as rk

RUNS, FIRST, COUNT, MOST_INPUTS = 100, 1_000_000, 210, 20
FEW_RUNS, FIRST_RNG = 10, 5000
# The others have kinks, corners or jumps, and are measured against `estimate`.
MOST_CALLS = {"plane": 150, "formula": 150, "paraboloid": 400, "round_region": 400}


class Outcome(NamedTuple):
    ratio: float
    covered: bool
    flagged: bool
    calls: int
    seconds: float

    @property
    def far_off(self) -> bool:
        return not self.flagged and abs(self.ratio - 1) > 0.35


def attempt(
    method: Callable[..., rk.Result], problem: rk.Problem, pf: float, **own: Any
) -> Outcome:
    warnings.simplefilter("ignore", rk.ReliabilityWarning)
    began = time.perf_counter()
    result = method(problem, threads=1, **own)
    (low, high), seconds = result.ci(), time.perf_counter() - began
    return Outcome(result.pf / pf, low <= pf <= high, not result.converged, result.n_evals, seconds)


def on_named(name: str, rng: int, batch: int) -> Outcome:
    return attempt(rk.active_learning, *PROBLEMS[name][:2], rng=FIRST_RNG + rng, batch=batch)


def on_generated(seed: int) -> tuple[Outcome, Outcome]:
    case = generate(seed)
    plain = attempt(rk.estimate, case.problem, case.pf, rng=seed, max_evals=10**6)
    return attempt(rk.active_learning, case.problem, case.pf, rng=seed), plain


def in_parallel(function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def median_calls(outcomes: Sequence[Outcome]) -> float:
    return float(np.median([each.calls for each in outcomes]))


def figures(outcomes: Sequence[Outcome]) -> list[object]:
    silent = [each.ratio for each in outcomes if not each.flagged]
    return [
        len(outcomes),
        f"{np.mean([each.covered for each in outcomes]):.1%}",
        sum(each.flagged for each in outcomes),
        sum(each.far_off for each in outcomes),
        f"{max(silent, key=lambda ratio: abs(np.log(ratio)), default=np.nan):.2f}",
        f"{median_calls(outcomes):,.0f}",
    ]


def judged(outcomes: Sequence[Outcome], most_calls: float | None) -> str:
    covered = np.mean([each.covered for each in outcomes])
    parts = [] if most_calls is None else [f"calls {verdict(median_calls(outcomes) <= most_calls)}"]
    if len(outcomes) >= RUNS:
        parts.append(f"92-98% {verdict(0.92 <= covered <= 0.98)}")
    return ", ".join([*parts, f"none far off {verdict(not any(o.far_off for o in outcomes))}"])


HEADINGS = ["runs", "covered", "flagged", "silent, 35% off", "worst silent", "median calls"]


def named_rows(runs: int) -> Iterator[list[object]]:
    for name, dear in PROBLEMS.items():
        single = in_parallel(on_named, ((name, rng, 1) for rng in range(runs)))
        batched = in_parallel(on_named, ((name, rng, 8) for rng in range(FEW_RUNS)))
        error = np.sqrt(np.mean([(each.ratio - 1) ** 2 for each in single]))
        more, seconds = median_calls(batched) / median_calls(single), [o.seconds for o in single]
        targets = f"{judged(single, dear.most_calls)}, batches {verdict(more <= 1.3)}"
        yield [
            name,
            *figures(single),
            f"{error:.1%}",
            f"{more:.2f}",
            f"{np.median(seconds):.1f}",
            targets,
        ]


def fresh_seeds(first: int, count: int) -> list[int]:
    """Equally many of each family."""
    seeds: list[int] = []
    for start in range(first, first + len(FAMILIES)):
        small = (s for s in itertools.count(start, len(FAMILIES)) if generate(s).dim <= MOST_INPUTS)
        seeds += itertools.islice(small, count // len(FAMILIES))
    return seeds


def generated_rows(first: int, count: int) -> Iterator[list[object]]:
    seeds = fresh_seeds(first, count)
    pairs = in_parallel(on_generated, ((seed,) for seed in seeds))
    for number, family in enumerate(FAMILIES):
        own = [pair for s, pair in zip(seeds, pairs, strict=True) if s % len(FAMILIES) == number]
        active, plain = zip(*own, strict=True)
        most = MOST_CALLS.get(family, median_calls(plain) / 3)
        yield [family, *figures(active), f"{median_calls(plain):,.0f}", judged(active, most)]
    active, plain = zip(*pairs, strict=True)
    yield ["all", *figures(active), f"{median_calls(plain):,.0f}", judged(active, None)]


def own_time_row() -> list[object]:
    """A curved model that is learnt until the budget ends."""
    rng = np.random.default_rng(0)
    bends = rng.normal(size=(15, 6)) / 8
    problem = rk.Problem(
        rk.StandardNormal(15), lambda u: 3 - u[:, 0] + np.sin(u @ bends * 3).sum(1)
    )
    outcome = attempt(rk.active_learning, problem, 1.0, max_evals=200, rng=FIRST_RNG)
    return [outcome.calls, f"{outcome.seconds:.1f}", f"10 s: {verdict(outcome.seconds < 10)}"]


def main(runs: int = RUNS, first: int = FIRST, count: int = COUNT) -> None:
    table("Own computing on 15 inputs", ["calls", "seconds", "target"], [own_time_row()])
    headings = ["problem", *HEADINGS, "error", "calls in batches of 8", "seconds", "targets"]
    table("Active learning, at 5%", headings, named_rows(runs))
    headings = ["family", *HEADINGS, "estimate's", "targets"]
    table("On generated problems", headings, generated_rows(first, count))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
