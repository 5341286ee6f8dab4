"""Problems on which a method can lose a failure region, with their exact answers."""

import numpy as np
from scipy import stats

import relkit as rk

Normal, sf = rk.Normal, stats.norm.sf


def unequal_units(gentle, steep):
    def model(x):
        a, b = (half.sum(axis=1) / 50**0.5 for half in np.split(x, 2, axis=1))
        return np.minimum(0.2 * (gentle - a), 5 * (steep - b))

    return rk.Problem(rk.StandardNormal(100), model), 1 - (1 - sf(gentle)) * (1 - sf(steep))


def crashing(on_error):
    def model(x):
        return np.where(x[:, 1] > 3.3, np.nan, 4 - x[:, 0])

    return rk.Problem(rk.StandardNormal(3), model, on_error=on_error)


def yearly_margins(x):
    return x[:, :1] * (1 - 0.004 * np.arange(50)) - x[:, 1:]


def printed(values):
    return np.array([float(f"{value:.6g}") for value in values])


def of_benchmark(name):
    return rk.benchmarks.get(name).problem, rk.benchmarks.get(name).pf


YEARS = [rk.LogNormal(3.4, 0.34)] + [rk.Gumbel(1, 0.15)] * 50
SERVICE_LIFE = 2.09985e-5
MEMBERS = [Normal(170, 10)] + [rk.LogNormal(300, 30)] * 20

BLACK_BOXES = {
    "unequal units": unequal_units(5, 4.8),
    "steep mode likelier": unequal_units(5.2, 4.6),
    "no warning": (
        rk.Problem(rk.StandardNormal(5), lambda x: np.where(x[:, 1] > 4, -1, 4.4 - x[:, 0])),
        3.70836e-5,
    ),
    "crashes": (crashing("fail"), 5.1508e-4),
    "three_peaks": of_benchmark("three_peaks"),
    "sparse_200": of_benchmark("sparse_200"),
}
SYSTEMS = {
    "newtons and metres": (
        rk.Problem(
            {"R": Normal(400e3, 30e3), "S": Normal(230e3, 30e3), "d": Normal(0.03, 0.004)},
            rk.series(lambda R, S: R - S, lambda d: 0.05 - d),
        ),
        sf(170 / 30 / 2**0.5) + sf(5),
    ),
    "20 members": (rk.Problem(MEMBERS, lambda x: x[:, 1:] - x[:, :1], system="series"), 7.45e-6),
    "plane or corner": (
        rk.Problem(
            rk.StandardNormal(3),
            rk.series(
                lambda x: 4.5 - x[:, 2], rk.parallel(lambda x: 2 - x[:, 0], lambda x: 2 - x[:, 1])
            ),
        ),
        5.210e-4,
    ),
    "corner": (
        rk.Problem(rk.StandardNormal(2), lambda x: [2, 2.5] - x, system="parallel"),
        sf(2) * sf(2.5),
    ),
    "series_8": of_benchmark("series_8"),
    "service life": (rk.Problem(YEARS, yearly_margins, system="series"), SERVICE_LIFE),
}
WEDGE = rk.Problem(
    {"a": rk.Uniform(-1, 1), "b": rk.Uniform(-1, 1)},
    rk.parallel(lambda a, b: -0.2 * a - b, lambda a, b: b - 0.2 * a),
)
