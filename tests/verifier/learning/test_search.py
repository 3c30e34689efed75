"""The search for a class that fills too little of the box for gap filling to meet it."""

import numpy as np
import pytest

from verifier.learning import DataSet, make_method
from verifier.learning.auto.surrogate import Surrogate
from verifier.settings.box import parse_box

CENTRE = np.array([0.7, 0.25, 0.6, 0.35])


def ball(points):
    """Negative in 0.01% of the box."""
    return np.linalg.norm(points - CENTRE, axis=1) - 0.07


def shell(radius):
    directions = np.random.default_rng(0).standard_normal((200, 4))
    return CENTRE + radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)


@pytest.mark.parametrize("sign", [1, -1], ids=["unsafe", "safe"])
def test_a_tiny_region_of_either_class_is_found_and_mapped(learn, sign):
    def margin(points):
        return sign * ball(points)

    model = learn(margin, 4, 100, told=margin).model
    assert np.mean(sign * model.decision(shell(0.055)) < 0) > 0.9
    assert np.mean(sign * model.decision(shell(0.085)) > 0) > 0.9


def test_batches_of_one_search_too(learn):
    assert learn(ball, 4, 55, told=ball, batch=1).data.has_both_classes


def test_the_search_goes_on_to_other_low_spots(learn):
    centres = np.array([[0.2, 0.3, 0.25], [0.8, 0.7, 0.7]])

    def pits(points):
        return np.linalg.norm(points[:, None] - centres, axis=2).min(axis=1) - 0.05

    assert (learn(pits, 3, 110, told=pits).model.decision(centres) < 0).all()


def test_a_second_unsafe_region_of_another_shape_gets_a_kernel_of_its_own():
    def two_ways(points):
        return np.minimum(np.hypot(*(points[:, :2] - 0.2).T), np.hypot(*(points[:, 1:3] - 0.8).T)) - 0.04

    rng, space = np.random.default_rng(0), parse_box(dict.fromkeys("abcd", (0, 1)))
    tubes = rng.random((2, 225, 4))
    tubes[0, :, :2], tubes[1, :, 1:3] = 0.2, 0.8
    near = tubes[:, :25] + rng.normal(0, 0.05, (2, 25, 4))
    theta = np.vstack([rng.random((60, 4)), *near]).clip(0, 1)
    data = DataSet(theta, np.sign(two_ways(theta)).astype(np.int8), two_ways(theta))
    model = make_method("auto", space).fit(data, None)
    assert len(model.parts) == 2
    assert (model.decision(theta) <= model.whole.decision(theta)).all()
    assert np.mean(model.decision(np.vstack(tubes)) < 0) > 0.55


def test_a_dip_that_stays_safe_does_not_hold_the_search(learn):
    def dip(points):
        return 0.1 + ((points - 0.4) ** 2).sum(axis=1)

    late = learn(dip, 2, 100, told=dip).data.theta[60:]
    assert np.mean(np.linalg.norm(late - 0.4, axis=1) < 0.15) < 0.2


@pytest.mark.parametrize("size", [1.0, np.inf])
def test_a_flat_robustness_gives_the_queries_of_labels_alone(learn, size):
    flat = learn(ball, 4, 50, told=lambda points: np.full(len(points), size))
    np.testing.assert_array_equal(flat.data.theta, learn(ball, 4, 50).data.theta)


def test_a_robustness_is_trusted_as_far_as_its_neighbours_predict_it():
    rng, space = np.random.default_rng(0), parse_box(dict.fromkeys("abcd", (0, 1)))
    theta = rng.random((60, 4))

    def trust(robustness):
        data = DataSet(theta, np.ones(60, dtype=np.int8), robustness)
        surrogate = Surrogate.of(space, data, make_method("auto", space).fit(data, None))
        return surrogate.trust if surrogate else 0

    assert trust(1 + ball(theta)) == 1
    assert np.mean([trust(rng.lognormal(size=60)) for _ in range(9)]) < 0.35
