"""Checkpoints on another kind of machine: `python bench/resuming.py [another Python]`.

Each study is written here and resumed with older BLAS kernels and vector instructions, and under
the other Python, such as that of `make test-lowest`.
"""

import contextlib
import functools
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measure import table, verdict
from scipy import stats

import relkit as rk

OLDER_PROCESSOR = {
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_DISABLE_CPU_FEATURES": "AVX2 FMA3 X86_V3",
    "RELKIT_ISA": "baseline",
}
LOWEST = Path(__file__).parents[1] / ".venv-lowest/bin/python"
SEEDS = 3


def margins(fy: Any, W: Any, dead: Any, live: Any, wind: Any, model: Any) -> dict[str, Any]:
    return {
        "bending": model * fy * W - dead - live - wind,
        "sway": 330 - wind * (1 + dead / 900) ** 2,
    }


def static(declared: bool) -> rk.Problem:
    marginals = {
        "fy": rk.LogNormal(300, 20),
        "W": stats.beta(8, 3, loc=1.4, scale=0.4),
        "dead": rk.Normal(100, 10),
        "live": stats.gamma(6, scale=10),
        "wind": rk.Gumbel(70, 16),
        "model": stats.truncnorm(-3, 3, 1, 0.05),
    }
    inputs = rk.Inputs(marginals, correlation={("dead", "live"): 0.3, ("live", "wind"): 0.2})
    if declared:
        return rk.Problem(inputs, margins, system="series")
    return rk.Problem(inputs, lambda **x: np.minimum(*margins(**x).values()))


def studies() -> dict[str, Callable[..., Any]]:
    """Each takes `rng` and `checkpoint`."""
    box, building = static(False), rk.benchmarks.get("oscillator_1.5").problem
    samplers = "estimate active_learning subset_simulation subset_importance_sampling cross_entropy"
    samplers += " importance_sampling line_sampling directional_sampling"
    found = {name: functools.partial(getattr(rk, name), box) for name in samplers.split()}
    found["monte_carlo"] = functools.partial(rk.monte_carlo, box, n=20_000)
    for method in (rk.form, rk.sorm):
        found[method.__name__] = lambda rng, method=method, **options: method(box, **options)
    for method in (rk.estimate, rk.active_learning):
        found[f"{method.__name__}, a system"] = functools.partial(method, static(True))
    for name in ("ss-is-pra", "augmented-subset", "double-loop"):
        found[name] = functools.partial(
            rk.failure_probability_function, box, {("fy", "mean"): (280, 320)}, method=name
        )
    found["excursion_sampling"] = functools.partial(rk.excursion_sampling, building)
    found["subset_simulation, hybrid"] = functools.partial(
        rk.subset_simulation, building, move=rk.Hybrid()
    )
    return found


def run_all(folder: Path) -> None:
    """Prints for each study how many values it reused, and how many its file then holds."""
    counts: dict[str, list[tuple[int, int]]] = {}
    for name, study in studies().items():
        for seed in range(SEEDS):
            with contextlib.redirect_stderr(said := io.StringIO()):
                study(rng=seed, checkpoint=(path := folder / f"{name}.{seed}"))
            reused, stored = re.search(r"([\d,]+) of its", said.getvalue()), rk.load(path)
            entry = (
                int(reused[1].replace(",", "")) if reused else 0,
                len(stored.x) + stored.n_hashed,
            )
            counts.setdefault(name, []).append(entry)
    print(json.dumps(counts))


def counts_after(python: Path | str, folder: Path, **environment: str) -> dict[str, np.ndarray]:
    command = [python, __file__, "--run", folder]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr.decode()[-2000:])
    return {name: np.transpose(counts) for name, counts in json.loads(done.stdout).items()}


def row(name: str, stored: np.ndarray, resumed: list[np.ndarray]) -> list[str]:
    shares = [(reused / stored).min() for reused, _ in resumed]
    new = [np.median(after - stored) for _, after in resumed]
    cells = [f"{share:.1%}, {calls:,.0f}" for share, calls in zip(shares, new, strict=True)]
    return [name, f"{np.median(stored):,.0f}", *cells, verdict(min(shares) >= 0.99)]


def main(other: Path | str = LOWEST) -> None:
    machines = {"other kernels": (sys.executable, OLDER_PROCESSOR)}
    if Path(other).exists():
        machines["the other Python"] = (str(other), {})
    with tempfile.TemporaryDirectory() as scratch:
        (first := Path(scratch, "first")).mkdir()
        before = counts_after(sys.executable, first)
        after = [
            counts_after(python, shutil.copytree(first, Path(scratch, label)), **environment)
            for label, (python, environment) in machines.items()
        ]
    table(
        f"The least share of values reused in {SEEDS} finished studies, and the median new calls",
        ["method", "values", *machines, "99%"],
        (row(name, before[name][1], [each[name] for each in after]) for name in before),
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        run_all(Path(sys.argv[2]))
    else:
        main(*sys.argv[1:])
