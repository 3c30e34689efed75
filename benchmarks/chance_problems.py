"""Problems with chance. Each gives its margins for arrays of designs and of standard normal numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from oracle_adapters import Outcome
from verifier import Result, verify
from verifier.learning.designs import sobol
from verifier.settings.box import parse_box
from verifier.space import Floats


@dataclass(frozen=True, eq=False)
class ChanceProblem:
    box: dict[str, tuple[float, float]]
    level: float
    budget: int
    margins: Callable[..., list[Floats]]
    """Of the design's values, and then of `normals` standard normal numbers."""
    normals: int
    uncertain: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The mean and sd of those that are uncertain parameters. The others are drawn from a seed."""
    labels_alone: bool = False
    cost: str = ""
    best: float = 0.0

    def probability(self, theta: Floats, samples: int = 2**15) -> Floats:
        normal = ndtri(sobol(samples, self.normals, np.random.default_rng(1)).clip(1e-12, 1 - 1e-12)).T
        return np.array([np.mean(np.min(self.margins(*point, *normal), axis=0) < 0) for point in theta])

    @cached_property
    def truth(self) -> tuple[Floats, Floats]:
        theta = parse_box(self.box).from_unit(sobol(2048, len(self.box), np.random.default_rng(2)))
        return theta, self.probability(theta)

    def outcome(self, theta: dict[str, Any]) -> Outcome:
        given = [(theta[name] - mean) / sd for name, (mean, sd) in self.uncertain.items()]
        drawn = np.random.default_rng(theta.get("seed")).standard_normal(self.normals - len(given))
        margins = [float(each) for each in self.margins(*(theta[name] for name in self.box), *given, *drawn)]
        if self.labels_alone:
            return Outcome(min(margins) >= 0)
        return Outcome(
            robustness=min(margins), requirements={str(at): Outcome(robustness=each) for at, each in enumerate(margins)}
        )

    def run(self, seed: int, **keywords: Any) -> Result:
        uncertain: dict[str, Any] = {
            name: {"distribution": "normal", "mean": m, "sd": sd} for name, (m, sd) in self.uncertain.items()
        }
        uncertain |= {"seed": "seed"} if len(uncertain) < self.normals else {}
        keywords = {"budget": self.budget, "uncertain": uncertain, "failure_probability": self.level} | keywords
        return verify(self.outcome, self.box, seed=seed, **keywords)


def _braking(gap: float, v: float, grip: float, *n: Floats) -> list[Floats]:
    return [gap + 0.5 * n[0] - 0.3 * v * np.exp(0.4 * n[1]) - v**2 / (19.62 * grip * (1 + 0.05 * n[2]))]


def _blurred(a: float, b: float, n: Floats) -> list[Floats]:
    return [min(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 6 / 2**0.5 - abs(a - b)) + (0.15 + 0.06 * abs(a)) * n]


def _dropout(a: float, b: float, n: Floats, lost: Floats) -> list[Floats]:
    return [1.2 - a**2 - 0.5 * np.sin(3 * b) - b + 0.05 * n - (0.3 + 0.4 * a) * (ndtr(lost) < 0.04)]


def _three_limits(x: float, y: float, *n: Floats) -> list[Floats]:
    a, b = x + 0.3 * n[0], y + 0.3 * n[1]
    return [a**2 * b / 20 - 1, (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1, 80 / (a**2 + 8 * b + 5) - 1]


def _cantilever(w: float, t: float, *n: Floats) -> list[Floats]:
    x, y, strength, modulus = 500 + 100 * n[0], 1000 + 100 * n[1], 4e4 + 2e3 * n[2], 2.9e7 + 1.45e6 * n[3]
    stress = 600 * y / (w * t**2) + 600 * x / (w**2 * t)
    return [strength - stress, 2.2535 - 4e6 / (modulus * w * t) * np.hypot(y / t**2, x / w**2)]


def _resonances(ratio: float, damping: float, n: Floats) -> list[Floats]:
    """A mount that is driven at three harmonics of an uncertain speed: sharp peaks along it."""
    speeds = (harmonic * (1 + 0.12 * n) / ratio for harmonic in (0.6, 1.0, 1.5))
    return [
        4.5
        - sum(weight / np.hypot(1 - r**2, 2 * damping * r) for weight, r in zip((0.6, 0.8, 0.5), speeds, strict=True))
    ]


def _jittery_loop(gain: float, lead: float, *n: Floats) -> list[Floats]:
    """An uncertain plant and a random disturbance together, under two requirements in different units."""
    loop = gain * np.exp(0.15 * n[0])
    return [1000 * (0.5 + lead - 0.25 * loop - 0.05 * np.abs(n[1])), 1.1 - (1 + lead**2) / (0.5 + loop) + 0.04 * n[1]]


def _skewed(gain: float, lag: float, n: Floats) -> list[Floats]:
    """Exponential noise, whose size varies 40-fold over the box."""
    return [1 - 1 / gain - lag / 2 + 0.02 * gain / np.sqrt(lag) * log_ndtr(n)]


def _landing(sink: float, mass: float, gust: float, *n: Floats) -> list[Floats]:
    """The worst of three loads, each with a long tail."""
    size = 0.2 + 0.22 * sink**2 + 0.06 * mass + 0.1 * gust
    return [
        1.5 - size * np.max([share * np.exp(0.6 * each) for share, each in zip((1, 0.8, 1.1), n, strict=True)], axis=0)
    ]


def _fatigue(stress: float, radius: float, n: Floats) -> list[Floats]:
    """A life by Basquin's law, with Weibull scatter, in millions of cycles beyond the one that is asked."""
    return [(400 / (stress * (1 + radius**-0.5))) ** 4 * (-log_ndtr(n)) ** 0.4 - 1]


def _gusts(area: float, height: float, damping: float, n: Floats) -> list[Floats]:
    """A mast under a steady load and a Gumbel gust."""
    return [9 - area * height**0.4 - 0.1 * height / np.sqrt(damping) * (2 - np.log(-log_ndtr(n))) / 4]


def _slips(push: float, load: float, n: Floats, slip: Floats) -> list[Floats]:
    """A gripper drops its part in 1% to 13% of runs, more often the harder it is pushed."""
    return [1.2 - load + 0.08 * n - 0.9 * (ndtr(slip) < 0.01 + 0.12 * push**2)]


def _patch(a: float, b: float, n: Floats, fall: Floats) -> list[Floats]:
    """Deep falls in one patch, far inside the safe side."""
    rate = 0.4 * np.exp(-((a - 0.2) ** 2 + (b - 0.7) ** 2) / 0.03)
    return [2.5 * (1 - a) + 0.15 * n - 6 * (ndtr(fall) < rate)]


def _queue(load: float, service: float, delay: float, wait: Floats, own: Floats) -> list[Floats]:
    """The time through an M/M/1 queue, in which some jobs do not wait at all."""
    waiting = np.maximum(0, np.log(load) - log_ndtr(wait)) * service / (1 - load)
    return [14 - delay + service * log_ndtr(own) - waiting]


_NORMAL = (0.0, 1.0)
PROBLEMS = {
    "braking": ChanceProblem({"gap": (10, 80), "v": (10, 30), "grip": (0.5, 1)}, 0.01, 500, _braking, 3),
    "blurred": ChanceProblem({"a": (-6, 6), "b": (-6, 6)}, 0.05, 500, _blurred, 1),
    "dropout": ChanceProblem({"a": (0, 1.2), "b": (-1, 1)}, 0.01, 1000, _dropout, 2),
    "panel": ChanceProblem(
        {"a": (-1.5, 1.5), "b": (-1.5, 1.5)},
        0.1,
        500,
        lambda a, b, n: [1 - np.hypot(a, 1.4 * b - 0.3 * a) + 0.15 * n],
        1,
        labels_alone=True,
    ),
    "three_limits": ChanceProblem(
        {"x": (2, 7), "y": (1, 6)}, 0.01, 60, _three_limits, 2, {"a": _NORMAL, "b": _NORMAL}, cost="x + y", best=6.473
    ),
    "cantilever": ChanceProblem(
        {"w": (1.5, 4), "t": (2.5, 5)},
        0.01,
        60,
        _cantilever,
        4,
        {"X": (500, 100), "Y": (1000, 100), "R": (4e4, 2e3), "E": (2.9e7, 1.45e6)},
        cost="w * t",
        best=9.174,
    ),
    "resonances": ChanceProblem(
        {"ratio": (0.4, 2.4), "damping": (0.03, 0.2)}, 0.01, 200, _resonances, 1, {"speed": (1, 0.12)}
    ),
    "jittery_loop": ChanceProblem(
        {"gain": (0.2, 5), "lead": (0, 1.2)}, 0.02, 300, _jittery_loop, 2, {"plant": _NORMAL}
    ),
    "skewed": ChanceProblem({"gain": (1, 10), "lag": (0.1, 1.5)}, 0.02, 500, _skewed, 1),
    "landing": ChanceProblem(dict.fromkeys(("sink", "mass", "gust"), (0, 1)), 0.05, 500, _landing, 3),
    "fatigue": ChanceProblem(
        {"stress": (80, 250), "radius": (0.5, 6)},
        0.02,
        300,
        _fatigue,
        1,
        cost="radius / 8 + 200 / stress",
        best=1.51076,
    ),
    "gusts": ChanceProblem(
        {"area": (0.5, 3), "height": (2, 12), "damping": (0.02, 0.2)},
        0.02,
        500,
        _gusts,
        1,
        cost="1 / area + 8 / height + 5 * damping",
        best=1.84215,
    ),
    "slips": ChanceProblem({"push": (0, 1), "load": (0, 1)}, 0.05, 600, _slips, 2),
    "patch": ChanceProblem({"a": (0, 1), "b": (0, 1)}, 0.05, 400, _patch, 2),
    "queue": ChanceProblem({"load": (0.3, 0.9), "service": (0.5, 2), "delay": (0, 4)}, 0.05, 500, _queue, 2),
    "three_limits, labels": ChanceProblem(
        {"x": (2, 7), "y": (1, 6)}, 0.01, 300, _three_limits, 2, {"a": _NORMAL, "b": _NORMAL}, labels_alone=True
    ),
}
