"""Multiplying a signal and its limit by a large factor changes no result, whatever the goal."""

import numpy as np
import pytest
from scipy import stats

from oracle_adapters import FunctionOracle
from verifier import verify
from verifier.learning import DataSet, make_method
from verifier.learning.scaling import on_own_scales
from verifier.settings.box import parse_box

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = dict.fromkeys("abc", (-4, 4))
NORMAL = dict.fromkeys("abc", stats.norm())


def limits(unit, pit=False):
    """`x` never comes near its limit if there is a pit, and `y` then fails only there."""

    def simulate(theta):
        a, b, c = theta.values()
        y = 3.1 - np.linalg.norm([a - 1, b + 2, c]) / 3 if pit else b + 0.2 * c
        return {"time": [0, 1], "x": [unit * a / (2 if pit else 1)] * 2, "y": [y] * 2}

    return FunctionOracle(simulate, {"x": f"always x <= {3 * unit:.30f}", "y": "always y <= 3"})


@pytest.mark.parametrize(
    ("strategy", "limit"), [("auto", 3), ("auto", 9), ("reliability", 3)], ids=["map", "search", "probability"]
)
def test_the_next_batch_does_not_depend_on_a_unit(strategy, limit):
    space = parse_box(NORMAL, tails=True)
    theta = np.random.default_rng(0).uniform(-4, 4, (30, 3))
    method, batches = make_method(strategy, space), []
    for unit in (2.0**-10, 2.0**10):  # powers of two leave every digit as it is
        parts = np.column_stack([unit * (limit - theta[:, 0]), limit - theta[:, 1] - 0.2 * theta[:, 2]])
        data = DataSet(theta, np.sign(parts.min(axis=1)).astype(np.int8), parts.min(axis=1), parts)
        batches.append(method.propose(method.fit(data, None), data, 10, np.random.default_rng(0)))
    np.testing.assert_array_equal(*batches)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_map_is_as_good_in_mixed_units(unit):
    a, b, c = (points := np.random.default_rng(0).uniform(-4, 4, (4000, 3))).T
    assert (
        np.mean((verify(limits(unit), BOX, budget=40).predict(points) > 0) != ((a <= 3) & (b + 0.2 * c <= 3))) < 0.005
    )


def test_a_small_margin_that_never_fails_does_not_hide_the_way_to_a_violation():
    assert verify(limits(1e-3, pit=True), BOX, goal="counterexample", budget=80).summary["counterexample"]


def test_a_probability_is_as_sharp_in_mixed_units_and_its_failure_points_fail():
    result = verify(oracle := limits(1e3), NORMAL, goal="probability", budget=40)
    found, truths = result.summary["probability"], stats.norm.sf([3, 3 / np.hypot(1, 0.2)])
    assert 0.9 * truths.sum() < found["low"] <= found["high"] < 1.1 * truths.sum()
    assert [oracle.label(mode["theta"]) for mode in found["modes"]] == [-1, -1]
    unsafe, limiting = result._found.by_requirement.shares(found["estimate"])
    assert unsafe == pytest.approx(truths, rel=0.3)
    assert limiting.sum() == pytest.approx(found["estimate"])


def test_parts_that_show_nothing_leave_the_robustness_as_it_is():
    data = DataSet(np.zeros((3, 1)), np.ones(3, dtype=np.int8), np.array([1.0, 2, 3]), np.full((3, 2), np.inf))
    assert on_own_scales(data).robustness.tolist() == [1, 2, 3]
