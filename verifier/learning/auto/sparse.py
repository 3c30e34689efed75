"""Expectation propagation on many points, with a function that rests on a few of them, the centres.

The approximation is FITC (Snelson and Ghahramani, "Sparse Gaussian Processes using Pseudo-inputs", 2006): what the
centres cannot express at a point counts as noise there. They are the pivots of a partial Cholesky factorisation, drawn
in blocks as in Chen, Epperly, Tropp and Webber, "Randomly pivoted Cholesky" (2022).
"""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import log_ndtr

from verifier.learning.auto.tuning import Sparse
from verifier.learning.gp.expectation_propagation import Fit, Sites, label_sites
from verifier.learning.gp.matern import MaternPrior
from verifier.learning.gp.posterior import LEAST_VARIANCE, inverse_root
from verifier.space import Floats

_ROUNDING = 1e-11
"""A residual this small is rounding error."""
_CHUNK, _JITTER, _REFINEMENTS = 2_048, 2e-6, 3
"""Products are made in single precision, so many rows at a time. The jitter and the refinements make up for that."""


class Basis:
    """The kernel as `features`·`features`ᵀ, which is exact at the `centres` and short by `residuals` elsewhere.

    It has at most `size` centres, and stops sooner once each point's residual is small beside its `tolerances`.
    """

    def __init__(self, prior: MaternPrior, unit: Floats, tolerances: Floats, size: int) -> None:
        size = min(size, len(unit))
        features, residuals = np.empty((len(unit), size), order="F"), np.full(len(unit), prior.variance)
        centres: list[int] = []
        while (done := len(centres)) < size:
            needs = np.where(residuals > _ROUNDING, residuals / tolerances, 0)
            if done and needs.max() < Sparse.expressed:
                break
            block = min(size // Sparse.blocks + 1, size - done)
            marks = (np.arange(Sparse.choice * block) + 0.5) / (Sparse.choice * block) * needs.sum()
            rows = np.union1d(np.searchsorted(np.cumsum(needs)[:-1], marks), np.argmax(needs))
            rows, known = rows[needs[rows] > 0], features[:, :done]
            left = prior.covariance(unit[rows], unit[rows]) - known[rows] @ known[rows].T
            scales = np.minimum(tolerances[rows] ** -0.5, (Sparse.expressed / _ROUNDING) ** 0.5)
            lower, order, rank, _ = lapack.dpstrf(left * np.outer(scales, scales), tol=Sparse.expressed, lower=1)
            order = order[: min(max(rank, 1), block)] - 1
            rows, lower = rows[order], lower[: len(order), : len(order)] / scales[order, None]
            columns = (prior.covariance(unit[rows], unit) - known[rows] @ known.T).T
            columns = blas.dtrsm(1.0, lower, columns, side=1, lower=1, trans_a=1, overwrite_b=1)
            features[:, done : done + len(rows)] = columns
            residuals -= np.einsum("ij,ij->i", columns, columns)
            residuals[rows] = 0
            centres += rows.tolist()
        self.centres = np.array(centres)
        self.features: Floats = features[:, : len(centres)]
        self.residuals: Floats = np.maximum(residuals, 0)
        self._single = self.features.astype(np.float32)
        self._chunks = [slice(start, start + _CHUNK) for start in range(0, len(unit), _CHUNK)]

    def information(self, precisions: Floats) -> Floats:
        """What observations of these precisions add to the precision of the features' coefficients."""
        total = np.zeros((len(self.centres), len(self.centres)))
        for rows in self._chunks:
            scaled = self._single[rows] * np.sqrt(precisions[rows, None], dtype=np.float32)
            total += scaled.T @ scaled
        total.flat[:: len(total) + 1] *= 1 + _JITTER
        return total

    def solve(self, root: Floats, sites: Sites) -> Floats:
        """The coefficients' mean. Iterative refinement makes up for the single precision behind `root`."""
        coefficients = np.zeros(len(root))
        for _ in range(_REFINEMENTS):
            pull = self.features.T @ (sites.shifts - sites.precisions * (self.features @ coefficients))
            coefficients += root.T @ (root @ (pull - coefficients))
        return coefficients

    def variances(self, root: Floats) -> Floats:
        """At each point, where `root`ᵀ·`root` is the covariance of the coefficients."""
        single = root.astype(np.float32, order="F")
        spreads = (blas.strmm(1.0, single, self._single[rows], side=1, lower=1, trans_a=1) for rows in self._chunks)
        return np.concatenate([np.einsum("ij,ij->i", each, each) for each in spreads], dtype=float)

    def at_centres(self, coefficients: Floats, information: Floats) -> tuple[Floats, Floats]:
        """The kernel's weights, and how firmly the observations pin each centre. Both are 0 at the other points."""
        inverse = lapack.dtrtri(np.tril(self.features[self.centres]), lower=1)[0]
        weights, precisions = np.zeros((2, len(self.features)))
        weights[self.centres] = inverse.T @ coefficients
        pinned = np.einsum("ij,ij->j", inverse, blas.dtrmm(1.0, inverse, information, side=1, lower=1))
        precisions[self.centres] = np.clip(pinned, 1e-6, 1 / _ROUNDING)
        return weights, precisions


def fit_sparsely(
    prior: MaternPrior,
    unit: Floats,
    signs: Floats,
    guess: tuple[Floats, float],
    size: int,
    flip_rate: float,
    measured: Sites | None = None,
) -> Fit:
    """`guess` is the last fit's mean at each point, and its usual standard deviation near the boundary.

    `measured` are observations of the function itself, beside the labels.
    """
    mean, sd = guess
    doubted = np.abs(mean) if flip_rate else np.maximum(signs * mean, 0)
    basis = Basis(prior, unit, sd**2 + (doubted * Sparse.slack) ** 2, size)
    noise = prior.noise + basis.residuals
    blur = basis.residuals + (Sparse.blur * mean) ** 2
    values = measured.blurred(blur) if measured else Sites(*np.zeros((2, len(unit))))
    labels = label_sites(signs, mean, sd**2 / 2 + (doubted / Sparse.surest) ** 2, noise, flip_rate)
    sweeps = int(np.clip(Sparse.work / (len(unit) * len(basis.centres) ** 2), Sparse.fewest_sweeps, Sparse.most_sweeps))
    for sweep in range(sweeps):
        sites = labels + values
        information = basis.information(sites.precisions)
        root = inverse_root(information, np.ones(len(information)))
        coefficients = basis.solve(root, sites)
        mean = basis.features @ coefficients
        if sweep < sweeps - 1:
            variance = np.maximum(basis.variances(root), LEAST_VARIANCE)
            loo_mean, loo_variance = sites.removed_from(mean, variance)
            if measured is None and not flip_rate:
                prior = _with_best_noise(prior, signs * loo_mean, loo_variance + basis.residuals)
                noise = prior.noise + basis.residuals
            labels = labels.towards(label_sites(signs, *labels.removed_from(mean, variance), noise, flip_rate))
    return Fit(prior, *basis.at_centres(coefficients, information), loo_mean, np.sqrt(loo_variance + noise))


def _with_best_noise(prior: MaternPrior, agreements: Floats, variances: Floats) -> MaternPrior:
    """The noise level, near the last one, at which the other points best predict each label."""
    trials = (prior.noisier(step) for step in Sparse.noise_steps)
    return max(trials, key=lambda trial: log_ndtr(agreements / np.sqrt(variances + trial.noise)).sum())
