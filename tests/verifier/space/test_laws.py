"""The sampler of every kind of parameter, against SciPy's own law."""

import numpy as np
import pytest
from scipy import stats

from verifier.learning.designs import sobol
from verifier.settings.box import parse_box

LOGNORMAL = stats.lognorm(np.sqrt(np.log(2)), scale=np.sqrt(0.5))
NORMAL = {"distribution": "normal", "mean": 0.2, "sd": 1}

# What a study says, the law that it means, and the step to which that is rounded.
LAWS = [
    ((2, 5), stats.uniform(2, 3), 0),
    ({"min": 0.1, "max": 100, "scale": "log"}, stats.loguniform(0.1, 100), 0),
    ({"min": 1, "max": 6, "type": "int"}, stats.randint(1, 7), 1),
    ({"min": 1, "max": 6, "type": "int", "distribution": "uniform"}, stats.randint(1, 7), 1),
    ({"min": 0, "max": 1, "step": 0.25}, stats.uniform(-0.125, 1.25), 0.25),
    ({"min": 0, "max": 1.1, "step": 0.25, "distribution": "Uniform"}, stats.uniform(-0.125, 1.25), 0.25),
    ({"choices": ["x", "y", "z"]}, stats.randint(0, 3), 1),
    (NORMAL, stats.norm(0.2), 0),
    (NORMAL | {"step": 3}, stats.norm(0.2), 3),
    (NORMAL | {"type": "int"}, stats.norm(0.2), 1),
    (NORMAL | {"min": -1, "max": 0.5}, stats.truncnorm(-1.2, 0.3, 0.2), 0),
    ({"distribution": "lognormal", "mean": 1, "sd": 1, "step": 0.5}, LOGNORMAL, 0.5),
    ({"distribution": "lognormal", "mean": 1, "sd": 1, "type": "int"}, LOGNORMAL, 1),
    ({"distribution": "exponential", "mean": 2, "step": 1.5}, stats.expon(0, 2), 1.5),
    ({"distribution": "triangular", "min": 0, "mode": 1, "max": 4, "step": 1}, stats.triang(0.25, 0, 4), 1),
    ({"distribution": "beta", "mean": 0.2, "sd": 0.1, "step": 0.3}, stats.beta(3, 12), 0.3),
    (stats.poisson(2.5), stats.poisson(2.5), 1),
    (stats.binom(8, 0.3), stats.binom(8, 0.3), 1),
    ({"distribution": stats.gamma(0.7), "step": 0.4}, stats.gamma(0.7), 0.4),
]


@pytest.mark.parametrize("tails", [False, True])
@pytest.mark.parametrize(("given", "law", "step"), LAWS)
def test_a_parameter_is_drawn_by_its_law(given, law, step, tails):
    space = parse_box({"x": given}, tails=tails)
    drawn = space.measure.from_uniform(sobol(2**13, 1, np.random.default_rng(0)))[:, 0]
    values = np.unique(np.quantile(drawn, np.linspace(0, 1, 41), method="inverted_cdf"))
    np.testing.assert_allclose((drawn[:, None] <= values).mean(axis=0), law.cdf(values + step / 2), atol=1e-3)
    assert space.measure.outside < 1e-4


def test_what_no_step_can_stand_for_is_counted_as_outside():
    space = parse_box({"x": {"distribution": "lognormal", "mean": 1, "sd": 1, "step": 0.5, "scale": "log"}})
    assert space.measure.outside == pytest.approx(LOGNORMAL.cdf(0.25), abs=1e-4)
