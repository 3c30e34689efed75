"""Distributions as users give them, by their own mean and sd, in the terms of scipy.stats."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.special import gammaln, ndtr

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Distribution
from verifier.space.measure import masses

Family: TypeAlias = Literal["uniform", "normal", "lognormal", "gumbel", "weibull", "exponential", "triangular", "beta"]


def is_frozen(value: Any) -> bool:
    """Whether it is a frozen distribution of scipy.stats."""
    return all(hasattr(value, name) for name in ("dist", "args", "kwds", "ppf"))


def from_frozen(law: Any) -> Distribution:
    try:
        found = Distribution(law.dist.name, tuple(map(float, law.args)), {k: float(v) for k, v in law.kwds.items()})
        if type(found.frozen().dist) is type(law.dist):
            return found
    except (TypeError, InputError):
        pass
    raise InputError("a log can keep only a named distribution of scipy.stats, with one number for each argument.")


def from_family(family: Family, **given: float) -> Distribution:
    """Make a distribution from those of mean, sd, mode, min and max that the user gave."""
    needed, make = _FAMILIES[family]
    given = {"min": 0, "max": 1, **given} if family == "beta" else given
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"a {family} distribution needs {', '.join(needed)}, but {missing[0]} is missing.")
    if unused := [key for key in given if key not in (*needed, "min", "max")]:
        raise InputError(f"a {family} distribution is given by {', '.join(needed)}, and takes no {unused[0]}.")
    for key in ("sd", *["mean"] * (family in ("lognormal", "weibull", "exponential"))):
        if given.get(key, 1) <= 0:
            raise InputError(f"{key} must be above 0, but is {given[key]:g}.")
    return make(*(given[key] for key in needed))


def limited(
    distribution: Distribution, low: float | None, high: float | None, reach: float, integer: bool
) -> tuple[Distribution, float, float]:
    """The distribution and its range. An open end is cut off where a normal distribution is `reach` sd out."""
    law, half = distribution.frozen(), 0.5 * integer
    support = np.array(law.support(), dtype=float)
    if np.isnan(support).any():
        raise InputError(f"scipy.stats.{distribution.name} does not take these arguments.")
    low, high = max(support[0], -math.inf if low is None else low), min(support[1], math.inf if high is None else high)
    below, above, mass = masses(law, low - half, high + half)
    if not (low < high and mass > 1e-200):
        raise InputError("the distribution has no probability between min and max.")
    tail = float(ndtr(-reach))
    # A simulator seldom takes 0 for what is positive by its distribution, so such an end gets a limit too.
    open_low, open_high = (
        math.isinf(low) or (low == support[0] and math.isinf(support[1]) and not integer),
        math.isinf(high),
    )
    low = float(law.ppf(below + tail * mass)) if open_low else low
    high = float(law.isf(above + tail * mass)) if open_high else high
    low, high = (math.floor(low), math.ceil(high)) if integer else (float(low), float(high))
    return replace(distribution, outside=tail * (int(open_low) + int(open_high))), low, high


def _lognormal(mean: float, sd: float) -> Distribution:
    variance = math.log1p((sd / mean) ** 2)
    return Distribution("lognorm", (math.sqrt(variance), 0, mean * math.exp(-variance / 2)))


def _gumbel(mean: float, sd: float) -> Distribution:
    scale = sd * math.sqrt(6) / math.pi
    return Distribution("gumbel_r", (mean - np.euler_gamma * scale, scale))


def _weibull(mean: float, sd: float) -> Distribution:
    from scipy.optimize import brentq

    if not 1e-4 <= sd / mean <= 100:
        raise InputError(f"the sd of a weibull distribution must be 0.0001 to 100 times its mean, but is {sd:g}.")
    shape = brentq(lambda k: gammaln(1 + 2 / k) - 2 * gammaln(1 + 1 / k) - math.log1p((sd / mean) ** 2), 0.05, 1e5)
    return Distribution("weibull_min", (shape, 0, mean * math.exp(-gammaln(1 + 1 / shape))))


def _triangular(low: float, mode: float, high: float) -> Distribution:
    if not (low <= mode <= high and low < high):
        raise InputError(f"mode must lie between min and max, but is {mode:g}.")
    return Distribution("triang", ((mode - low) / (high - low), low, high - low))


def _beta(mean: float, sd: float, low: float, high: float) -> Distribution:
    if not low < mean < high:
        raise InputError(f"mean must lie between min and max, but is {mean:g}.")
    if (total := (mean - low) * (high - mean) / sd**2 - 1) <= 0:
        most = math.sqrt((mean - low) * (high - mean))
        raise InputError(f"with this mean and range, the sd of a beta distribution is below {most:.4g}, not {sd:g}.")
    share = (mean - low) / (high - low)
    return Distribution("beta", (share * total, (1 - share) * total, low, high - low))


_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Distribution]]] = {
    "uniform": (("min", "max"), lambda low, high: Distribution("uniform", (low, high - low))),
    "normal": (("mean", "sd"), lambda mean, sd: Distribution("norm", (mean, sd))),
    "lognormal": (("mean", "sd"), _lognormal),
    "gumbel": (("mean", "sd"), _gumbel),
    "weibull": (("mean", "sd"), _weibull),
    "exponential": (("mean",), lambda mean: Distribution("expon", (0, mean))),
    "triangular": (("min", "mode", "max"), _triangular),
    "beta": (("mean", "sd", "min", "max"), _beta),
}
