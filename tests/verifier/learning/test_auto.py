import numpy as np
import pytest

from verifier import verify
from verifier.audit.replay import replay
from verifier.learning import DataSet, make_method
from verifier.learning.auto import update
from verifier.learning.auto.tuning import Effort
from verifier.learning.gp import MaternPrior
from verifier.log.reader import Log
from verifier.settings.box import parse_box


def disc(points):
    return 0.3 - np.linalg.norm(points - 0.5, axis=1)


def islands(points):
    centres = np.array([[0.25, 0.3], [0.7, 0.75], [0.8, 0.2]])
    return (np.linalg.norm(points[:, None] - centres, axis=2) - [0.17, 0.12, 0.08]).min(axis=1)


SHAPES = {
    "one input": (lambda x: np.sin(11 * x[:, 0]) + 0.3, 1, 50),
    "a thin band": (lambda x: 0.04 - np.abs(x[:, 1] - 0.3 - 0.4 * x[:, 0] ** 2), 2, 120),
    "a safe set of 2%": (lambda x: 0.08 - np.linalg.norm(x - [0.7, 0.35], axis=1), 2, 120),
    "3 of 12 inputs matter": (lambda x: 0.5 + 0.3 * x[:, 2] - x[:, 5] * x[:, 9] * 2, 12, 150),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_auto_has_under_half_the_error_of_passive_sampling(learn, shape):
    assert learn(*SHAPES[shape]).error < learn(*SHAPES[shape], strategy="passive").error / 2


def test_a_margin_that_hangs_on_an_oblique_direction_gets_a_ridge(learn):
    def margin(points):
        return 0.3 - np.tanh((points - 0.5) @ np.sin(np.arange(1, 17)))

    done = learn(margin, 16, 60, told=margin)
    assert len(MaternPrior(done.model.state.warm.regressor, 16).ridges) == 1
    assert done.error < 0.003


def test_a_margin_that_bends_in_every_direction_gets_no_ridge(learn):
    def margin(points):
        return 1.4 - np.square(points - 0.4).sum(axis=1)

    assert not len(MaternPrior(learn(margin, 16, 60, told=margin).model.state.warm.regressor, 16).ridges)


def test_a_long_run_takes_several_batches_at_once(tmp_path):
    box, log = {"a": (0, 1)}, tmp_path / "run.h5"
    verify(lambda theta: theta["a"] < 0.4, box, budget=540, initial=490, batch=10, log=log)
    assert np.unique([query.batch for query in Log.read(log).history.queries], return_counts=True)[1][-2:].tolist() == [
        10,
        40,
    ]


def test_small_unsafe_islands_are_found(learn):
    model = learn(islands, 2, 250).model
    assert (model.decision(np.array([[0.25, 0.3], [0.7, 0.75], [0.8, 0.2]])) < 0).all()


def test_a_lone_unsafe_label_among_clean_ones_is_believed(learn):
    done = learn(disc, 2, 80)
    seen, centre = done.data, np.array([[0.52, 0.47]])
    data = DataSet(np.vstack([seen.theta, centre]), np.append(seen.labels, -1), np.append(seen.robustness, np.nan))
    assert done.model.decision(centre)[0] > 0 > done.strategy.fit(data, done.model).decision(centre)[0]


def test_labels_are_overruled_when_labels_are_flipped(learn):
    done = learn(disc, 2, 200, flips=0.1)
    overruled = done.data.labels * done.model.decision(done.data.theta) < 0
    assert overruled.sum() >= 5
    assert done.error < 0.03


def test_a_fifth_of_the_labels_flipped_is_not_taken_for_a_ragged_boundary(learn):
    runs = [learn(disc, 2, 210, batch=30, flips=0.2, seed=seed) for seed in range(5)]
    assert 0.1 <= np.median([done.model.state.warm.flip_rate for done in runs]) <= 0.3
    assert np.median([done.error for done in runs]) < 0.06


def test_labels_that_a_robustness_has_put_on_the_boundary_are_not_taken_for_flipped(learn):
    assert learn(disc, 2, 110, batch=20, told=disc).model.state.warm.flip_rate == 0


def test_a_smooth_robustness_cuts_the_error(learn):
    ratios = [learn(disc, 3, 70, told=disc, seed=seed).error / learn(disc, 3, 70, seed=seed).error for seed in range(3)]
    assert np.median(ratios) < 1 / 3


@pytest.mark.parametrize("size", [lambda x: 1.0, lambda x: np.inf, lambda x: np.exp(3 * np.sin(1e5 * x.sum(axis=1)))])
def test_a_robustness_that_says_nothing_is_set_aside(learn, size):
    done = learn(disc, 2, 70, told=lambda x: np.sign(disc(x)) * size(x))
    assert done.model.state.warm.share <= 0.3
    assert done.error < 0.02


def test_the_unit_of_the_robustness_does_not_matter(learn):
    small, large = (learn(disc, 2, 50, told=lambda x, unit=unit: unit * disc(x)) for unit in (2.0**-40, 2.0**40))
    np.testing.assert_array_equal(small.data.theta, large.data.theta)


def test_a_batch_spreads_over_one_boundary_point_instead_of_repeating_it(learn):
    done = learn(lambda x: x[:, 0] - 0.437, 1, 20)
    assert done.error < 0.03
    assert np.quantile(np.diff(np.sort(done.data.theta[:, 0])), 0.2) > 0.001


@pytest.mark.parametrize(("batch", "budget", "error"), [(1, 50, 0.04), (500, 530, 0.015)])
def test_batches_of_1_and_of_500_work(learn, batch, budget, error):
    assert learn(disc, 2, budget, batch=batch).error < error


def test_queries_keep_out_of_a_region_that_gives_no_answers(learn):
    rng = np.random.default_rng(0)
    space, theta = parse_box({"a": (0, 1), "b": (0, 1)}), rng.random((80, 2))
    labels = np.where(theta[:, 0] > 0.6, 0, np.sign(disc(theta))).astype(np.int8)
    strategy, data = make_method("auto", space), DataSet(theta, labels, np.full(80, np.nan))
    assert np.mean(strategy.propose(strategy.fit(data, None), data, 20, rng)[:, 0] > 0.7) <= 0.1


@pytest.fixture
def few_are_many(monkeypatch):
    for name, value in {"most_exact": 100, "most_tuned": 150, "most_centres": 120}.items():
        monkeypatch.setattr(Effort, name, value)


@pytest.mark.parametrize(("told", "flips", "error"), [(None, 0, 0.005), (disc, 0, 0.002), (None, 0.05, 0.02)])
def test_with_many_labels_the_model_stays_bounded_and_good(learn, few_are_many, told, flips, error):
    done = learn(disc, 3, 450, batch=60, told=told, flips=flips)
    assert len(done.model.centres) <= 120
    assert done.error < error


def test_a_few_new_labels_update_the_model_but_a_changed_or_surprising_one_refits_it(learn, few_are_many):
    done = learn(disc, 2, 150, batch=60)
    theta = done.strategy.propose(done.model, done.data, 8, np.random.default_rng(0))
    labels = np.sign(disc(theta)).astype(np.int8)
    waiting = done.data + DataSet(theta, labels * (np.arange(8) >= 4), np.full(8, np.nan))
    model = done.strategy.fit(waiting, done.model)
    assert update.is_update(model)
    data = done.data + DataSet(theta, labels, np.full(8, np.nan))
    model = done.strategy.fit(data, model)
    assert update.is_update(model)
    assert np.mean(labels * model.decision(theta) > 0) >= 0.75
    assert (labels * model.decision(theta)).sum() > (labels * done.model.decision(theta)).sum() + 1

    centre = DataSet(np.array([[0.52, 0.47]]), np.array([-1], dtype=np.int8), np.full(1, np.nan))
    assert done.strategy.fit(data + centre, model).decision(centre.theta)[0] < 0
    data.labels[3] *= -1
    assert not update.is_update(done.strategy.fit(data, model))


def test_a_log_with_updates_replays(few_are_many, tmp_path):
    log = tmp_path / "run.h5"
    result = verify(
        lambda p: p["a"] ** 2 + p["b"] ** 2 < 1, {"a": (0, 1), "b": (0, 1)}, budget=108, initial=100, batch=4, log=log
    )
    assert update.is_update(result._found.log.model())
    assert replay(log)["ok"]


def test_a_first_fit_on_many_sorted_points_heeds_a_single_unsafe_one():
    space, theta = parse_box({"a": (0, 1), "b": (0, 1)}), np.random.default_rng(0).random((900, 2))
    theta = theta[np.argsort(theta[:, 0])]
    labels = np.ones(900, dtype=np.int8)
    strategy, near = make_method("auto", space), []
    for row in (301, 451, 601):
        data = DataSet(theta, np.where(np.arange(900) == row, -labels, labels), np.full(900, np.nan))
        proposed = strategy.propose(strategy.fit(data, None), data, 10, np.random.default_rng(0))
        near.append(np.sum(np.linalg.norm(proposed - theta[row], axis=1) < 0.1))
    assert max(near) >= 5
