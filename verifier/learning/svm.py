"""Kernel support vector machines without a bias term.

A solver returns each point's signed weight. Newton's method for the squared hinge is from Chapelle,
"Training a Support Vector Machine in the Primal" (2007).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from verifier.learning.distances import spread
from verifier.learning.gp.posterior import solve_ridge
from verifier.learning.kernel import Kernel
from verifier.space import Floats, Rows

Solver: TypeAlias = Callable[[Floats, Floats], Floats]

_PASSES = 3
_FEW = 0.1


def hinge_weights(gram: Floats, signs: Floats, *, cost: float) -> Floats:
    """The soft-margin SVM, each weight at most `cost` in size."""
    from sklearn.svm import SVC

    # libsvm always fits a bias. With every point mirrored through the origin, label and all, the best bias is zero.
    machine = SVC(C=cost / 2, kernel="precomputed", tol=1e-4)
    machine.fit(np.block([[gram, -gram], [-gram, gram]]), np.concatenate([signs, -signs]))
    weights = np.zeros(2 * len(signs))
    weights[machine.support_] = machine.dual_coef_[0]
    return weights[: len(signs)] - weights[len(signs) :]


def squared_hinge_weights(gram: Floats, signs: Floats, *, slack: float, steps: int = 80) -> Floats:
    """The SVM with squared slack, at a cost of 1 / `slack`, by at most `steps` of Newton's method."""
    support = np.ones(len(signs), dtype=bool)
    for _ in range(steps):
        weights = np.zeros(len(signs))
        weights[support] = solve_ridge(gram[support].compress(support, axis=1), slack, signs[support])
        inside_margin = np.where(support, signs * weights > 0, signs * (gram @ weights) < 1)
        if (inside_margin == support).all():
            break
        support = inside_margin
    return weights


def train(solve: Solver, kernel: Kernel, unit: Floats, signs: Floats, limit: int) -> tuple[Rows, Floats]:
    """Solve on at most `limit` points at a time. Returns the rows last solved on, and their weights.

    The first pass takes a spread of the points. Each further pass swaps points that carry no weight for points left
    out that lie inside the margin.
    """
    rows = spread(np.arange(len(unit)), limit)

    def solve_on(rows: Rows) -> Floats:
        return solve(kernel(unit[rows], unit[rows]), signs[rows])

    weights = solve_on(rows)
    for _ in range(_PASSES if len(unit) > limit else 0):
        support = rows[weights != 0]
        margins = signs * kernel.expand(unit, unit[support], weights[weights != 0])
        margins[support] = -np.inf
        inside = np.setdiff1d(np.flatnonzero(margins < 1), rows)
        if not len(inside) or len(support) == limit:
            break
        if len(support) + len(inside) > limit:
            # The worst of them would be the wrong labels, if there are any, and so a spread is the safer choice.
            rows = np.union1d(support, spread(inside, limit - len(support)))
        else:
            rows = np.sort(np.argsort(margins, kind="stable")[:limit])
        weights = solve_on(rows)
        if len(inside) < _FEW * limit:
            break
    return rows, weights
