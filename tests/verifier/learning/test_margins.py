"""The models of margins that every goal shares."""

import numpy as np
import pytest

from verifier.learning import DataSet, Model
from verifier.learning.belief import Belief
from verifier.learning.designs import sobol
from verifier.learning.gp.trend import UNIFORM_WIDTH
from verifier.learning.margins import Inputs, by_urgency, fit_margins, margins_of

UNIT, OTHERS = (sobol(count, 2, np.random.default_rng(count)) for count in (64, 1024))


def answers(unit, *parts):
    least = np.min(parts, axis=0)
    return DataSet(unit, np.where(least >= 0, 1, -1).astype(np.int8), least, *[np.transpose(parts)] * (len(parts) > 1))


def fitted(known):
    return fit_margins(Inputs(known.theta, np.full(known.theta.shape[1], UNIFORM_WIDTH)), known)


def error(posteriors, unit, truth):
    return np.mean((np.min([each.mean(unit) for each in posteriors], axis=0) > 0) != (truth >= 0))


def crashing(unit, stand_in):
    return np.where(unit[:, 1] < 0.15, stand_in, 0.8 - unit[:, 0] - 0.2 * unit[:, 1] ** 2)


def test_the_parts_that_explain_violations_come_before_the_closest_calls():
    margins = np.array([[5, 0.1, -1, 2], [5, 0.2, -1, -1], [-1, 1, 1, 3], [4, 0.3, 1, 2]])
    assert by_urgency(margins) == [2, 0, 1, 3] and by_urgency(margins, close=1) == [2, 0, 1]


def test_parts_beyond_the_most_are_modelled_together_and_leave_no_violation_out():
    known = answers(UNIT, *(1 - (UNIT - 0.5) @ [np.cos(angle), np.sin(angle)] * 2.2 for angle in range(6)))
    margins = margins_of(known, 3)
    assert len(margins) == 3 and ((np.min(margins, axis=0) < 0) == (known.labels < 0)).all()


def test_a_rounded_robustness_is_a_margin_and_one_of_two_values_is_none():
    values = np.random.default_rng(0).normal(size=1000)
    unit = np.tile(UNIT, (16, 1))[:1000]
    for digits in (1, 2, 3):
        (margin,) = margins_of(answers(unit, values.round(digits)))
        assert np.isfinite(margin).all()
    assert not margins_of(answers(unit, np.sign(values)))


@pytest.mark.parametrize(
    "flat",
    [lambda b: np.minimum(0, 0.6 - b), lambda b: np.minimum(1e-3, 0.6 - b), lambda b: 2 - np.floor(5 * b)],
    ids=["0 where it holds", "next to 0", "whole numbers"],
)
def test_a_margin_that_levels_off_at_0_is_left_to_the_classifier(flat):
    known = answers(UNIT, 0.8 - UNIT[:, 0], flat(UNIT[:, 1]))
    assert len(margins_of(known)) == 1
    assert error(fitted(known), OTHERS, np.minimum(0.8 - OTHERS[:, 0], flat(OTHERS[:, 1]))) < 0.05


def test_a_value_that_stands_in_for_a_crash_is_set_aside_in_every_part():
    crashed = UNIT[:, 1] < 0.15
    known = answers(UNIT, *np.where(crashed, -4, [0.8 - UNIT[:, 0], UNIT[:, 0] - 0.3 * UNIT[:, 1]]))
    assert (np.isnan(margins_of(known)) == crashed).all()


@pytest.mark.parametrize("stand_in", [-1.0, -1e6, -np.inf])
def test_violations_without_a_margin_get_a_classifier(stand_in):
    margin, classifier = fitted(answers(UNIT, crashing(UNIT, stand_in)))
    assert error([margin], OTHERS, 0.8 - OTHERS[:, 0] - 0.2 * OTHERS[:, 1] ** 2) < 0.005
    assert error([margin, classifier], OTHERS, crashing(OTHERS, -1)) < 0.04


def test_a_floor_under_a_margin_needs_no_classifier():
    assert len(fitted(answers(UNIT, np.maximum(0.6 - UNIT[:, 0], -0.1)))) == 1


@pytest.mark.parametrize("stand_in", [-1.0, -np.inf])
def test_a_map_learns_a_margin_apart_from_the_crashes(learn, stand_in):
    def margin(unit):
        return np.where(unit[:, 0] < 0.12, stand_in, 0.5 - (unit - 0.5) @ np.linspace(0.4, 1, 6))

    assert learn(margin, 6, 100, told=margin).error < 0.02


def test_a_margin_that_hangs_on_an_oblique_direction_gets_a_ridge():
    def margin(unit):
        along = (unit - 0.5) @ np.cos(np.arange(12))
        return 0.2 + np.sin(2.5 * along)

    unit, others = (sobol(count, 12, np.random.default_rng(count)) for count in (128, 1024))
    (posterior,) = fitted(answers(unit, margin(unit)))
    assert len(posterior.prior.ridges) and error([posterior], others, margin(others)) < 0.02


def test_parts_with_centres_of_their_own_share_a_model_and_keep_their_posteriors():
    first, second = np.where(UNIT[:, 1] > 0.8, np.nan, 0.9 - UNIT[:, 0]), np.sin(3 * UNIT[:, 1]) - 0.3
    known = DataSet(UNIT, np.where(np.fmin(first, second) >= 0, 1, -1), np.fmin(first, second), np.c_[first, second])
    posteriors = fitted(known.take(np.r_[0:64, 0]))  # one point was asked twice
    models = [each.model(1.0) for each in posteriors]
    stored = Belief.of(Model.from_arrays(models[0].with_parts(models).to_arrays()))
    assert len(posteriors) == 2
    for before, after in zip(posteriors, stored.posteriors, strict=False):
        np.testing.assert_allclose(after.moments(OTHERS), before.moments(OTHERS), atol=1e-5)
