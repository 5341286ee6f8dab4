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


def test_a_subclass_may_assign_the_parameters_that_it_shows():
    class Tolerance(rk.Uniform):
        def __init__(self, centre, width):
            self.low, self.high = centre - width, centre + width
            super().__init__(self.low, self.high)

    law = Tolerance(3, 1)
    assert (law.low, law.mean, repr(law)[:10]) == (2, 3, "Tolerance(")
    assert rk.Truncated(law, 2.5).dist is law


def test_a_subclass_may_override_the_inputs_and_the_limit_of_a_problem(seed):
    class Aged(rk.Problem):
        inputs = property(lambda self: rk.Inputs([rk.Normal(1, 1)]))
        exceeds = 3.0

    problem = Aged([rk.Normal(0, 1)], lambda x: x[:, 0])
    assert rk.form(problem).beta == pytest.approx(2)
    f = rk.failure_probability_function(problem, {(0, "mean"): (0, 1)}, method="pra", rng=seed)
    assert f.beta([0.0]) == pytest.approx(3, abs=0.1)
