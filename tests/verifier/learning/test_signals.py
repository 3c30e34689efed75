"""The search for a violation, where the parameters are the control points of inputs."""

import numpy as np
import pytest

from oracle_adapters.core.parameter import Parameter
from verifier.learning import DataSet, make_method
from verifier.learning.designs import initial_for_search, search_design
from verifier.learning.signals import Waveforms
from verifier.space import Space

PEDAL = [Parameter(f"pedal_{at}", 0, 100, input="pedal") for at in range(30)]
OTHERS = [Parameter("mass", 1, 9, scale="log"), Parameter.of_choices("road", ["dry", "wet", "icy"])]


def search(space, robustness, budget, seed, told=True):
    rng, method, model = np.random.default_rng(seed), make_method("auto", space), None
    theta = search_design("sobol", space, initial_for_search(space, budget), rng)
    while (values := robustness(theta)).min() >= 0 and len(theta) < budget:
        data = DataSet(theta, np.ones(len(theta), dtype=np.int8), values if told else values * np.nan)
        theta = np.vstack([theta, method.propose(model := method.fit(data, model), data, 10, rng)])
    assert len(np.unique(theta, axis=0)) == len(theta) and space.contains(theta).all()
    return theta, values.min() < 0


@pytest.mark.parametrize("told", [True, False], ids=["robustness", "labels"])
def test_a_long_stretch_at_an_extreme_is_found(told):
    assert search(Space(PEDAL), lambda theta: 97 - theta[:, 10:20].mean(axis=1), 150, 0, told)[1]


def test_a_shape_that_no_random_signal_has_is_evolved():
    def robustness(theta):
        return np.abs(theta.reshape(-1, 3, 10).mean(axis=2) - [80, 15, 60]).mean(axis=1) - 3

    assert sum(search(Space(PEDAL), robustness, 100, seed)[1] for seed in range(3)) >= 2


def test_other_parameters_and_constraints_are_searched_beside_the_signal():
    def robustness(theta):
        return (
            3.6
            - theta[:, :8].mean(axis=1) / 100
            + theta[:, 8:16].mean(axis=1) / 100
            - theta[:, 16] / 4.5
            - (theta[:, 17] == 1)
        )

    assert search(Space(PEDAL[:16] + OTHERS, constraints=["mass + pedal_15 / 10 <= 10"]), robustness, 150, 0)[1]


def test_a_change_keeps_to_neighbours_in_one_input():
    brake = [Parameter(f"brake_{at}", 0, 1, input="brake") for at in range(30)]
    signals = Waveforms(Space([each for pair in zip(PEDAL, brake, strict=True) for each in pair]))
    moved = signals.changed(np.full((500, 60), 0.5), np.random.default_rng(0)) != 0.5
    assert moved.any(axis=1).all()
    assert np.mean(moved[:, :-2] & moved[:, 2:]) > 3 * np.mean(moved[:, :-1] & moved[:, 1:])
