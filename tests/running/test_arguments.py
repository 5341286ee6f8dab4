"""The shared arguments are the same in every method, and `help` describes each."""

import inspect
import pydoc

import pytest

import relkit as rk
from relkit.running.arguments import SHARED

METHODS = [
    function
    for function in (getattr(rk, name) for name in rk.__all__)
    if inspect.isfunction(function) and "checkpoint" in inspect.signature(function).parameters
]
LEFT_OUT = {"form": "rng", "sorm": "rng", "excursion_sampling": "executor"}
LEFT_OUT |= {"failure_modes": "rng max_evals"}


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
def test_they_come_last_by_keyword_and_are_described_once(method):
    names = [name for name in SHARED if name not in LEFT_OUT.get(method.__name__, "").split()]
    last = list(inspect.signature(method).parameters.values())[-len(names) :]
    assert [(p.name, p.kind, p.default) for p in last] == [
        (name, inspect.Parameter.KEYWORD_ONLY, None) for name in names
    ]
    shown = pydoc.render_doc(method)
    assert [shown.count(f" {name} : {SHARED[name][0]}") for name in names] == [1] * len(names)
    assert shown.index("Parameters") < shown.index(" checkpoint : ") < shown.index("Examples")


def test_every_estimator_is_among_them():
    assert len(METHODS) == 14
