"""Stand-ins for the parts of a requirement, where only the robustness is known and it fails in separate regions.

Each region is another way to fail, and depends on other parameters. One kernel would take the shape of the best-known
region, and draw the others far too small. So that region and all the others are learned as two parts.
"""

from dataclasses import replace

import numpy as np

from verifier.learning.auto.basins import highest_between
from verifier.learning.auto.exploration import components
from verifier.learning.auto.tuning import Regions
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.kernel import squared_distances
from verifier.learning.model import Model
from verifier.space import Floats, Mask, Space


def split_by_region(space: Space, data: DataSet, whole: Model) -> DataSet | None:
    """The data with a part for each of the two, or None unless violations are rare and lie apart."""
    rows = np.flatnonzero((data.labels != 0) & np.isfinite(data.robustness) & data.agrees)
    unit, values = space.to_unit(data.theta[rows]), data.robustness[rows]
    if not (values < 0).any() or not data.has_both_classes or len(rows) > Regions.most_queries:
        return None
    pool = space.scatter(sobol(Regions.pool, space.dimension, np.random.default_rng(0)))
    if np.mean(whole.decision(pool) < 0) > Regions.rare or (first := _first_region(whole, unit, values)).all():
        return None
    parts = np.full((len(data), 2), np.nan)
    parts[rows, np.where(first, 0, 1)] = values
    return replace(data, parts=parts)


def _first_region(whole: Model, unit: Floats, values: Floats) -> Mask:
    """The queries that lead down to the region found first, each by way of the nearest lower one.

    That is nearest-better clustering (Preuss, 2010). Between two violations, the way must not cross safe ground.
    """
    squared = np.where(values < values[:, None], squared_distances(unit, unit), np.inf)
    rows = np.flatnonzero(values > values.min())
    lower = squared[rows].argmin(axis=1)
    linked = (values[rows] >= 0) | (highest_between(whole.decision, unit[rows], unit[lower]) < Regions.ridge)
    regions = components(len(unit), rows[linked], lower[linked])
    return np.asarray(regions == regions[np.argmax(values < 0)])
