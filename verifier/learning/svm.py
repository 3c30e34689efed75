"""Kernel support vector machines without a bias term. A solver returns each point's signed weight."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from verifier.learning.kernel import Kernel
from verifier.space import Floats

Solver: TypeAlias = Callable[[Floats, Floats], Floats]

_PASSES = 4
_NEWTON_STEPS = 12


def hinge_weights(gram: Floats, signs: Floats, cost: float) -> Floats:
    """The soft-margin SVM, each weight at most `cost` in size."""
    from sklearn.svm import SVC

    # libsvm always fits a bias. With every point mirrored through the origin, label and all, the best bias is zero.
    machine = SVC(C=cost / 2, kernel="precomputed", tol=1e-4)
    machine.fit(np.block([[gram, -gram], [-gram, gram]]), np.concatenate([signs, -signs]))
    weights = np.zeros(2 * len(signs))
    weights[machine.support_] = machine.dual_coef_[0]
    return weights[: len(signs)] - weights[len(signs) :]


def squared_hinge_weights(gram: Floats, signs: Floats, slack: float) -> Floats:
    """The SVM with squared slack, at a cost of 1 / `slack`. Newton's method stays fast when the margin is hard."""
    from scipy.linalg import cho_factor, cho_solve

    support = np.ones(len(signs), dtype=bool)
    for _ in range(_NEWTON_STEPS):
        system = gram[np.ix_(support, support)]
        system.flat[:: len(system) + 1] += slack
        factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
        weights = np.zeros(len(signs))
        weights[support] = cho_solve(factor, signs[support], check_finite=False)
        inside_margin = np.where(support, signs * weights > 0, signs * (gram @ weights) < 1)
        if (inside_margin == support).all():
            break
        support = inside_margin
    return weights


def train(
    solve: Solver, kernel: Kernel, unit: Floats, signs: Floats, limit: int, offset: float = 0.0
) -> tuple[NDArray[np.intp], Floats]:
    """Solve on at most `limit` points at a time. Returns the rows last solved on, and their weights.

    Each pass swaps points that carry no weight for the points left out that have the least margin. `offset` is a
    constant added to the kernel.
    """
    rows = np.unique(np.linspace(0, len(unit) - 1, min(limit, len(unit))).astype(np.intp))
    weights = solve(kernel(unit[rows], unit[rows]) + offset, signs[rows])
    for _ in range(_PASSES if len(unit) > limit else 0):
        support = weights != 0
        margins = signs * (kernel.expand(unit, unit[rows[support]], weights[support]) + offset * weights.sum())
        margins[rows[support]] = -np.inf
        chosen = np.sort(np.argsort(margins, kind="stable")[:limit])
        if not (margins[np.setdiff1d(chosen, rows)] < 1).any():
            break
        rows = chosen
        weights = solve(kernel(unit[rows], unit[rows]) + offset, signs[rows])
    return rows, weights
