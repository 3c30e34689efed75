from itertools import product

import numpy as np
import pytest

from oracle_adapters.core.errors import InputError
from verifier.learning import ClassicSettings, DataSet, make_method
from verifier.settings.box import parse_box

SPACE = parse_box({"a": (-3, 3), "b": (0, 4), "c": (-1, 1)})


def data_of(theta):
    labels = np.where(theta[:, 0] ** 2 + theta[:, 2] < theta[:, 1], 1, -1).astype(np.int8)
    return DataSet(theta, labels, np.full(len(theta), np.nan))


DATA = data_of(SPACE.from_unit(np.random.default_rng(0).random((40, 3))))


@pytest.mark.parametrize("size", [1, 8])
def test_a_batch_is_that_of_the_published_algorithm(size):
    strategy = make_method("classic", SPACE, ClassicSettings(gamma=1.5, scaling="raw", grid=(13, 9, 5)))
    model = strategy.fit(DATA, None)
    grid = np.array(list(product(np.linspace(-3, 3, 13), np.linspace(0, 4, 9), np.linspace(-1, 1, 5))))

    def kernel(others):
        return np.exp(-((grid[:, None] - others) ** 2).sum(axis=2) / 1.5**2)

    nearness, rows = np.abs(kernel(SPACE.from_unit(model.centres)) @ model.weights[0]), []
    for _ in range(size):
        score = 0.7 * nearness + 0.3 * kernel(grid[rows]).max(axis=1, initial=0)
        score[rows] = np.inf
        rows.append(np.argmin(score))
    assert model.bias == 0
    np.testing.assert_allclose(strategy.propose(model, DATA, size, np.random.default_rng(0)), grid[rows])


def test_no_weight_exceeds_c():
    model = make_method("classic", SPACE, ClassicSettings(C=0.5)).fit(DATA, None)
    assert np.abs(model.weights).max() == pytest.approx(0.5)


def test_a_grid_of_over_a_million_points_gives_points_on_the_boundary():
    strategy = make_method("classic", SPACE, ClassicSettings(grid=(109, 109, 109)))
    model = strategy.fit(DATA, None)
    theta = strategy.propose(model, DATA, 3, np.random.default_rng(0))
    assert np.abs(model.decision(SPACE.to_unit(theta))).max() < 0.01


@pytest.mark.parametrize("name", ["classic", "passive"])
def test_a_grid_runs_out_without_a_repeat(name):
    strategy, rng = make_method(name, SPACE, ClassicSettings(grid=(3, 2, 2))), np.random.default_rng(0)
    data, sizes = DATA, []
    for _ in range(3):
        theta = strategy.propose(strategy.fit(data, None), data, 8, rng)
        data = data_of(np.vstack([data.theta, theta]))
        sizes.append(len(theta))
    assert sizes == [8, 4, 0]
    assert len(np.unique(data.theta, axis=0)) == 52


def test_classic_beats_passive_on_one_smooth_boundary(learn):
    def disc(points):
        return 0.3 - np.linalg.norm(points - 0.5, axis=1)

    assert learn(disc, 2, 100, strategy="classic").error < learn(disc, 2, 100, strategy="passive").error / 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"diversity_lambda": 1.2}, "diversity_lambda must be a number from 0 to 1"),
        ({"gamma": 0}, "gamma must be"),
        ({"C": float("nan")}, "C must be"),
        ({"scaling": "minmax"}, "scaling must be"),
        ({"grid": (5, 1, 5)}, "at least 2"),
        ({"grid": (1000, 1000, 1000)}, "Make it coarser"),
        ({"grid": (5, 5)}, "one count for each of a, b, c"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        make_method("classic", SPACE, ClassicSettings(**settings))
