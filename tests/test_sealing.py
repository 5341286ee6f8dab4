"""A change that would silently have no effect is refused."""

import inspect
import pickle

import pytest

import relkit as rk
from relkit import dynamics as dyn

BUILDING, LOAD = dyn.ShearBuilding([1, 1], [50, 40]), dyn.WhiteNoise(1, 0.02, 1)


@pytest.mark.parametrize(
    ("thing", "name"),
    [
        (dyn.Oscillator(6, 0.05), "damping_ratio"),
        (BUILDING, "damping_ratio"),
        (LOAD, "dt"),
        (rk.FirstExcursion(BUILDING, LOAD, 1), "limit"),
        (rk.Uniform(0, 1), "high"),
        (rk.LogNormal(1, 1), "sigma"),
        (rk.StandardNormal(2), "marginals"),
    ],
)
def test_attributes_cannot_be_set(thing, name):
    for each in (thing, pickle.loads(pickle.dumps(thing))):
        with pytest.raises(AttributeError, match=f"{name}: build a new {type(thing).__name__}"):
            setattr(each, name, 0.02)


def test_arrays_cannot_be_written():
    for array in (BUILDING.stiffnesses, LOAD.intensity):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2


def test_a_users_subclass_is_their_own_and_signatures_stay():
    class Labelled(dyn.Oscillator):
        pass

    own = Labelled(6, 0.05)
    own.label = "mast"
    assert list(inspect.signature(Labelled).parameters) == ["omega", "damping_ratio"]
