"""A robustness as the models see it: free of its unit, linear near 0 and logarithmic far off."""

import numpy as np

from verifier.learning.data_set import DataSet
from verifier.space import Floats, Mask

EARLY = 30
"""Later queries crowd the boundary, so only so many of the first show how large a value usually is."""
_TIES = 4
"""A value that comes this often is a cap or a stand-in for the label, and no distance."""


def compressed(values: Floats, scale: float) -> Floats:
    with np.errstate(over="ignore"):
        return np.arcsinh(values / scale)


def usual_size(sizes: Floats, quantile: float) -> float:
    """One of the `sizes`, so that no change of unit alters which."""
    return float(np.quantile(sizes, quantile, method="lower"))


def is_distance(known: DataSet) -> Mask:
    """Which queries have a robustness that says more than their label does."""
    with np.errstate(over="ignore"):
        _, which, counts = np.unique(known.robustness.astype(np.float32), return_inverse=True, return_counts=True)
    return np.isfinite(known.robustness) & known.agrees & (counts[which] < _TIES)
