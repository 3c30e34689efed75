"""Labels that are flipped at random: when to suspect them, and how common they are."""

import numpy as np
from scipy.special import ndtr

from verifier.learning.auto.tuning import Flips
from verifier.learning.kernel import squared_distances
from verifier.space import Floats


def is_suspected(unit: Floats, signs: Floats, z: Floats) -> bool:
    """Some labels are lone surprises. The other points predict each by `z` standard deviations."""
    surprises = np.flatnonzero(z < -Flips.suspect)
    squared = squared_distances(unit[surprises] - 0.5, unit - 0.5)
    squared[np.arange(len(surprises)), surprises] = np.inf
    near = np.argsort(squared, axis=1, kind="stable")[:, : min(Flips.neighbours, len(unit) - 1)]
    return bool((signs[near] != signs[surprises, None]).all(axis=1).sum() >= Flips.suspects)


def log_score(z: Floats, rate: float) -> float:
    """Of labels that are wrong at this rate, and that the other points predict by `z` standard deviations."""
    return float(np.log(rate + (1 - 2 * rate) * ndtr(z) + 1e-12).sum())


def likeliest_rate(z: Floats) -> tuple[float, float]:
    """The share of wrong labels, and its score."""
    return max(((rate, log_score(z, rate)) for rate in Flips.rates), key=lambda each: each[1])
