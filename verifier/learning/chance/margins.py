"""What chance adds to the model of each margin: the simulator's own noise, or else violations that surprise it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from verifier.learning.chance.noise import Noise, fit_noisy
from verifier.learning.data_set import DataSet
from verifier.learning.gp import Posterior
from verifier.learning.margins import MOST_TUNED, Inputs, Kriged, classify_the_rest, krige, margins_of
from verifier.space import Floats

_MOST_NOISY_PARTS = 3
"""A noisy margin is slow to fit, so further parts are modelled together, as their least."""
_AT_THE_EDGE = 0.2
"""This share of the runs, the nearest to crashing, shows how little is known of the crashes."""
_SURPRISE = 2.0
"""A violation is a surprise if the other runs predict it to be safe, and are off by so many usual margins."""


@dataclass(frozen=True, eq=False)
class RunMargin:
    """A margin over the design and the uncertain values together. Only its sign has a meaning outside."""

    posterior: Posterior
    noise: Noise | None = None
    blur: float = 0.0
    """For a classifier of random labels, the standard deviation of the normal noise on its latent function."""
    shocks: tuple[Floats, Floats] | None = None
    """Without noise: each run's uncertain values, and by how much it fell short if it was a surprise, or else 0."""
    is_classifier: bool = False

    @property
    def least_unit(self) -> float:
        """Chance may not move a margin at all. A classifier's latent function still has its prior's unit."""
        return 1.0 if self.is_classifier and not self.blur else 1e-3

    @property
    def is_random(self) -> bool:
        return self.noise is not None or self.blur > 0

    def shock_at(self, uncertain: Floats) -> Floats:
        """The surrogate cannot say at which designs a surprise recurs. So it is expected at every one."""
        if self.shocks is None or not (self.shocks[1].any() and uncertain.shape[1]):
            return np.zeros(len(uncertain))
        return np.asarray(self.shocks[1][KDTree(self.shocks[0]).query(uncertain)[1]])

    def noise_at(self, design: Floats, probits: Floats) -> Floats:
        """Return the noise's quantiles at these probits, in a row for each design."""
        if self.noise is None:
            return np.broadcast_to(self.blur * probits, (len(design), len(probits)))
        return self.noise.at(design, probits)


def fit_run_margins(inputs: Inputs, designs: int, known: DataSet, *, noisy: bool) -> list[RunMargin]:
    """The first `designs` coordinates are the design's, and the others the uncertain values'."""
    if noisy:
        margins = margins_of(known, _MOST_NOISY_PARTS)
        found = [RunMargin(*fit_noisy(inputs, designs, margin)) for margin in margins]
    else:
        margins = margins_of(known)
        found = [_with_shocks(krige(inputs, margin), inputs.unit[:, designs:]) for margin in margins]
    for posterior in classify_the_rest(inputs.unit, known, margins, [each.posterior for each in found], noisy=noisy):
        # What is not known of the latent function widens the chance of a violation as the noise does.
        mean, variance = posterior.moments(inputs.unit[-MOST_TUNED:])
        unknown = np.median(variance[np.abs(mean) <= np.quantile(np.abs(mean), _AT_THE_EDGE if margins else 1)])
        found.append(
            RunMargin(posterior, blur=noisy * float(np.sqrt(posterior.prior.noise + unknown)), is_classifier=True)
        )
    return found


def _with_shocks(kriged: Kriged, uncertain: Floats) -> RunMargin:
    values, found = kriged.values, kriged.regression
    errors = values - found.loo_mean
    is_surprise = (values < 0) & (found.loo_mean > 0) & (errors < -_SURPRISE * np.median(np.abs(values)))
    return RunMargin(found.posterior, shocks=(uncertain[kriged.rows], np.where(is_surprise, errors / found.scale, 0)))
