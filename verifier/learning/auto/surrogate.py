"""A Gaussian process on how far each query is from the rarer class. It guides the search, and is no part of the map."""

from dataclasses import dataclass

import numpy as np

from verifier.learning.auto.blend import Measured
from verifier.learning.auto.tuning import Searching
from verifier.learning.data_set import DataSet
from verifier.learning.distances import spread
from verifier.learning.gp.matern import MaternPrior
from verifier.learning.gp.posterior import Posterior
from verifier.learning.model import Model
from verifier.learning.scaling import EARLY, compressed, usual_size
from verifier.space import Floats, Rows, Space


@dataclass(frozen=True, eq=False)
class Heights:
    """The robustness on an asinh scale, signed so that the rarer class lies below 0, for these `rows` of a data set."""

    rows: Rows
    unit: Floats
    values: Floats

    @classmethod
    def of(cls, space: Space, data: DataSet) -> "Heights | None":
        """None if the robustness is missing, or the same all over the commoner class."""
        rows = np.flatnonzero((data.labels != 0) & data.agrees)
        known = data.take(rows)
        signed = -known.rarer_label * known.robustness
        sizes = signed[np.isfinite(signed) & (signed > 0)]
        if len(sizes) < Searching.fewest_values or sizes.min() > (1 - 1e-6) * sizes.max():
            return None
        scale = usual_size(sizes[: EARLY if signed.min() < 0 else None], Searching.quantile)
        limit = min(compressed(sizes, scale).max(), Searching.largest)
        values = np.clip(compressed(signed, scale), -limit, limit)
        order = np.argsort(np.abs(values), kind="stable")
        kept = np.union1d(order[: Searching.lowest], spread(np.sort(order[Searching.lowest :]), Searching.others))
        return cls(rows[kept], space.to_unit(known.theta[kept]), values[kept])

    @property
    def crossed(self) -> bool:
        """The rarer class is among them."""
        return bool(self.values.min() < 0)

    @property
    def last_progress(self) -> int:
        """The row of the first query that came about as low as any has since."""
        lowest = self.values.min()
        slack = Searching.progress * min(abs(lowest), np.median(self.values) - lowest)
        return int(self.rows[np.argmax(self.values <= lowest + slack)])

    def fit(self, space: Space, start: Model | None, steps: int) -> Measured:
        """The process round the values' mean, from the hyperparameters in that model's state."""
        kept = start.state.surrogate if start else None
        prior = MaternPrior.initial(space.width) if kept is None else MaternPrior(kept, space.width)
        sizes = np.abs(self.values)
        return Measured.fit(prior, self.unit, self.values - self.values.mean(), sizes / sizes.max(), steps)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`posterior` has a prior variance of 1, and the rarer class lies where it is under `level`.

    `trust` runs from 0 to 1, by how well leave-one-out predictions rank the robustness.
    """

    heights: Heights
    posterior: Posterior
    level: float
    trust: float

    @classmethod
    def of(cls, space: Space, data: DataSet, model: Model) -> "Surrogate | None":
        """None if it deserves no trust."""
        from scipy.stats import spearmanr

        if (heights := Heights.of(space, data)) is None:
            return None
        fit = heights.fit(space, model, 0)
        conditioned, size = fit.conditioned, np.sqrt(fit.amplitude)
        skill = float(spearmanr(heights.values, conditioned.loo_mean)[0]) if np.ptp(conditioned.loo_mean) else 0.0
        if (trust := min((skill - Searching.no_skill) / (Searching.full_skill - Searching.no_skill), 1)) <= 0:
            return None
        posterior = Posterior(fit.prior, heights.unit, conditioned.weights / size, 1 / fit.variances)
        return cls(heights, posterior, float(-heights.values.mean() / size), trust)


def with_surrogate(model: Model, space: Space, data: DataSet, previous: Model | None) -> Model:
    """The model, with the surrogate's hyperparameters tuned and added to its state."""
    if (heights := Heights.of(space, data)) is None:
        return model
    is_found = previous and np.sum(heights.values < 0) > Searching.well_found
    fit = heights.fit(space, previous, Searching.steps_once_found if is_found else Searching.steps)
    return model.with_state(surrogate=fit.prior.values)
