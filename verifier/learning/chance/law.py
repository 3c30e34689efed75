"""The law of a sample of noise, with a tail that all of the sample helps to place.

The few values beyond a small level place its quantile poorly. So the laws that noise commonly follows are averaged,
each weighed by how well it explains the spacings of the sorted sample. Those are nearly independent and gamma
distributed (Pyke, "Spacings", 1965), which gives each law's best scale in closed form. The average is never allowed far
from the sample's own quantiles, so a law that is none of these costs little.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammainccinv, log_ndtr, ndtr, ndtri, softmax, stdtrit

from verifier.space import Floats

PROBITS = np.linspace(-4.5, 4.5, 91)
"""A law is kept as its quantiles at the probabilities Φ(probit)."""

# Chosen on benchmarks.chance.
_BINS = 28
"""The sorted sample is cut into at most so many spacings, which are finest in its tails."""
_BLURS = (0.0, 0.05, 0.12, 0.25, 0.5)
"""Each law may have a normal one added, whose standard deviation is this share of its interquartile range."""
_NAMED, _NORMAL = 6.0, 60.0
"""The prior weight of a law with a name of its own, and of the normal law, beside 1 for a shape of a family."""
_LEASH = 1.5
"""The standard errors by which a quantile may differ from the sample's own."""
_NODES = 96
"""The density is a sum of kernels at so many quantiles."""
_STEADY, _SHARP = 0.2, 0.05
"""As a share of the interquartile range, the kernels' least width: for scores that must not jump from one round to the
next, and for comparing fits, where a sharp edge must get its due."""


@dataclass(frozen=True, eq=False)
class Law:
    quantiles: Floats
    count: int
    """The size of the sample."""
    evidence: float
    """The sample's log density, averaged over the common laws. It holds a constant that depends on the count alone."""

    @classmethod
    def of(cls, sample: Floats) -> "Law":
        sample, count = np.sort(sample), len(sample)
        probits = ndtri((np.arange(count) + 0.6) / (count + 0.2))  # about where each is expected, by Cunnane's rule
        ranks = np.unique(np.searchsorted(probits, np.linspace(probits[0], probits[-1], _BINS)))
        laws, log_priors = _common_laws()
        left, beyond = np.divmod(np.interp(probits[ranks], PROBITS, np.arange(len(PROBITS))), 1)
        expected = (1 - beyond) * laws[:, left.astype(int)] + beyond * laws[:, left.astype(int) + 1]
        sizes, steps = np.diff(ranks), np.diff(expected, axis=1) + 1e-9
        scales = (np.diff(sample[ranks]) / steps @ sizes / sizes.sum())[:, None] + 1e-100
        scores = log_priors - np.log(scales * steps) @ sizes
        shifts = np.average((sample[ranks] - scales * expected)[:, 1:], axis=1, weights=sizes, keepdims=True)
        leash = _LEASH * _standard_errors(PROBITS, count)
        low = np.maximum.accumulate(np.interp(PROBITS - leash, probits, sample, left=-np.inf))
        high = np.minimum.accumulate(np.interp(PROBITS + leash, probits, sample, right=np.inf)[::-1])[::-1]
        smooth = softmax(scores) @ (shifts + scales * laws)
        return cls(smooth.clip(low, high), count, float(np.logaddexp.reduce(scores)))

    def at(self, probits: Floats | float) -> Floats:
        return np.asarray(np.interp(probits, PROBITS, self.quantiles))

    @property
    def spread(self) -> float:
        """The interquartile range."""
        return float(self.at(0.6745) - self.at(-0.6745)) + 1e-100

    def error(self, probits: Floats) -> Floats:
        """Return the standard errors of the quantiles at these probits."""
        return (self.at(probits + 0.5) - self.at(probits - 0.5)) * _standard_errors(probits, self.count)

    def log_density(self, values: Floats) -> float:
        return float(self.density(values, _SHARP)[0].sum())

    def density(self, values: Floats, width: float = _STEADY) -> tuple[Floats, Floats, Floats]:
        """The logarithm of a smoothed density at the values, and its first two derivatives.

        The kernel is Student's, so that no single value can pull far.
        """
        probits = np.linspace(-3.3, 3.3, _NODES)
        nodes, weights = self.at(probits), softmax(-(probits**2) / 2)
        widths = np.maximum(self.at(probits + 0.15) - self.at(probits - 0.15), width * self.spread)
        apart = (values[:, None] - nodes) / widths
        falls = 1 / (1 + apart**2 / 7)
        kernel = weights / widths * falls**4 + 1e-300
        slopes = -8 / 7 * apart * falls / widths
        bends = slopes**2 - 8 / 7 * (2 * falls - 1) * falls / widths**2
        total = kernel.sum(axis=1)
        first = (kernel * slopes).sum(axis=1) / total
        return np.log(total), first, (kernel * bends).sum(axis=1) / total - first**2


def _standard_errors(probits: Floats, count: int) -> Floats:
    """Return the standard errors of a sample's quantiles at these probits, in probits."""
    return np.asarray(np.sqrt(2 * np.pi * ndtr(probits) * ndtr(-probits) / count) * np.exp(probits**2 / 2))


@cache
def _common_laws() -> tuple[Floats, Floats]:
    """Return a row of quantiles for each law, and the logarithms of their prior weights."""
    z, exponential = PROBITS, -log_ndtr(-PROBITS)
    rayleigh, gumbel, half_normal = np.sqrt(exponential), -np.log(-log_ndtr(z)), -ndtri(ndtr(-z) / 2)
    skewed = [(_NAMED, each) for each in (exponential, rayleigh, gumbel, half_normal)]
    skewed += [(1.0, np.exp(shape * z)) for shape in np.arange(0.07, 1.5, 0.07)]  # lognormal
    skewed += [(1.0, exponential**power / power) for power in np.arange(-0.55, 2, 0.1)]  # Fréchet and Weibull
    skewed += [(1.0, gammainccinv(shape, ndtr(-z))) for shape in (0.5, 1.5, 2, 3)]
    uniform, laplace, sine = ndtr(z), np.sign(z) * -np.log(2 * ndtr(-np.abs(z))), -np.cos(np.pi * ndtr(z))
    symmetric = [(_NORMAL, z), (_NAMED, uniform), (1.0, laplace), (1.0, sine)]
    symmetric += [(2.0, stdtrit(freedom, ndtr(z))) for freedom in (1, 1.5, 2, 2.5, 3, 4, 6, 10)]
    laws = [(weight, _blurred(law, blur)) for weight, law in skewed for blur in _BLURS]
    laws += [(weight, -law[::-1]) for weight, law in laws]
    laws += [(weight, _blurred(law, blur)) for weight, law in symmetric for blur in _BLURS]
    weights, rows = zip(*laws, strict=True)
    return np.array(rows), np.log(weights)


def _blurred(quantiles: Floats, blur: float) -> Floats:
    """Return the quantiles of this law, scaled to an interquartile range of 1, plus a normal law of that size."""
    quantiles = quantiles / np.ptp(np.interp([-0.6745, 0.6745], PROBITS, quantiles))
    if not blur:
        return quantiles
    values = quantiles + blur * PROBITS
    shares = ndtr(np.interp(values[:, None] - blur * PROBITS, quantiles, PROBITS)) @ softmax(-(PROBITS**2) / 2)
    return np.asarray(np.interp(PROBITS, ndtri(shares), values))
