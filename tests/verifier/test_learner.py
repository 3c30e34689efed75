import pickle

import numpy as np
import pytest

from oracle_adapters.core.errors import InputError
from verifier import Learner

BOX = {"a": (-3, 3), "gain": {"min": 0.1, "max": 100, "scale": "log"}}


def is_safe(points):
    return points[:, 0] ** 2 + np.log(points[:, 1]) < 3


def taught(rounds, seed=0, look=False):
    learner, asked = Learner(BOX, seed=seed), []
    for _ in range(rounds):
        asked.append(learner.ask(10))
        learner.tell(asked[-1], is_safe(asked[-1]))
        if look:
            learner.predict([[0, 1]])
    return learner, np.vstack(asked)


def test_asking_and_telling_learns_the_safe_set_in_users_units():
    learner, _ = taught(8)
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.uniform(-3, 3, 2000), 10 ** rng.uniform(-1, 2, 2000)])
    labels, chances = learner.predict(points), learner.predict_proba(points)
    assert learner.labelled == 80
    assert np.mean((labels > 0) != is_safe(points)) < 0.015
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_array_equal(chances[:, 1] > 0.5, labels > 0)


def test_the_seed_fixes_the_points_and_looking_at_the_map_changes_none():
    assert taught(5)[1].tolist() == taught(5, look=True)[1].tolist() != taught(5, seed=1)[1].tolist()


def test_a_pickled_learner_carries_on_alike():
    learner, _ = taught(4)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(learner)).ask(5), learner.ask(5))


def test_points_that_are_still_out_are_not_asked_again():
    learner, asked = taught(4)
    points = np.vstack([asked, learner.ask(10), learner.ask(10)])
    assert len(np.unique(points, axis=0)) == 60
    assert learner.labelled == 40


def test_an_integer_box_runs_out():
    learner = Learner({"n": {"min": 1, "max": 12, "type": "int"}})
    first = learner.ask(10)
    learner.tell(first, first[:, 0] < 6)
    assert sorted([*first[:, 0], *learner.ask(10)[:, 0]]) == list(range(1, 13))
    assert learner.ask(3).shape == (0, 1)


def test_nothing_is_safe_before_any_label():
    assert Learner(BOX).predict([[0, 1]]).tolist() == [-1]


def test_a_point_outside_the_box_or_told_unsafe_is_never_safe():
    learner, _ = taught(4)
    learner.tell([[0, 0.2], [0, 0.2]], [True, False])
    points = [[0, 0.2], [0, 0.05], [np.nan, 1]]
    assert learner.labelled == 41
    assert learner.predict(points).tolist() == [-1, -1, -1]
    assert learner.predict_proba(points)[:, 1].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, 1]], [0]), "a label must be True or"),
        (([[0, 1]], [None]), "a label must be True or"),
        (([[0, 1]], [1, 1]), "one value for each of the 1 points"),
        (([[9, 1]], [1]), "not in the box"),
        (([[0, 1, 2]], [1]), "columns a, gain"),
        (([[0, 1]], [1], ["high"]), "a robustness must be a number"),
    ],
)
def test_a_wrong_answer_is_refused_and_leaves_no_trace(arguments, message):
    learner = Learner(BOX)
    with pytest.raises(InputError, match=message):
        learner.tell(*arguments)
    np.testing.assert_array_equal(learner.ask(30), Learner(BOX).ask(30))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "seed must be"),
        ({"initial": 2.5}, "initial must be"),
        ({"classic": {}}, "has none"),
        ({"classic": {"gama": 2}, "strategy": "classic"}, 'Did you mean "gamma"'),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Learner(BOX, **options)
