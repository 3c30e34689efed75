"""The learner: a run drives it from a log, and users who own the loop drive it themselves."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal, Protocol, TypeAlias, get_args, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from oracle_adapters.core.errors import InputError
from verifier.assurance.calibration import Calibration, calibrate
from verifier.assurance.safe_map import SafeMap
from verifier.learning import DataSet, Model, default_initial, initial_design, make_method
from verifier.learning.batch import Batch
from verifier.settings.box import parse_box
from verifier.settings.plan import ClassicSection
from verifier.settings.schema import parse
from verifier.space import Floats, Labels, Space

Purpose: TypeAlias = Literal["design", "choice", "calibration"]

_AMPLE_BUDGET = 10**6


@runtime_checkable
class Strategy(Protocol):
    """Pass one as `strategy=` to `verify` or `Learner`. The map is then the default model's.

    The log names its class, and its `revision` if it has that attribute.

    Examples:
        >>> from verifier import verify
        >>> class NearestToTheBoundary:
        ...     def propose(self, learner, size, rng):
        ...         candidates = learner.sample(1000, rng)
        ...         return candidates[abs(learner.decision_function(candidates)).argsort()[:size]]
        >>> result = verify(lambda theta: theta["a"] < 0.3, {"a": (0, 1)}, budget=30, strategy=NearestToTheBoundary())
        >>> result.predict([0.2, 0.4]).tolist()
        [1, -1]
    """

    def propose(self, learner: "Learner", size: int, rng: np.random.Generator) -> ArrayLike:
        """Up to `size` points of the box, one a row, in users' units.

        Random points replace any that are missing or were asked before. Keep no state, and draw only from `rng`, so
        that a resumed run chooses as an unbroken one would.

        Args:
            learner: what is known so far. Read it, but do not `ask` or `tell`.
            size: how many points are wanted.
            rng: the random numbers of this round.
        """


class Learner:
    """Proposes points with `ask`, learns from `tell`, and predicts at any time.

    The seed and the sequence of `ask` and `tell` calls fix every point. Predicting changes nothing.

    Args:
        parameters: each parameter's range, as for `verify`.
        constraints: conditions that every point meets, as for `verify`.
        seed: fixes the random numbers.
        strategy: "auto", "classic", "passive", or a `Strategy` of your own.
        initial: how many points are spread over the box before any is chosen actively. Told points count towards it.
        classic: the settings of "classic" and "passive", as in the study's `[sampling.classic]`.

    Examples:
        >>> learner = Learner({"a": (-3, 3), "b": (-3, 3)}, seed=0)
        >>> while learner.labelled < 60:
        ...     points = learner.ask(10)
        ...     learner.tell(points, [a**2 + b**2 < 4 for a, b in points])
        >>> learner.predict([[0.5, 1.0], [2.5, 2.5]]).tolist()
        [1, -1]
    """

    def __init__(
        self,
        parameters: Mapping[str, Any] | Space,
        *,
        constraints: Sequence[str] = (),
        seed: int = 0,
        strategy: str | Strategy = "auto",
        initial: int | None = None,
        classic: Mapping[str, object] | None = None,
    ) -> None:
        self._strategy = strategy if isinstance(strategy, Strategy) else None
        name = "auto" if isinstance(strategy, Strategy) else strategy
        settings = None if classic is None else parse(ClassicSection, classic, "classic").settings()
        if classic is not None and name == "auto":
            raise InputError('classic settings need strategy="classic" or "passive": "auto" has none.')
        self._space = space = parameters if isinstance(parameters, Space) else parse_box(parameters, None, constraints)
        self._seed = _count("seed", seed)
        self._method = make_method(name, space, settings)
        self._initial = default_initial(space, _AMPLE_BUDGET) if initial is None else _count("initial", initial)
        self._data = DataSet(np.empty((0, space.dimension)), np.empty(0, dtype=np.int8), np.empty(0))
        self._warm_start: Model | None = None
        self._model: Model | None = None
        self._calibration: Calibration | None = None
        self._map: SafeMap | None = None

    @property
    def points(self) -> Floats:
        """Every point that was asked or told, one a row."""
        return self._data.theta.copy()

    @property
    def labels(self) -> Labels:
        """For each of `points`: +1, -1, or 0 where there is no label."""
        return self._data.labels.copy()

    @property
    def robustness(self) -> Floats:
        """For each of `points`; NaN where there is none."""
        return self._data.robustness.copy()

    @property
    def labelled(self) -> int:
        """How many points have a label."""
        return int(np.count_nonzero(self._data.labels))

    def ask(self, n: int) -> Floats:
        """`n` new points, one a row, or fewer when the box has run out. None is ever asked again."""
        n, known = _count("n", n), len(self._data)
        if known < self._initial:
            batch = Batch(self._space, self._data.theta, min(n, len(self._design) - known))
            batch.extend(self._design)
            self._append(batch.theta)
        if missing := n - (len(self._data) - known):
            self._warm_start = self._fitted()
            self._append(self._propose(missing, self._rng("choice")))
        return self._data.theta[known:].copy()

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """`n` random points of the box, as candidates for a `Strategy`."""
        return self._space.measure.draw(_count("n", n), rng)

    def tell(self, points: ArrayLike, labels: ArrayLike, robustness: ArrayLike | None = None) -> None:
        """Learn labels: True or +1 for safe, False or -1 for unsafe. A point told again takes its newest label.

        The points need not have been asked, and asked points can be told in any order, or never.
        """
        theta = self._space.as_points(points)
        if not (inside := self._space.contains(theta)).all():
            raise InputError(f"the point {theta[~inside][0].tolist()} is not in the box, so it cannot be told.")
        signs = np.array([_sign(label) for label in _one_each("labels", labels, len(theta))], dtype=np.int8)
        values = [None] * len(theta) if robustness is None else _one_each("robustness", robustness, len(theta))
        numbers = [_robustness(value) for value in values]

        batch = Batch(self._space, self._data.theta, len(theta))
        batch.extend(theta)
        self._append(batch.theta)
        row_of = {tuple(point): row for row, point in enumerate(self._data.theta.tolist())}
        for point, sign, number in zip(theta.tolist(), signs, numbers, strict=True):
            row = row_of[tuple(point)]
            self._data.labels[row], self._data.robustness[row] = sign, number
        self._model = self._calibration = self._map = None

    def decision_function(self, points: ArrayLike) -> Floats:
        """Positive means safe. It is -inf outside the box, and at or very near a point that was told unsafe."""
        theta = self._space.as_points(points)
        if self._map is None:
            unsafe, safe = (self._data.theta[self._data.labels == label] for label in (-1, 1))
            self._map = SafeMap(self._space, self._fitted(), 0.0, unsafe).carved(unsafe, safe)
        return np.where(self._map.rules_out(theta), -np.inf, self._map.score(theta))

    def predict(self, points: ArrayLike) -> Labels:
        """+1 for safe and -1 for unsafe."""
        return np.where(self.decision_function(points) > 0, 1, -1).astype(np.int8)

    def predict_proba(self, points: ArrayLike) -> Floats:
        """Two columns: the probability of unsafe, and of safe."""
        values = self.decision_function(points)
        if self._calibration is None:
            self._calibration = self._calibrate(self._fitted())
        safe = self._calibration.probability(values)
        return np.column_stack([1 - safe, safe])

    @cached_property
    def _design(self) -> Floats:
        return initial_design("sobol", self._space, self._initial, self._rng("design"))

    def _propose(self, size: int, rng: np.random.Generator) -> Floats:
        if self._strategy is None:
            return self._method.propose(self._fitted(), self._data, size, rng)
        theta = self._space.as_points(self._strategy.propose(self, size, rng))
        if not (inside := self._space.contains(theta)).all():
            name = type(self._strategy).__name__
            raise InputError(f"{name}.propose gave the point {theta[~inside][0].tolist()}, which is not in the box.")
        batch = Batch(self._space, self._data.theta, size)
        batch.extend(theta)
        return batch.completed(rng)

    def _calibrate(self, model: Model) -> Calibration:
        return calibrate(self._method, model, self._data, self._space, self._rng("calibration"))

    def _fitted(self) -> Model:
        # Only `ask` moves the starting point of a fit, so that looking at the map does not alter the run.
        if self._model is None:
            self._model = self._method.fit(self._data, self._warm_start)
        return self._model

    def _append(self, theta: Floats) -> None:
        self._data += DataSet(theta, np.zeros(len(theta), dtype=np.int8), np.full(len(theta), np.nan))

    def _rng(self, purpose: Purpose) -> np.random.Generator:
        key = (get_args(Purpose).index(purpose), *[len(self._data)] * (purpose == "choice"))
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))


def _count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{name} must be a whole number of at least 0, but is {value!r}.")
    return int(value)


def _one_each(name: str, values: ArrayLike, count: int) -> list[Any]:
    array = np.atleast_1d(np.asarray(values, dtype=object))
    if array.shape not in ((count,), (count, 1)):
        raise InputError(f"{name} must hold one value for each of the {count} points, but has shape {array.shape}.")
    return list(array.ravel())


def _sign(label: object) -> int:
    if isinstance(label, bool | np.bool_):
        return 1 if label else -1
    if isinstance(label, Real) and abs(float(label)) == 1:
        return int(float(label))
    raise InputError(f"a label must be True or +1 for safe, or False or -1 for unsafe, but one is {label!r}.")


def _robustness(value: object) -> float:
    if value is None:
        return np.nan
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"a robustness must be a number or None, but one is {value!r}.")
    return float(value)
