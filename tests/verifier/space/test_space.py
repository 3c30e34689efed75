"""Choices, fixed values, steps and constraints, without any oracle."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from oracle_adapters import InputError
from verifier import Learner, verify
from verifier.settings.box import parse_box

MODES = ["none", "clamp", "back-calculation", "conditional"]
BOX = {"a": (0, 1), "gear": 3, "mode": {"choices": MODES}, "p": {"min": 1, "max": 5, "step": 0.1}}
RANGES = [
    (-2, 3),
    {"min": 0.01, "max": 100, "scale": "log"},
    {"min": 0.1, "max": 7, "scale": "log", "step": 0.5},
    {"min": -3, "max": 9, "type": "int", "step": 3},
    {"min": -0.35, "max": 2, "step": 0.05},
    {"distribution": "normal", "mean": 1, "sd": 0.5, "step": 0.01},
    {"distribution": "lognormal", "mean": 1, "sd": 0.5},
    {"choices": [4.7, 0.1, 1]},
    {"choices": [True, False]},
]


def sample(space, count=20_000):
    return space.measure.from_uniform(np.random.default_rng(0).random((count, space.dimension)))


@settings(max_examples=40)
@given(st.lists(st.sampled_from(RANGES), min_size=2, max_size=4), st.sampled_from([[], ["x0 < x1 + 0.5"]]))
def test_every_way_to_make_a_point_gives_one_that_may_be_asked(ranges, constraints):
    space = parse_box({f"x{at}": each for at, each in enumerate(ranges)}, None, constraints)
    rng = np.random.default_rng(0)
    uniform, anywhere = rng.random((200, space.dimension)), rng.uniform(-0.2, 1.2, (200, space.width))
    made = [space.measure.from_uniform(uniform), space.spread(uniform), space.from_unit(space.snap(anywhere))]
    for theta in made:
        assert space.contains(theta).all() and space.askable(theta).all()
        assert space.from_unit(space.to_unit(theta)) == approx(theta)
        named = [space.named(point) for point in theta]
        assert not constraints or all(each["x0"] < each["x1"] + 0.5 for each in named)
        assert np.array_equal(space.as_points(named), theta)


def test_steps_are_equally_likely_and_spelled_as_a_person_would():
    values, counts = np.unique(sample(parse_box({"p": {"min": 1, "max": 5.07, "step": 0.1}})), return_counts=True)
    assert values.tolist() == [tenths / 10 for tenths in range(10, 51)]
    assert counts == approx(20_000 / 41, rel=0.15)


def test_a_random_point_is_spread_evenly_over_the_feasible_part():
    space = parse_box({"a": (0, 1), "b": (0, 1), "mode": {"choices": MODES}}, None, ["mode == 'clamp' or a + b < 0.2"])
    theta = sample(space)
    assert space.measure.feasible_share == approx(0.25 + 0.75 * 0.02, rel=0.01)
    assert np.mean(theta[:, 2] == 1) == approx(0.25 / 0.265, abs=0.005)
    assert theta[theta[:, 2] != 1, 0].mean() == approx(0.2 / 3, abs=0.004)


@pytest.mark.parametrize(
    ("constraint", "feasible"),
    [
        ("a * gear <= 1.5", [True, False]),
        ('mode != "none" implies p > 2', [True, False]),
        ("not sqrt(a - 0.5) > 9", [False, True]),
        ("a > 0.5 implies sqrt(a - 0.5) > 0.1", [True, True]),
    ],
)
def test_a_constraint_reads_choices_and_fixed_values_and_fails_where_it_is_undefined(constraint, feasible):
    assert parse_box(BOX, None, [constraint]).contains(np.array([[0.2, 0, 1], [0.8, 1, 1]])).tolist() == feasible


def test_a_choice_is_its_index_in_an_array_and_its_text_elsewhere():
    space = parse_box({**BOX, "on": {"choices": [True, False]}})
    point = {"a": 0.5, "gear": 3, "mode": "clamp", "p": 2.9, "on": True}
    assert list(space.named([0.5, 1, 2.9, 0]).items()) == list(point.items())
    for given_as in (point, [point | {"mode": "CLAMP"}], [[0.5, "clamp", 0.1 * 29, True]], [0.5, 1, 2.9, 0]):
        assert space.as_points(given_as).tolist() == [[0.5, 1, 2.9, 0]]
    with pytest.raises(InputError, match='Did you mean "clamp"'):
        space.as_points(point | {"mode": "clmap"})
    with pytest.raises(InputError, match="gear is fixed at 3"):
        space.as_points(point | {"gear": 4})


@pytest.mark.parametrize(
    ("more", "constraints", "message"),
    [
        ({"m": {"choices": []}}, [], "must be a list of 1 to"),
        ({"m": {"choices": ["on", "ON"]}}, [], "could not tell the choices"),
        ({"m": {"choices": ["a", None]}}, [], "must be text, a finite number"),
        ({"m": {"choices": ["a", "b"], "min": 0}}, [], 'unknown key "min"'),
        ({"m": ["on", "off"]}, [], "choices = "),
        ({"m": float("nan")}, [], "finite"),
        ({"m": {"min": 0, "max": 1, "step": 2}}, [], "step must fit"),
        ({"m": {"min": 0, "max": 1, "step": 0}}, [], "m.step: must be greater than 0"),
        ({"m": {"min": 0, "max": 9, "step": 1.5, "type": "int"}}, [], "a whole step"),
        ({}, ["a > 2"], 'points of the box meets "a > 2"'),
        ({"m": (0, 1)}, ["a == m"], "For an equality"),
        ({}, ["a > 0.6", "a < 0.4"], "each can be met alone"),
        ({}, ["a < 0.00003"], "leave only 0.00"),
        ({}, ["a < mod"], 'Did you mean "mode"'),
        ({}, ["mode < 2"], "mode is text"),
        ({}, ["mode == 'clmap'"], 'Did you mean "clamp"'),
        ({}, ["always a < 1"], "temporal"),
        ({}, ["a +"], "syntax error"),
        ({}, [lambda theta: True], "list of up to 100 formulas"),
    ],
)
def test_nonsense_is_named(more, constraints, message):
    with pytest.raises(InputError, match=message):
        parse_box({**BOX, **more}, None, constraints)


def test_a_finite_box_is_asked_to_its_last_feasible_point():
    box = {"mode": {"choices": MODES}, "p": {"min": 0, "max": 30, "step": 0.1}}
    learner = Learner(box, constraints=["p < 0.25"])
    assert sorted(learner.ask(50).tolist()) == [[mode, p] for mode in range(4) for p in (0, 0.1, 0.2)]
    assert not len(learner.ask(1))


def learn(modes, budget):
    """The map's error where the mode "none" stands out, and the queries."""

    def is_safe(points):
        odd = np.array(modes)[points[:, 2].astype(int)] == "none"
        return points[:, 1] < 0.45 + np.where(odd, -0.2, 0.2) * np.sin(7 * points[:, 0])

    learner = Learner({"a": (0, 1), "b": (0, 1), "mode": {"choices": modes}})
    while learner.labelled < budget:
        learner.tell(points := learner.ask(20), is_safe(points))
    points = learner.sample(4000, np.random.default_rng(0))
    asked = [(a, b, modes[int(mode)]) for a, b, mode in learner.points]
    return np.mean((learner.predict(points) > 0) != is_safe(points)), asked


def test_modes_that_are_alike_share_their_labels():
    # A run for each mode, with 40 labels, gets about 5% wrong.
    assert learn(MODES, 160)[0] < 0.02


def test_no_query_depends_on_the_order_of_the_choices():
    assert learn(MODES, 80)[1] == learn(MODES[::-1], 80)[1]


def test_a_formula_never_reads_a_fixed_text_as_a_number():
    box, settings = {"a": (0, 1), "mode": "eco"}, {"function": "a * a + mode"}
    with pytest.raises(InputError, match='cannot depend on "mode"'):
        verify(lambda theta: True, box, budget=5, design="simlfg", lyapunov=settings)
