"""The default model as a scikit-learn estimator."""

import math
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from oracle_adapters.core.parameter import Parameter
from verifier.assurance.calibration import Calibration, calibrate
from verifier.learning import DataSet, Model, make_method
from verifier.space import Floats, Space

_SURELY_UNSAFE = -1e6
"""Stands in for a decision value of -inf, which scikit-learn's scorers refuse."""


class SafeSetClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A Gaussian-process classifier for nearly noise-free labels, started from an SVM. It has nothing to tune.

    Of the two classes, the greater is the safe one: +1, True or 1. A training point that was unsafe is never
    predicted safe.

    Parameters
    ----------
    bounds : array of shape (n_features, 2), optional
        The least and greatest value of each column. A point outside is unsafe. Without it, the box is that of the
        training points, and the model extrapolates beyond it.
    false_safe_cost : float
        The cost of calling an unsafe point safe, relative to the opposite error. It moves `predict` and
        `decision_function`, and leaves `predict_proba` alone.
    random_state : int, RandomState or None
        Seeds the calibration of the probabilities.

    Attributes
    ----------
    classes_ : array of shape (2,)
        The unsafe class, then the safe one.

    Examples
    --------
    >>> points = np.random.default_rng(0).uniform(-3, 3, (80, 2))
    >>> labels = np.where(np.hypot(*points.T) < 2, 1, -1)
    >>> classifier = SafeSetClassifier(bounds=[(-3, 3), (-3, 3)]).fit(points, labels)
    >>> classifier.predict([[0.5, 0.0], [2.5, 2.5]]).tolist()
    [1, -1]
    """

    def __init__(
        self,
        bounds: ArrayLike | None = None,
        *,
        false_safe_cost: float = 1.0,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.bounds = bounds
        self.false_safe_cost = false_safe_cost
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, robustness: ArrayLike | None = None) -> Self:
        """Learn the class `y` of each row of `X`. `robustness` is optional: 0 or more is safe, and NaN unknown."""
        theta, classes = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(classes)
        self.classes_, safe = np.unique(classes, return_inverse=True)
        if len(self.classes_) != 2:
            found = "1 class" if len(self.classes_) == 1 else f"{len(self.classes_)} classes"
            raise ValueError(f"Only binary classification is supported: y needs unsafe and safe, but has {found}.")
        if not isinstance(self.false_safe_cost, Real) or not 0 < float(self.false_safe_cost) < math.inf:
            raise ValueError(f"false_safe_cost must be a positive number, but is {self.false_safe_cost!r}.")
        values = np.full(len(theta), np.nan) if robustness is None else np.asarray(robustness, dtype=float)
        if values.shape != (len(theta),):
            raise ValueError(f"robustness needs one value for each of {len(theta)} rows, but has shape {values.shape}.")

        space = self._box(theta)
        self._space: Space = space
        method, data = make_method("auto", space), DataSet(theta, (2 * safe - 1).astype(np.int8), values)
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        self._model: Model = method.fit(data, None)
        self._calibration: Calibration = calibrate(method, self._model, data, space, rng)
        self._threshold: float = self._calibration.threshold(self.false_safe_cost)
        self._unsafe: set[tuple[float, ...]] = set(map(tuple, theta[safe == 0].tolist()))
        return self

    def decision_function(self, X: ArrayLike) -> Floats:
        """Positive means safe, at the given cost."""
        return np.maximum(self._decisions(X) - self._threshold, _SURELY_UNSAFE)

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The class of each row."""
        safe = self.decision_function(X) > 0
        return np.asarray(self.classes_[safe.astype(int)])

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Two columns: the probability of unsafe, and of safe."""
        decisions = self._decisions(X)
        safe = self._calibration.probability(decisions)
        return np.column_stack([1 - safe, safe])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _decisions(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        theta = validate_data(self, X, dtype=np.float64, reset=False)
        unsafe = np.array([point in self._unsafe for point in map(tuple, theta.tolist())])
        if self.bounds is not None:
            unsafe |= ~self._space.contains(theta)
        return np.where(unsafe, -np.inf, self._model.decision(self._space.to_unit(theta)))

    def _box(self, theta: Floats) -> Space:
        low, high = theta.min(axis=0), theta.max(axis=0)
        if self.bounds is None:
            bounds = np.column_stack([low, np.where(high > low, high, low + np.abs(low) + 1)])
        else:
            bounds = np.asarray(self.bounds, dtype=float)
            if bounds.shape != (len(low), 2) or not np.isfinite(bounds).all() or (np.diff(bounds) <= 0).any():
                raise ValueError(f"bounds needs a (min, max) for each of {len(low)} columns, but is {self.bounds!r}.")
            if (outside := (low < bounds[:, 0]) | (high > bounds[:, 1])).any():
                raise ValueError(f"column {np.argmax(outside)} of X has values outside its bounds.")
        return Space([Parameter(f"x{column}", *ends) for column, ends in enumerate(bounds.tolist())])
