"""What a model believes of a point, where several functions must all be positive for it to be safe."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from verifier.learning.gp import Posterior
from verifier.learning.model import Model
from verifier.space import Floats


@dataclass(frozen=True, eq=False)
class Belief:
    """One posterior for each part of the model, and one for the rest. They are taken to be independent."""

    models: tuple[Model, ...]
    posteriors: tuple[Posterior, ...]

    @classmethod
    def of(cls, model: Model) -> "Belief | None":
        """None for a model of one class, or without its state."""
        models = (*model.parts, replace(model, parts=()))
        pairs = [(each, posterior) for each in models if (posterior := Posterior.behind(each))]
        return cls(*zip(*pairs, strict=True)) if pairs else None

    def z_scores(self, unit: Floats, *, noisy: bool = False) -> Floats:
        """A row for each function: its mean in standard deviations, which are those of a label if `noisy`."""
        moments = ((*each.moments(unit), noisy * each.prior.noise) for each in self.posteriors)
        return np.array([mean / np.sqrt(variance + noise) for mean, variance, noise in moments])

    def confidence(self, unit: Floats) -> Floats:
        """The probit of the chance of a safe label."""
        if len(z := self.z_scores(unit, noisy=True)) == 1:
            return np.asarray(z[0])
        return np.asarray(np.minimum(ndtri_exp(log_ndtr(z).sum(axis=0)), z.min(axis=0)))

    def bound(self, unit: Floats, deviations: float) -> Floats:
        """Negative where some function's mean lies less than so many standard deviations above 0."""
        moments = (each.moments(unit) for each in self.posteriors)
        return np.asarray(np.min([mean - deviations * np.sqrt(variance) for mean, variance in moments], axis=0))
