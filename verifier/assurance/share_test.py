"""Whether a share is under a limit or over it: an exact sequential test that stops as soon as it knows, either way.

Each direction is a mixture of Wald's likelihood ratios, and decides when that reaches 1 / `chance`. By Ville's
inequality it is wrong with at most that chance, wherever sampling stops. So a test that was left undecided can go on
with more samples at no cost in confidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, xlog1py, xlogy

from verifier.assurance.binomial import samples_needed
from verifier.space import Floats, Mask

_UNDER = {0.0: 0.6, 0.25: 0.25, 0.6: 0.15}
"""True shares, as multiples of the limit, and their weights. They set how fast the test is, and not how right."""
_OVER = {1.5: 0.25, 3.0: 0.25, 10.0: 0.25, 50.0: 0.25}


@dataclass(frozen=True)
class ShareTest:
    under: bool | None
    """None while it is undecided."""
    samples: int
    violations: int
    """Both are counted at the moment of the decision."""


def decide(violated: Mask, limit: float, chance: float) -> ShareTest:
    """`violated` holds the samples in the order drawn. A decision that it is over stands, whenever it falls."""
    counts, sizes = np.cumsum(violated, dtype=float), np.arange(1.0, len(violated) + 1)
    over = {1 - (1 - limit) ** times: weight for times, weight in _OVER.items()}
    for is_under, shares in ((False, over), (True, {limit * times: weight for times, weight in _UNDER.items()})):
        if len(reached := np.flatnonzero(_log_ratio(counts, sizes, limit, shares) >= -np.log(chance))):
            return ShareTest(is_under, int(sizes[reached[0]]), int(counts[reached[0]]))
    return ShareTest(None, len(violated), int(violated.sum()))


def samples_to_pass(limit: float, chance: float, violations: int = 0) -> int:
    """The fewest among which so many violations still decide that the share is under the limit."""
    sizes = np.arange(violations + 1.0, 4 * samples_needed(limit, 1 - chance, violations) + 2)
    shares = {limit * times: weight for times, weight in _UNDER.items()}
    ratios = _log_ratio(np.full(len(sizes), float(violations)), sizes, limit, shares)
    return int(sizes[np.argmax(ratios >= -np.log(chance))])


def _log_ratio(counts: Floats, sizes: Floats, limit: float, shares: dict[float, float]) -> Floats:
    def likelihood(share: float) -> Floats:
        return np.asarray(xlogy(counts, share) + xlog1py(sizes - counts, -share))

    terms = [np.log(weight) + likelihood(share) for share, weight in shares.items()]
    return np.asarray(logsumexp(terms, axis=0) - likelihood(limit)) if len(sizes) else sizes
