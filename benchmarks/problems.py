"""Problems whose safe set is known.

    problem = PROBLEMS["islands"]
    labels, robustness = problem.evaluate(theta)   # rows of theta, in users' units
    theta, labels = problem.truth                  # 32,768 Sobol points
    verify(problem.outcome, problem.box, budget=problem.budget)

The three problems of the paper need a C compiler, and half a minute each for their truth, which is then cached.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from benchmarks.compiled import CompiledModel
from oracle_adapters import Outcome
from verifier.learning.designs import sobol
from verifier.settings.box import Box, parse_box
from verifier.space import Floats, Labels, Space

CACHE = Path(__file__).parent / ".cache"
TRUTH_POINTS = 2**15


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    description: str
    box: Box
    budget: int
    robustness: Callable[[Floats], Floats]
    """From rows of theta. Safe is 0 or more."""
    flip_rate: float = 0.0
    """The share of labels that a benchmark flips at random. `evaluate` and `truth` flip none."""
    slow: bool = False
    """Its truth is worth keeping on disk."""

    @cached_property
    def space(self) -> Space:
        return parse_box(self.box)

    def evaluate(self, theta: Floats) -> tuple[Labels, Floats]:
        robustness = self.robustness(theta)
        return np.where(robustness >= 0, 1, -1).astype(np.int8), robustness

    def outcome(self, theta: Mapping[str, float]) -> Outcome:
        """The oracle, as `verify` takes it."""
        return Outcome(robustness=float(self.robustness(np.array([[theta[name] for name in self.box]], float))[0]))

    @cached_property
    def truth(self) -> tuple[Floats, Labels]:
        theta = self.space.from_unit(sobol(TRUTH_POINTS, self.space.dimension, np.random.default_rng(2024)))
        if not (self.slow or isinstance(self.robustness, CompiledModel)):
            return theta, self.evaluate(theta)[0]
        # The first answers are part of the name, so a changed model does not meet a stale file.
        key = hashlib.sha256(theta.tobytes() + self.robustness(theta[:32]).round(6).tobytes()).hexdigest()[:12]
        path = CACHE / f"truth-{self.name}-{key}.npy"
        if not path.exists():
            CACHE.mkdir(exist_ok=True)
            np.save(path, self.evaluate(theta)[0])
        return theta, np.load(path)


def cube(dimension: int) -> Box:
    return {f"x{column + 1}": (0, 1) for column in range(dimension)}


def _outside_balls(theta: Floats, centres: list[tuple[float, ...]], radii: list[float]) -> Floats:
    return (np.linalg.norm(theta[:, None] - np.array(centres), axis=2) - radii).min(axis=1)


def _four_branch(theta: Floats) -> Floats:
    a, b = theta.T
    return np.minimum(3 + 0.1 * (a - b) ** 2 - np.abs(a + b) / np.sqrt(2), 6 / np.sqrt(2) - np.abs(a - b))


def _islands(theta: Floats) -> Floats:
    return _outside_balls(theta, [(0.2, 0.25), (0.75, 0.7), (0.3, 0.8), (0.8, 0.2)], [0.16, 0.12, 0.07, 0.06])


def _oscillator(theta: Floats) -> Floats:
    m, c1, c2, r, f, t = theta.T
    w = np.sqrt((c1 + c2) / m)
    return 3 * r - np.abs(2 * f / (m * w**2) * np.sin(w * t / 2))


def _thin_band(theta: Floats) -> Floats:
    a, b = theta.T
    return 0.03 - np.abs(b - 0.2 - 0.55 * a - 0.1 * np.sin(6 * a))


def _ring(theta: Floats) -> Floats:
    return 0.04 - np.abs(np.linalg.norm(theta - 0.5, axis=1) - 0.3)


def _small_set(theta: Floats) -> Floats:
    return -_outside_balls(theta, [(0.68, 0.31, 0.57)], [0.1684])


def _pieces(theta: Floats) -> Floats:
    return -_outside_balls(theta, [(0.25, 0.7), (0.7, 0.3), (0.82, 0.83), (0.12, 0.15)], [0.18, 0.14, 0.09, 0.08])


def _twelve_inputs(theta: Floats) -> Floats:
    a, b, c = theta[:, [1, 6, 10]].T
    return 0.35 + 0.25 * np.sin(4 * a) - b * c - 0.8 * (b - 0.5) ** 2


def _one_input(theta: Floats) -> Floats:
    return np.sin(14 * theta[:, 0] ** 1.5) + 0.55


def _integers(theta: Floats) -> Floats:
    teeth, stages, load = theta.T
    return np.minimum(teeth * np.sqrt(stages) / 40 - load, 1 - teeth * stages / 220)


def _blob(theta: Floats) -> Floats:
    a, b = theta.T - 0.5
    return 0.33 + 0.07 * np.cos(3 * np.arctan2(b, a)) - np.hypot(a, b)


def _decades(theta: Floats) -> Floats:
    gain, delay, lag = theta.T
    crossover = np.sqrt(np.maximum(gain**2 - 1, 0)) / lag
    return np.pi - np.arctan(crossover * lag) - crossover * delay - 0.8


def _rotated(theta: Floats) -> Floats:
    rotation = np.linalg.qr(np.sin(np.arange(1, 26) ** 2).reshape(5, 5))[0]
    return 1 - np.linalg.norm((theta - 0.47) @ rotation / [0.22, 0.4, 0.8, 1.5, 3], axis=1)


def _twenty_inputs(theta: Floats) -> Floats:
    weights = 0.85 ** np.arange(20) * (-1) ** np.arange(20)
    return 0.45 - (theta - 0.5) @ weights - 2 * (theta[:, 3] - 0.5) ** 2


def _weights(count: int, power: float) -> Floats:
    return np.cos(7 * np.arange(count)) / (1 + np.arange(count)) ** power


def _stack(theta: Floats) -> Floats:
    length = (theta - 0.5) @ _weights(40, 0.2)
    return 0.7 - length - 0.3 * length**2


def _two_ridges(theta: Floats) -> Floats:
    return 0.6 - (theta - 0.5) @ _weights(20, 0.3) - 0.5 * np.sin(3 * (theta - 0.5) @ _weights(20, 0.3)[::-1])


def _wing(theta: Floats) -> Floats:
    low = np.array([150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025])
    high = np.array([200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08])
    area, fuel, aspect, sweep, pressure, taper, thick, load, gross, paint = (low + theta * (high - low)).T
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * pressure**0.006 * taper**0.04 * (100 * thick / cosine) ** -0.3
    return 310 - 0.036 * area**0.758 * fuel**0.0035 * shape * (load * gross) ** 0.49 - area * paint


def _crashing(theta: Floats) -> Floats:
    a, b, c, d, e, f = theta.T
    return np.where(c * d < 0.03, -np.inf, 1.6 - a**2 - np.sin(3 * b) * c - e * f)


def _beam(theta: Floats) -> Floats:
    widths, heights = np.split(0.85 + 0.3 * theta, 2, axis=1)
    return 1.13 - (1 / (widths * heights**3)) @ np.diff(np.linspace(0, 1, 13) ** 3)


def _rc_line(theta: Floats) -> Floats:
    resistances, capacitances = np.split(0.6 + 0.8 * theta, 2, axis=1)
    return 128 - (resistances.cumsum(axis=1) * capacitances).sum(axis=1)


def _shaft(theta: Floats) -> Floats:
    inertias, springs = np.split(0.7 + 0.6 * theta, 2, axis=1)
    twist = (np.eye(9) - np.eye(9, k=-1)) / np.sqrt(inertias[:, None])
    return np.sqrt(np.linalg.eigvalsh(twist.mT @ (springs[..., None] * twist))[:, 1]) - 0.47


def _arm(theta: Floats) -> Floats:
    lengths, angles = np.split(theta - 0.5, 2, axis=1)
    nominal = 0.4 * np.arange(1, 9)
    tip = ((1 + 0.1 * lengths) * np.exp(1j * (nominal + 0.06 * angles.cumsum(axis=1)))).sum(axis=1)
    return 0.22 - np.abs(tip - np.exp(1j * nominal).sum())


def _lc_filter(theta: Floats) -> Floats:
    values = 2 * np.sin((2 * np.arange(13) + 1) * np.pi / 26) * (0.9 + 0.2 * theta)
    voltage, current = np.ones((2, len(theta)), dtype=complex)
    for stage, value in enumerate(0.93j * values.T):
        voltage, current = (voltage + value * current, current) if stage % 2 else (voltage, current + value * voltage)
    return 2 / np.abs(voltage + current) - 0.88


_SATURATED_BOX = {"theta1": (-5, 5), "theta2": (-5, 5), "x1_0": (-1, 1), "u_max": (3, 8)}
_SATURATED_REQUIREMENT = (
    "eventually[2, 3] x1 >= 0.7 and eventually[2, 3] x1 <= 1.3"
    " and eventually[12, 13] x1 >= 1.1 and eventually[12, 13] x1 <= 1.7"
    " and always[22.4, 22.6] (x1 >= -1.6 and x1 <= -1.2)"
)
_OSCILLATOR_BOX = {
    "m": (0.85, 1.15),
    "c1": (0.7, 1.3),
    "c2": (0.07, 0.13),
    "r": (0.35, 0.65),
    "f": (0.4, 1.6),
    "t": (0.4, 1.6),
}
_INTEGER_BOX = {
    "teeth": {"min": 10, "max": 60, "type": "int"},
    "stages": {"min": 1, "max": 8, "type": "int"},
    "load": (0.2, 2),
}
_DECADES_BOX = {
    "gain": {"min": 0.5, "max": 200, "scale": "log"},
    "delay": {"min": 1e-3, "max": 1, "scale": "log"},
    "lag": (0.2, 5),
}

STANDARD = (
    Problem(
        "van_der_pol",
        "a region of attraction",
        {"x1_0": (-3, 3), "x2_0": (-3, 3)},
        250,
        CompiledModel("van_der_pol", ("x1_0", "x2_0"), "r", "(r <= 10) until[0, 40] (r < 0.1)", 40),
    ),
    Problem(
        "cl_mrac",
        "adaptive control",
        {"theta1": (-8, 8), "theta2": (-10, 10)},
        250,
        CompiledModel("cl_mrac", ("theta1", "theta2"), "e1", "always[0, 40] abs(e1) <= 1", 40),
    ),
    Problem(
        "cl_mrac_saturated",
        "adaptive control with saturation",
        _SATURATED_BOX,
        500,
        CompiledModel("cl_mrac_saturated", tuple(_SATURATED_BOX), "x1", _SATURATED_REQUIREMENT, 22.6),
    ),
    Problem("four_branch", "four limits that meet in corners", {"a": (-6, 6), "b": (-6, 6)}, 150, _four_branch),
    Problem("islands", "four unsafe discs", cube(2), 250, _islands),
    Problem("oscillator", "a spring under a pulse", _OSCILLATOR_BOX, 300, _oscillator),
)
AWKWARD = (
    Problem("thin_band", "a winding safe band, 6% of the box", cube(2), 250, _thin_band),
    Problem("ring", "a thin safe ring, 15% of the box", cube(2), 250, _ring),
    Problem("small_set", "a safe ball, 2% of the box", cube(3), 250, _small_set),
    Problem("pieces", "four safe discs", cube(2), 250, _pieces),
    Problem("twelve_inputs", "12 inputs, of which 3 matter", cube(12), 300, _twelve_inputs),
    Problem("one_input", "three safe intervals", cube(1), 60, _one_input),
    Problem("integers", "two integer inputs and a real one", _INTEGER_BOX, 200, _integers),
    Problem("flipped", "5% of labels flipped at random", cube(2), 250, _blob, flip_rate=0.05),
    Problem("often_flipped", "20% of labels flipped at random", cube(2), 250, _blob, flip_rate=0.2),
    Problem("flipped_islands", "four unsafe discs, and 5% of labels flipped", cube(2), 250, _islands, flip_rate=0.05),
    Problem("decades", "a phase margin over log-scaled inputs", _DECADES_BOX, 150, _decades),
    Problem("rotated", "a slanted ellipsoid", cube(5), 300, _rotated),
    Problem("crashing", "a smooth margin, and a part of the box where the model crashes", cube(6), 150, _crashing),
    Problem("twenty_inputs", "20 inputs that all matter", cube(20), 300, _twenty_inputs),
)
WIDE = (
    Problem("stack", "a tolerance stack of 40 parts, with a little curvature", cube(40), 100, _stack),
    Problem("two_ridges", "a margin that hangs on two oblique directions", cube(20), 150, _two_ridges),
    Problem("wing", "the weight of a wing", cube(10), 60, _wing),
    Problem("beam", "the deflection of a cantilever of 12 segments", cube(24), 100, _beam),
    Problem("rc_line", "the delay of a line of 15 resistors and capacitors", cube(30), 100, _rc_line),
    Problem("shaft", "the second resonance of a shaft with 9 discs", cube(18), 100, _shaft),
    Problem("arm", "how far an arm of 8 links misses its target", cube(16), 100, _arm),
    Problem("lc_filter", "the gain of a ladder filter at the edge of its band", cube(13), 100, _lc_filter),
)
PROBLEMS = {problem.name: problem for problem in STANDARD + AWKWARD + WIDE}
