import numpy as np
import pytest

from oracle_adapters import FunctionOracle, Outcome
from verifier import load, verify
from verifier.audit.replay import replay
from verifier.learning import DataSet, Model, make_method
from verifier.learning.designs import sobol
from verifier.settings.box import parse_box

BOX = {"a": (0, 1), "b": (0, 1)}
SPACE = parse_box(BOX)
ASKED, OTHERS = (sobol(count, 2, np.random.default_rng(count)) for count in (64, 4096))


def walls(points):
    a, b = points.T
    return np.column_stack([0.8 - a - 0.2 * b**2, 30 * (a - 0.3 * b - 0.1), 0.1 * (0.8 - b)])


def fit(parts, *told):
    labels = np.where(parts.min(axis=1) >= 0, 1, -1).astype(np.int8)
    return make_method("auto", SPACE).fit(DataSet(ASKED, labels, parts.min(axis=1), *told), None)


def error(model, parts=walls):
    return np.mean((model.decision(OTHERS) > 0) != (parts(OTHERS).min(axis=1) >= 0))


def test_smooth_parts_cut_the_error_and_survive_the_log_s_arrays():
    model = fit(walls(ASKED), walls(ASKED))
    assert error(model) < error(fit(walls(ASKED))) / 4
    np.testing.assert_array_equal(Model.from_arrays(model.to_arrays()).decision(OTHERS), model.decision(OTHERS))


@pytest.mark.parametrize("size", [1.0, np.inf])
def test_a_part_whose_margin_says_nothing_is_left_to_the_labels(size):
    parts = walls(ASKED)
    parts[:, 0] = np.sign(parts[:, 0]) * size
    model = fit(parts, parts)
    assert sorted(model.state.parts.columns) == [1, 2]
    assert error(model) < 0.03


def test_a_part_whose_margin_jumps_loses_its_model_once_the_queries_crowd_its_boundary():
    def jumpy(theta):
        first, *others = walls(np.array([[theta["a"], theta["b"]]]))[0]
        margins = [np.sign(first) * (0.2 + abs(first)) * 10 ** (np.floor(5 * theta["a"] + 3 * theta["b"]) % 3), *others]
        return Outcome(
            robustness=min(margins), requirements={str(at): Outcome(robustness=each) for at, each in enumerate(margins)}
        )

    assert any(len(verify(jumpy, BOX, budget=120, seed=seed)._found.map.model.parts) == 2 for seed in range(3))


def test_a_divergence_of_any_finite_size_is_set_aside_too():
    def diverging(points):
        total = points.sum(axis=1, keepdims=True)
        return np.where(total < 0.6, -1e3 * (1 + np.sin(50 * total) ** 2), walls(points))

    assert error(fit(diverging(ASKED), diverging(ASKED)), diverging) < 0.021


def test_divergence_is_learned_once_and_spoils_no_part():
    def diverging(points):
        return np.where(points.sum(axis=1, keepdims=True) < 0.45, [1e9, -1e9, -np.inf], walls(points))

    model = fit(diverging(ASKED), diverging(ASKED))
    assert len(model.parts) == 3
    assert error(model, diverging) < 0.02


def test_queries_without_parts_still_count():
    told = walls(ASKED)
    told[::3] = np.nan
    model = fit(walls(ASKED), told)
    assert model.parts
    assert (np.sign(model.decision(ASKED)) == np.sign(walls(ASKED).min(axis=1))).all()


def test_named_requirements_stand_in_for_parts_where_there_is_no_trace():
    def oracle(theta):
        margins = walls(np.array([[theta["a"], theta["b"]]]))[0]
        named = {name: Outcome(robustness=margin) for name, margin in zip("xyz", margins, strict=True)}
        return Outcome(robustness=margins.min(), requirements=named)

    assert len(verify(oracle, BOX, budget=30, initial=30)._found.log.model().parts) == 3


def test_a_run_that_learns_from_parts_resumes_and_replays_without_its_traces(tmp_path):
    def simulate(theta):
        return {"time": [0, 1, 2], "x": 1 - walls(np.array([[theta["a"], theta["b"]]]))[0]}

    oracle, log = FunctionOracle(simulate, "always[0, 2] x <= 1"), tmp_path / "run.h5"
    verify(oracle, BOX, budget=20, initial=20, traces="none", log=log)
    verify(oracle, BOX, budget=30, initial=20, traces="none", log=log, resume=True)
    model = load(log)._found.log.model()
    assert len(model.parts) == 3
    assert error(model) < 0.01
    assert replay(log)["ok"]
