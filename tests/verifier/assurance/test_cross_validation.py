import numpy as np
import pytest
from sklearn.model_selection import LeaveOneOut

from oracle_adapters.core.errors import InputError
from verifier.assurance.validation import cross_validate
from verifier.learning import DataSet, make_method
from verifier.settings.box import parse_box

SPACE = parse_box({"a": (0, 1), "b": (0, 1)})
THETA = np.random.default_rng(0).random((40, 2))


def rates(name, labels, folds):
    data = DataSet(THETA[: len(labels)], np.array(labels, dtype=np.int8), np.full(len(labels), np.nan))
    strategy = make_method(name, SPACE)
    return cross_validate(strategy, strategy.fit(data, None), data, SPACE, folds, np.random.default_rng(0))


def test_leave_one_out_equals_a_plain_loop():
    labels = np.where(np.linalg.norm(THETA - 0.5, axis=1) < 0.35, 1, -1).astype(np.int8)
    labels[:3] *= -1
    data, strategy = DataSet(THETA, labels, np.full(40, np.nan)), make_method("passive", SPACE)
    called = np.concatenate(
        [strategy.fit(data.take(rest), None).decision(THETA[one]) > 0 for rest, one in LeaveOneOut().split(THETA)]
    )
    false_safe, false_unsafe = np.mean(called & (labels < 0)), np.mean(~called & (labels > 0))
    assert false_safe + false_unsafe > 0
    expected = {"error": false_safe + false_unsafe, "false_safe": false_safe, "false_unsafe": false_unsafe}
    assert rates("passive", labels, None) == pytest.approx(expected)


def test_held_out_labels_do_not_leak_into_their_own_prediction():
    assert rates("auto", np.random.default_rng(1).choice([-1, 1], 40), 5)["error"] > 0.2
    assert rates("auto", np.sign(THETA[:, 0] - 0.5), 5)["error"] < 0.15


def test_a_lone_unsafe_label_is_a_false_safe_and_unlabelled_points_do_not_count():
    assert rates("auto", [1, 1, 0, -1, 1, 0], 10)["false_safe"] == 0.25


@pytest.mark.parametrize(("labels", "folds", "message"), [([1, 0], 2, "at least 2 labelled"), ([1, -1], 1, "folds")])
def test_too_few_labels_or_folds_are_refused(labels, folds, message):
    with pytest.raises(InputError, match=message):
        rates("auto", labels, folds)
