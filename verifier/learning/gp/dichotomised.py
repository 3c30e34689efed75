"""Labels that are yet to come: the signs of jointly Gaussian values."""

import numpy as np
from scipy.special import ndtr

from verifier.space import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_SUREST = 6.0
"""In standard deviations. Beyond it a sign has too little variance to divide by."""


class DichotomisedGaussian:
    """`sensitivity` turns a covariance with a value into one with its sign, scaled to a variance of 1."""

    def __init__(self, mean: Floats, variance: Floats) -> None:
        self._spread = np.sqrt(variance)
        self._z = z = np.clip(mean / self._spread, -_SUREST, _SUREST)
        self._deviation = np.sqrt(ndtr(z) * ndtr(-z))
        self.sensitivity: Floats = np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * self._spread * self._deviation)

    def correlation(self, row: int, covariance: Floats) -> Floats:
        """Of one sign with each of the others, from the covariance of the values, by Sheppard's integral."""
        reach = np.arcsin(np.clip(covariance / (self._spread[row] * self._spread), -1, 1))
        angles = reach[:, None] * (_NODES + 1) / 2
        own, other = self._z[row], self._z[:, None]
        density = np.exp((own * other * np.sin(angles) - (own**2 + other**2) / 2) / np.cos(angles) ** 2)
        return np.asarray(reach * (density @ _WEIGHTS) / (4 * np.pi * self._deviation[row] * self._deviation))
