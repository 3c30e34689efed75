"""A user's own way of choosing a batch, and the examples in the public docstrings."""

import doctest
import sys

import numpy as np
import pytest

import verifier
from oracle_adapters import InputError
from verifier import Learner, verify
from verifier.audit.replay import replay
from verifier.log.reader import Log

BOX = {"a": (0, 1), "b": (0, 1)}


class Diagonal:
    def propose(self, learner, size, rng):
        assert len(learner.points) == len(learner.labels) == len(learner.robustness)
        return np.repeat(learner.sample(size, rng)[:, :1], 2, axis=1)


class Stubborn:
    def __init__(self, point):
        self.point = point

    def propose(self, learner, size, rng):
        return [self.point] * size


def run(log, budget, **settings):
    return verify(lambda theta: theta["a"] < 0.5, BOX, budget=budget, initial=10, log=log, **settings)


def test_its_points_are_asked_logged_and_chosen_alike_after_resuming(tmp_path):
    run(tmp_path / "whole.h5", 30, strategy=Diagonal())
    run(tmp_path / "parts.h5", 20, strategy=Diagonal())
    run(tmp_path / "parts.h5", 30, strategy=Diagonal(), resume=True)
    whole, parts = (
        np.array([query.theta for query in Log.read(tmp_path / name).history.queries])
        for name in ("whole.h5", "parts.h5")
    )
    assert (whole[10:, 0] == whole[10:, 1]).all()
    np.testing.assert_array_equal(parts, whole)
    found = replay(tmp_path / "parts.h5")
    assert (found["ok"], found["not_rederived"]) == (True, ["user:Diagonal, revision 1"])


def test_no_point_is_asked_twice_whatever_it_proposes():
    points = Learner(BOX, strategy=Stubborn([0.5, 0.5]), initial=0).ask(5)
    assert points[0].tolist() == [0.5, 0.5] and len(np.unique(points, axis=0)) == 5


def test_a_point_outside_the_box_is_refused():
    with pytest.raises(InputError, match=r"Stubborn.propose gave the point \[2.0, 0.5\]"):
        Learner(BOX, strategy=Stubborn([2, 0.5]), initial=0).ask(1)


@pytest.mark.parametrize("name", sorted(set(verifier.__all__) - {"Result", "Study"}))
def test_the_example_in_a_public_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(verifier, name)
    example = doctest.DocTestParser().get_doctest(
        public.__doc__, vars(sys.modules[public.__module__]).copy(), name, None, 0
    )
    assert example.examples
    assert doctest.DocTestRunner().run(example).failed == 0
