"""A finite box whose every point was tested needs no estimate: its map is its labels, and its guarantee no sample."""

import numpy as np
from scipy.linalg import solve

from verifier.assurance.calibration import Calibration
from verifier.learning import DataSet, Model
from verifier.learning.kernel import MATERN, Kernel
from verifier.learning.threads import one_thread
from verifier.space import Space

REVISION = 1
MOST_INTERPOLATED = 5000
CALIBRATION = Calibration(slope=1e3)
"""The decision is ±1 at each tested point, which this makes as good as certain."""


@one_thread()
def interpolated(space: Space, data: DataSet) -> Model:
    """A model that passes through every label. Between steps it runs from one to the next without overshoot."""
    known = data.labelled()
    theta, first = np.unique(known.theta, axis=0, return_index=True)
    unit, signs = space.to_unit(theta), known.labels[first].astype(float)
    kernel, mean = Kernel(3 * np.eye(space.width), MATERN[0]), float(signs.mean())
    return Model(unit, solve(kernel(unit, unit), signs - mean, assume_a="sym")[None], (kernel,), mean)
