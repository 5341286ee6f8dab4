"""Every method's record on generated problems: `python bench/fresh.py [first seed] [count]`.

The methods' settings were tuned on seeds below 920,000. A run is *wrong* if it is silent and its
95% interval misses the exact pf.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from families import FAMILIES, Case, generate
from measure import table, verdict

import relkit as rk

FIRST, COUNT = 920_000, 510
BUDGET = 10**6
# Rays are hopeless with more inputs, and would only be flagged after a million calls.
MOST_FOR_RAYS = 8
SERVICE_LIFE = 2.09985e-5

# The kind of problem that docs/methods.md recommends each method for.
SUITED: dict[str, Callable[[Case], bool]] = {
    "estimate": lambda case: True,
    "subset_simulation": lambda case: "guided" in case.traits,
    "subset_importance_sampling": lambda case: "guided" in case.traits and case.dim <= 36,
    "cross_entropy": lambda case: "guided" in case.traits and case.dim <= 36,
    "importance_sampling": lambda case: "smooth" in case.traits,
    "line_sampling": lambda case: "plane" in case.traits,
    "directional_sampling": lambda case: case.dim <= 3,
}


class Outcome(NamedTuple):
    family: str
    smooth: bool
    suited: bool
    ratio: float
    covered: bool
    flagged: bool
    calls: int

    @property
    def wrong(self) -> bool:
        return not (self.flagged or self.covered)


def applies(method: str, case: Case) -> bool:
    if method == "directional_sampling":
        return case.dim <= MOST_FOR_RAYS
    return method not in ("importance_sampling", "line_sampling") or "discrete" not in case.traits


def attempt(method: str, seed: int) -> Outcome:
    warnings.simplefilter("ignore", rk.ReliabilityWarning)
    case = generate(seed)
    result = getattr(rk, method)(case.problem, rng=seed, threads=1, max_evals=BUDGET)
    low, high = result.ci()
    kind = case.family, "smooth" in case.traits, SUITED[method](case)
    covered = low <= case.pf <= high
    return Outcome(*kind, result.pf / case.pf, covered, not result.converged, result.n_evals)


def record(method: str, first: int, count: int) -> list[Outcome]:
    """On the first so many problems that the method takes."""
    seeds = (seed for seed in itertools.count(first) if applies(method, generate(seed)))
    with ProcessPoolExecutor() as pool:
        return list(pool.map(attempt, [method] * count, itertools.islice(seeds, count)))


def worst(outcomes: Sequence[Outcome]) -> float:
    """The silent run that is farthest off, as a multiple of the truth."""
    ratios = [each.ratio for each in outcomes if not each.flagged]
    return max(ratios, key=lambda ratio: abs(np.log(ratio)), default=np.nan)


def share(flags: Sequence[bool]) -> float:
    return float(np.mean(flags)) if flags else np.nan


def family_row(name: str, outcomes: Sequence[Outcome]) -> list[object]:
    calls = [each.calls for each in outcomes]
    return [
        name,
        len(outcomes),
        f"{share([each.covered for each in outcomes]):.1%}",
        sum(each.flagged for each in outcomes),
        f"{worst(outcomes):.2f}",
        f"{np.median(calls):,.0f}",
        f"{max(calls):,}",
    ]


def estimate_tables(outcomes: list[Outcome]) -> None:
    groups = {family: [o for o in outcomes if o.family == family] for family in FAMILIES}
    groups |= {"smooth ones": [o for o in outcomes if o.smooth], "all": outcomes}
    headings = ["family", "runs", "covered", "flagged", "worst silent", "median calls", "most"]
    table("estimate, at 5%", headings, (family_row(*group) for group in groups.items() if group[1]))
    far = sum(abs(o.ratio - 1) > 0.35 and not o.flagged for o in outcomes)
    covered, flagged = (share([getattr(o, n) for o in outcomes]) for n in ("covered", "flagged"))
    targets = [
        ["silent and over 35% off", far, f"0: {verdict(far == 0)}"],
        ["covered", f"{covered:.1%}", f"93 to 97%: {verdict(0.93 <= covered <= 0.97)}"],
        ["flagged", f"{flagged:.1%}", f"2%: {verdict(flagged <= 0.02)}"],
    ]
    table("Targets of estimate", ["figure", "measured", "target"], targets)


def method_row(method: str, outcomes: list[Outcome]) -> list[object]:
    suited = [each for each in outcomes if each.suited]
    wrong, flagged = share([o.wrong for o in outcomes]), share([o.flagged for o in suited])
    return [
        f"`{method}`",
        len(outcomes),
        f"{wrong:.1%}",
        f"{worst(outcomes):.2f}",
        f"{share([each.flagged for each in outcomes]):.1%}",
        f"{flagged:.1%} of {len(suited)}",
        f"{np.median([each.calls for each in suited]):,.0f}",
        f"7% and 3%: {verdict(wrong <= 0.07 and flagged <= 0.03)}",
    ]


def service_life_rows() -> Iterator[list[object]]:
    inputs = [rk.LogNormal(3.4, 0.34)] + [rk.Gumbel(1, 0.15)] * 50

    def margins(x: np.ndarray) -> np.ndarray:
        return x[:, :1] * (1 - 0.004 * np.arange(50)) - x[:, 1:]

    for name, problem, target in (
        ("50 outputs", rk.Problem(inputs, margins, system="series"), 10_000),
        ("one black box", rk.Problem(inputs, lambda x: margins(x).min(axis=1)), 60_000),
    ):
        study = rk.replicate(rk.estimate, problem, 100, rng=0)
        calls = [result.n_evals for result in study.results]
        figures = f"{study.mean / SERVICE_LIFE:.3f}", f"{study.coverage(SERVICE_LIFE):.0%}"
        goal = f"{target:,}: {verdict(np.mean(calls) <= target)}"
        yield [name, *figures, f"{np.mean(calls):,.0f}", f"{max(calls):,}", goal]


def main(first: int = FIRST, count: int = COUNT) -> None:
    estimate_tables(record("estimate", first, count))
    headings = ["method", "runs", "wrong", "worst silent", "flagged", "flagged where suited"]
    table(
        "The named samplers, at their defaults",
        [*headings, "median calls there", "target"],
        (method_row(method, record(method, first, count)) for method in list(SUITED)[1:]),
    )
    headings = ["as", "mean over exact", "covered", "mean calls", "most", "target"]
    table("A service life of 50 years, 100 runs of estimate", headings, service_life_rows())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
