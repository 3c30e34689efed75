"""Kernel support vector machines without a bias term. A solver returns each point's signed weight."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from verifier.learning.kernel import Kernel
from verifier.space import Floats

_PASSES = 4


def hinge_weights(gram: Floats, signs: Floats, cost: float) -> Floats:
    """The soft-margin SVM, each weight at most `cost` in size."""
    from sklearn.svm import SVC

    # libsvm always fits a bias. With every point mirrored through the origin, label and all, the best bias is zero.
    machine = SVC(C=cost / 2, kernel="precomputed", tol=1e-4)
    machine.fit(np.block([[gram, -gram], [-gram, gram]]), np.concatenate([signs, -signs]))
    weights = np.zeros(2 * len(signs))
    weights[machine.support_] = machine.dual_coef_[0]
    return weights[: len(signs)] - weights[len(signs) :]


def train(
    solve: Callable[[Floats, Floats], Floats], kernel: Kernel, unit: Floats, signs: Floats, limit: int
) -> tuple[NDArray[np.intp], Floats]:
    """Solve on at most `limit` points at a time. Returns the rows last solved on, and their weights.

    Each pass swaps points that carry no weight for the points left out that have the least margin.
    """
    rows = np.unique(np.linspace(0, len(unit) - 1, min(limit, len(unit))).astype(np.intp))
    weights = solve(kernel(unit[rows], unit[rows]), signs[rows])
    for _ in range(_PASSES if len(unit) > limit else 0):
        support = weights != 0
        margins = signs * kernel.expand(unit, unit[rows[support]], weights[support])
        margins[rows[support]] = -np.inf
        chosen = np.sort(np.argsort(margins, kind="stable")[:limit])
        if not (margins[np.setdiff1d(chosen, rows)] < 1).any():
            break
        rows = chosen
        weights = solve(kernel(unit[rows], unit[rows]), signs[rows])
    return rows, weights
