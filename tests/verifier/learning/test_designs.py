import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters.core.errors import InputError
from verifier.learning import default_initial, initial_design
from verifier.settings.box import parse_box

SPACE = parse_box({"a": (-3, 3), "gain": {"min": 0.01, "max": 100, "scale": "log"}})


@pytest.mark.parametrize("kind", ["sobol", "lhs"])
def test_each_slice_of_each_parameter_gets_one_point(kind):
    unit = SPACE.to_unit(initial_design(kind, SPACE, 32, np.random.default_rng(0)))
    assert np.sort((32 * unit).astype(int), axis=0).T.tolist() == 2 * [list(range(32))]


@given(st.sampled_from(["sobol", "lhs", "random"]), st.integers(0, 40), st.integers(1, 6))
def test_an_integer_box_gives_distinct_points_until_it_runs_out(kind, count, top):
    space = parse_box({name: {"min": 0, "max": top, "type": "int"} for name in "ab"})
    theta = initial_design(kind, space, count, np.random.default_rng(count))
    assert len(theta) == len(set(map(tuple, theta))) == min(count, (top + 1) ** 2)
    assert space.contains(theta).all()


@pytest.mark.parametrize("kind", ["sobol", "lhs", "random"])
def test_the_seed_fixes_the_design(kind):
    first, again, other = (initial_design(kind, SPACE, 9, np.random.default_rng(seed)).tolist() for seed in (1, 1, 2))
    assert first == again != other


@given(st.integers(2, 5000), st.integers(1, 100))
def test_the_default_start_leaves_half_the_budget_to_choose(budget, dimension):
    assert 1 <= default_initial(parse_box({f"x{n}": (0, 1) for n in range(dimension)}), budget) <= budget / 2


def test_an_unknown_design_suggests_the_nearest():
    with pytest.raises(InputError, match='Did you mean "sobol"'):
        initial_design("sobel", SPACE, 5, np.random.default_rng(0))
