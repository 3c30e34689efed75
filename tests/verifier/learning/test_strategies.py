"""What every strategy promises the loop."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracle_adapters.core.errors import InputError
from verifier.learning import DataSet, Model, initial_design, make_method
from verifier.settings.box import parse_box

RANGES = [
    (0, 1),
    (-1e9, 1e9),
    (1, 1 + 1e-6),
    {"min": 1e-6, "max": 1e3, "scale": "log"},
    {"min": 0, "max": 1, "type": "int"},
    {"min": -3, "max": 4, "type": "int"},
    {"min": 1, "max": 1000, "type": "int", "scale": "log"},
]
SIZES = {
    "none": lambda rng, count: np.full(count, np.nan),
    "plain": lambda rng, count: rng.random(count),
    "wild": lambda rng, count: 10 ** rng.uniform(-300, 300, count),
    "special": lambda rng, count: rng.choice([0, 1, -1, np.inf, np.nan, 1e308, 5e-324], count),
    "mostly plain": lambda rng, count: np.where(rng.random(count) < 0.2, np.inf, rng.normal(1, 1, count)),
}


@st.composite
def situations(draw):
    """A box, and data as untidy as a real run's: gaps, repeats, noise, one class, or none at all."""
    ranges = draw(st.lists(st.sampled_from(RANGES), min_size=1, max_size=5))
    space = parse_box({f"p{column}": given for column, given in enumerate(ranges)})
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    count = draw(st.sampled_from([0, 1, 2, 5, 20, 40, 60]))
    unit = rng.random((count, space.dimension)) * draw(st.sampled_from([1, 1, 1, 1e-9]))
    labels = np.where(unit.mean(axis=1) < draw(st.sampled_from([0.5, 0.5, 0.3, 2])), 1, -1)
    labels *= rng.choice(draw(st.sampled_from([[1], [1, 1, 1, -1], [1, 1, 0], [1, -1, 0]])), count)
    robustness = np.where(labels < 0, -1, 1) * SIZES[draw(st.sampled_from(list(SIZES)))](rng, count)
    return space, DataSet(space.from_unit(unit), labels.astype(np.int8), robustness)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["auto", "classic", "passive"])
@settings(max_examples=40)
@given(situation=situations(), size=st.sampled_from([1, 3, 10, 40]))
def test_a_batch_is_full_new_and_inside_the_box(name, situation, size):
    space, data = situation
    strategy = make_method(name, space)
    model = strategy.fit(data, strategy.fit(data.take(slice(len(data) // 2)), None))
    theta = strategy.propose(model, data, size, np.random.default_rng(0))
    asked, proposed = set(map(tuple, data.theta)), set(map(tuple, theta))
    assert len(theta) == len(proposed) == min(size, space.size - len(asked))
    assert not asked & proposed
    assert space.contains(theta).all()
    assert np.isfinite(model.decision(space.to_unit(theta))).all()


@pytest.mark.parametrize("name", ["auto", "classic"])
@settings(max_examples=12)
@given(situation=situations())
def test_a_stored_model_carries_on_bit_for_bit(name, situation):
    space, data = situation
    first = make_method(name, space).fit(data.take(slice(-3)), None)
    outcomes = []
    for previous in (first, Model.from_arrays(first.to_arrays())):
        strategy = make_method(name, space)
        model = strategy.fit(data, previous)
        model = model if previous is first else Model.from_arrays(model.to_arrays())
        theta = strategy.propose(model, data, 5, np.random.default_rng(1))
        outcomes.append([theta.tobytes(), *(array.tobytes() for array in model.to_arrays().values())])
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("name", ["auto", "classic", "passive"])
@pytest.mark.parametrize(("label", "safe"), [(1, True), (-1, False), (0, False)])
def test_one_class_is_predicted_everywhere_and_no_label_is_unsafe(name, label, safe):
    space, rng = parse_box({"a": (0, 1), "b": (0, 1)}), np.random.default_rng(0)
    data = DataSet(initial_design("sobol", space, 8, rng), np.full(8, label, np.int8), np.full(8, np.nan))
    decisions = make_method(name, space).fit(data, None).decision(rng.random((200, 2)))
    assert ((decisions > 0) == safe).all()


def test_an_unknown_strategy_suggests_the_nearest():
    with pytest.raises(InputError, match='Did you mean "classic"'):
        make_method("clasic", parse_box({"a": (0, 1)}))
