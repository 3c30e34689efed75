"""Plain Gaussian-process regression, in the values' own units."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from verifier.learning.distances import spread
from verifier.learning.gp.posterior import Conditioned, Posterior, bent
from verifier.learning.gp.prior import Rprop
from verifier.learning.gp.trend import UNIFORM_WIDTH, TrendPrior
from verifier.learning.model import Model
from verifier.space import Floats


@dataclass(frozen=True, eq=False)
class Regression:
    posterior: Posterior
    """It models the values divided by `scale`."""
    scale: float
    loo_mean: Floats
    """What the other points predict for each. A value less this is its leave-one-out residual."""
    loo_variance: Floats
    """The variance of each such prediction, without the noise."""
    evidence: float
    """The log marginal likelihood, by which fits to the same values compare."""

    @classmethod
    def fit(
        cls,
        unit: Floats,
        values: Floats,
        *,
        noise: Literal["none", "learned"] | Floats = "none",
        least_noise: float = 0.0,
        plain: bool = False,
        widths: Floats | None = None,
        bends: Floats | None = None,
        start: Floats | None = None,
        steps: int = 30,
        most_tuned: int | None = None,
    ) -> "Regression":
        """Fit finite `values`, and tune a length for each input.

        Args:
            noise: "none" for a deterministic function, "learned" for one unknown variance, or each value's variance.
                A nugget is learned in every case, for what the kernel cannot follow.
            least_noise: a further variance, as a share of that of the values.
            plain: whether the function is expected to be little more than a trend.
            widths: each input's standard deviation in the unit cube, if they are not uniform on it.
            bends: for each input, how far it is `bent` towards a logarithmic scale.
            start: the `hyperparameters` of an earlier fit, from which a few `steps` are enough.
            steps: how many steps the optimiser takes. Each factorises the Gram matrix once.
            most_tuned: the optimiser sees at most so many of the points.
        """
        centre, scale = float(values.mean()), float(values.std() or np.abs(values).max() or 1)
        unit, targets = bent(unit, bends), (values - centre) / scale
        given = least_noise + (np.zeros(len(values)) if isinstance(noise, str) else noise / scale**2)
        widths = np.full(unit.shape[1], UNIFORM_WIDTH) if widths is None else widths
        prior = TrendPrior.initial(widths, noisy=isinstance(noise, str) and noise == "learned", plain=plain)
        rprop = Rprop(prior := prior if start is None else replace(prior, values=start))
        rows = spread(np.arange(len(values)), most_tuned or len(values))
        for _ in range(steps):
            conditioned = Conditioned(prior.gram(unit[rows]), targets[rows], prior.noise + given[rows])
            prior = rprop.step(prior.gradient(unit[rows], conditioned.gram_gradient()))
        conditioned = Conditioned(prior.gram(unit), targets, prior.noise + given)
        posterior = Posterior(prior, unit, conditioned.weights, 1 / (prior.noise + given), centre / scale, bends)
        left_out = centre + scale * conditioned.loo_mean, scale**2 * conditioned.loo_variance
        return cls(posterior, scale, *left_out, conditioned.evidence)

    def towards(self, constant: float, share: float) -> "Regression":
        """Return the regression whose mean has only this share of its distance from the constant."""
        posterior, centre = self.posterior, constant / self.scale
        posterior = replace(
            posterior, weights=share * posterior.weights, shift=centre + share * (posterior.shift - centre)
        )
        return replace(self, posterior=posterior, loo_mean=constant + share * (self.loo_mean - constant))

    @property
    def prior(self) -> TrendPrior:
        assert isinstance(self.posterior.prior, TrendPrior)
        return self.posterior.prior

    @property
    def hyperparameters(self) -> Floats:
        return self.posterior.prior.values

    @property
    def noise(self) -> float:
        """The variance that was learned, beside any that was given."""
        return self.scale**2 * self.posterior.prior.noise

    def mean(self, unit: Floats) -> Floats:
        return self.scale * self.posterior.mean(unit)

    def predict(self, unit: Floats) -> tuple[Floats, Floats]:
        """The function's mean and variance at each point."""
        mean, variance = self.posterior.moments(unit)
        return self.scale * mean, self.scale**2 * variance

    def covariance(self, left: Floats, right: Floats) -> Floats:
        return self.scale**2 * self.posterior.covariance(left, right)

    def model(self) -> Model:
        """Its decision value is the mean."""
        return self.posterior.model(self.scale)
