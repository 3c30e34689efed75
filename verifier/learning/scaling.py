"""A robustness as the models see it: free of its unit, linear near 0 and logarithmic far off."""

from dataclasses import replace

import numpy as np

from verifier.learning.data_set import DataSet
from verifier.space import Floats, Mask

EARLY = 30
"""Later queries crowd the boundary, so only so many of the first show how large a value usually is."""
_TIES = 4
"""A value that comes this often is a cap or a stand-in for the label, and no distance."""
_SPREADS, _NARROWEST = 4.0, 1e-3
"""A part's scale is at most so many times its spread, and at least this share of its usual size."""


def compressed(values: Floats, scale: Floats | float) -> Floats:
    with np.errstate(over="ignore"):
        return np.arcsinh(values / scale)


def usual_size(sizes: Floats, quantile: float) -> float:
    """One of the `sizes`, so that no change of unit alters which."""
    return float(np.quantile(sizes, quantile, method="lower"))


def is_distance(known: DataSet) -> Mask:
    """Which queries have a robustness that says more than their label does."""
    fractions, exponents = np.frexp(known.robustness)  # values that agree to seven digits count as one, at any size
    rounded = np.ldexp(fractions.astype(np.float32).astype(float) / 2, exponents)
    _, which, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    return np.isfinite(known.robustness) & known.agrees & (counts[which] < _TIES)


def on_own_scales(data: DataSet) -> DataSet:
    """Each part's margin over its own scale, and their least as the robustness. So no part's unit outweighs another's.

    A query without margins then has no robustness either, as nothing says which unit its own is in.
    """
    has_parts, is_finite = np.isfinite(data.parts).any(axis=1), np.isfinite(data.robustness)
    if 2 * np.sum(has_parts & is_finite) <= is_finite.sum():
        return data
    with np.errstate(over="ignore"):
        parts = data.parts / part_scales(data)
    least = np.where(has_parts, np.fmin.reduce(parts, axis=1), np.nan)
    return replace(data, parts=parts, robustness=np.where(is_finite, least, data.robustness))


def part_scales(data: DataSet) -> Floats:
    return np.array([_scale(column[np.isfinite(column)][:EARLY]) for column in data.parts.T])


def _scale(margins: Floats) -> float:
    """Their usual size. It is less if they hardly move, so that such a part counts as far from failing."""
    if not margins.any():
        return 1.0
    size = usual_size(np.abs(margins[margins != 0]), 0.5)
    spread = np.abs(margins - usual_size(margins, 0.5)).mean() / size
    return size * float(np.clip(_SPREADS * spread, _NARROWEST, 1))
