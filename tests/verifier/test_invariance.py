"""The verdict does not change when the same physics is described in another way."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from oracle_adapters import FunctionOracle
from verifier import verify

BOX = {"a": (0, 1), "k": {"min": 0.1, "max": 10, "scale": "log"}, "n": {"min": 1, "max": 4, "type": "int"}}
RNG = np.random.default_rng(0)
POINTS = {"a": RNG.random(400), "k": 10 ** RNG.uniform(-1, 1, 400), "n": RNG.integers(1, 5, 400)}


def peak(theta):
    return theta["a"] + np.log10(theta["k"]) / 3 + theta["n"] / 10


def oracle(limit):
    return FunctionOracle(lambda theta: {"time": [0, 1], "y": [-9, peak(theta)]}, f"always y < {limit}")


def assert_right(result, limit):
    clear = np.abs(peak(POINTS) - limit) > 0.05
    assert ((result.predict(POINTS) > 0) == (peak(POINTS) < limit))[clear].all()
    assert not result.summary["doubts"]


@settings(max_examples=3)
@given(st.permutations(list(BOX)), st.integers(0, 99))
def test_the_order_of_the_parameters_plays_no_part(order, seed):
    assert_right(verify(oracle(0.7), {name: BOX[name] for name in order}, budget=50, seed=seed), 0.7)


@settings(max_examples=3)
@given(st.permutations(list(BOX)), st.integers(12, 40), st.sampled_from([0.7, 0.9]), st.booleans())
def test_a_run_may_be_split_by_a_resume_or_carried_through_initial(tmp_path_factory, order, split, before, resumed):
    log = tmp_path_factory.mktemp("split") / "run.h5"
    first = verify(oracle(0.7 if resumed else before), BOX, budget=split, log=log)
    later = {"log": log, "resume": True} if resumed else {"initial": log}
    result = verify(oracle(0.7), BOX if resumed else {name: BOX[name] for name in order}, budget=60, **later)
    assert_right(result, 0.7)
    assert [*map(result._found.history.named, result._found.history.queries[:split])] == [
        *map(first._found.history.named, first._found.history.queries)
    ]
