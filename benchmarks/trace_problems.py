"""Problems whose oracle returns a trace: two of the paper's, and three that played no part in the learner's design."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchmarks.compiled import CompiledModel
from benchmarks.problems import PROBLEMS, Problem
from oracle_adapters import Requirement
from verifier.settings.box import Box
from verifier.space import Floats

Simulate = Callable[[Mapping[str, float]], dict[str, Floats]]


@dataclass(frozen=True, eq=False)
class TraceProblem:
    """`counts` are the numbers of queries at which the error is measured."""

    name: str
    box: Box
    simulate: Simulate
    requirement: Requirement
    counts: tuple[int, ...]

    def margins(self, theta: Floats) -> Floats:
        """A column for each part of the requirement."""
        traces = (self.simulate(dict(zip(self.box, point, strict=True))) for point in theta.tolist())
        return np.array([self.requirement.part_margins(trace) for trace in traces])

    @cached_property
    def plain(self) -> Problem:
        """The same, with the robustness alone."""

        def robustness(theta: Floats) -> Floats:
            traces = (self.simulate(dict(zip(self.box, point, strict=True))) for point in theta.tolist())
            return np.array([self.requirement.evaluate(trace).robustness for trace in traces], dtype=float)

        return PROBLEMS.get(self.name) or Problem(self.name, "", self.box, self.counts[-1], robustness, slow=True)


def _of_the_paper(name: str, counts: tuple[int, ...]) -> TraceProblem:
    model = PROBLEMS[name].robustness
    assert isinstance(model, CompiledModel)
    return TraceProblem(name, PROBLEMS[name].box, model.simulate, model.requirement, counts)


def _trace(step: float, names: str, rows: list[tuple[float, ...]]) -> dict[str, Floats]:
    return {"time": step * np.arange(len(rows)), **dict(zip(names.split(), np.array(rows).T, strict=True))}


def _servo(theta: Mapping[str, float]) -> dict[str, Floats]:
    """The step response of three lags in a row, under a PID controller whose output is limited."""
    step, first, second, y, integral, rows = 0.04, 0.0, 0.0, 0.0, 0.0, []
    for _ in range(501):
        u = min(max(theta["kp"] * (1 - y) + theta["ki"] * integral - theta["kd"] * (second - y), -3), 3)
        rows.append((y, u))
        integral += step * (1 - y)
        first += step * (u - first) / 0.4
        second += step * (first - second) / 0.8
        y += step * (second - y)
    return _trace(step, "y u", rows)


def _suspension(theta: Mapping[str, float]) -> dict[str, Floats]:
    """A quarter of a car, which has a bump stop, drives over a hump 2 m long and 6 cm high."""
    step, body, wheel, body_speed, wheel_speed, rows = 0.004, 0.0, 0.0, 0.0, 0.0, []
    weight = 9.81 * (theta["mass"] + 40)
    for sample in range(501):
        road = 0.06 * math.sin(math.pi * min(theta["speed"] * step * sample / 2, 1)) ** 2
        travel = wheel - body
        strut = theta["spring"] * travel + theta["damper"] * (wheel_speed - body_speed) + 2e5 * max(travel - 0.04, 0)
        tyre = max(2e5 * (road - wheel), -weight)
        rows.append((strut / theta["mass"], travel, 1 + tyre / weight))
        body_speed += step * strut / theta["mass"]
        wheel_speed += step * (tyre - strut) / 40
        body, wheel = body + step * body_speed, wheel + step * wheel_speed
    return _trace(step, "acceleration travel grip", rows)


def _reactor(theta: Mapping[str, float]) -> dict[str, Floats]:
    """The start of a stirred tank with an exothermic reaction, which can run away. Time is in residence times."""
    step, left, heat, rows = 0.01, 1.0, theta["preheat"], []
    for _ in range(601):
        rows.append((1 - left, heat))
        reacted = left * -math.expm1(-step * theta["rate"] * math.exp(heat / (1 + heat / 20)))
        left += step * (1 - left) - reacted
        heat += theta["release"] * reacted - step * (heat + theta["cooling"] * (heat - theta["jacket"]))
    return _trace(step, "conversion heat", rows)


TRACE_PROBLEMS = (
    _of_the_paper("cl_mrac", (60, 250)),
    _of_the_paper("cl_mrac_saturated", (120, 500)),
    TraceProblem(
        "servo",
        {"kp": (0.3, 6), "ki": (0.1, 2.5), "kd": (0, 4)},
        _servo,
        Requirement(
            {
                "rise": "eventually[0, 3] y >= 0.9",
                "overshoot": "always y <= 1.25",
                "settling": "always[8, 20] abs(y - 1) <= 0.03",
            }
        ),
        (60, 200),
    ),
    TraceProblem(
        "suspension",
        {"spring": (1e4, 4e4), "damper": (500, 3500), "mass": (250, 450), "speed": (2, 12)},
        _suspension,
        Requirement(
            {
                "comfort": "always abs(acceleration) <= 7",
                "travel": "always abs(travel) <= 0.055",
                "grip": "always grip >= 0.3",
                "calm": "always[1.4, 2] abs(acceleration) <= 0.3",
            }
        ),
        (60, 200),
    ),
    TraceProblem(
        "reactor",
        {"rate": (0.1, 0.5), "release": (4, 12), "cooling": (1.5, 5), "jacket": (-0.5, 1), "preheat": (0, 1.5)},
        _reactor,
        Requirement(
            {
                "runaway": "always heat <= 6",
                "yield": "always[4, 6] conversion >= 0.4",
                "recovery": "always[0, 5] (heat > 3 implies eventually[0, 1] heat < 2.5)",
            }
        ),
        (60, 200),
    ),
)
