"""What a release promises. tests/data/release holds what commit 3bd6ac4 gave for all of this."""

import dataclasses
import functools
import inspect
import re

from referred import objects

import relkit as rk


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class without a constructor of its own
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if p.name[0] != "_"
    ]


def _members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return [name for name in [*dir(kind), *fields] if name[0] != "_" or name == "__call__"]


def signatures():
    """The parameters of each public name and member; None for one that is not called."""
    found = {}
    for module in (rk, rk.dynamics, rk.plot, rk.benchmarks):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(value) if callable(value) else None
            if isinstance(value, type) and not issubclass(value, Exception):
                for member in _members(value):
                    method = getattr(value, member, None)
                    called = inspect.isfunction(method)
                    found[f"{path}.{member}"] = _parameters(method) if called else None
    return found


def attributes():
    """The public attributes of some objects, which their classes do not show."""
    each = [item for v in objects().values() for item in (v if isinstance(v, list) else [v])]
    return [[name for name in dir(item) if name[0] != "_"] for item in each]


def without_numbers(description):
    """The last bits of a number, and so the hash of an array, may depend on the machine."""
    return re.sub(r"\b[0-9a-f]{24}\b|-?\d+\.\d+(e[-+]\d+)?", "~", description)


def _on(name, method, /, **options):
    return functools.partial(method, rk.benchmarks.get(name).problem, rng=1, **options)


# Runs whose samples depend on no BLAS, and whose models on no version of Python.
CHECKPOINTED = {
    "subset": _on("misleading", rk.subset_simulation, n=40, move=rk.ModifiedMetropolis()),
    "hybrid": _on("oscillator_1.5", rk.subset_simulation, n=30, move=rk.Hybrid()),
    "splitting": _on("running_sum_100", rk.subset_simulation, n=30, move=rk.Splitting()),
    "double-loop": _on(
        "even_odds",
        rk.failure_probability_function,
        parameters={(0, "mean"): (0, 1)},
        method="double-loop",
        estimator=rk.monte_carlo,
        n=8,
    ),
}
