"""Points to start from, chosen before any label is known."""

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from verifier.learning.batch import first_distinct
from verifier.learning.signals import Waveforms
from verifier.space import Floats, Space

REVISION = 3

DESIGNS = ("sobol", "lhs", "random")


def sobol(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """The first points of a scrambled Sobol sequence in the unit cube."""
    from scipy.stats import qmc

    # SciPy would spawn from the generator's seed and leave its state alone, which a replay could not reproduce.
    engine = qmc.Sobol(dimension, rng=int(rng.integers(2**63)))
    return np.asarray(engine.random_base2(max(count - 1, 0).bit_length())[:count])


def initial_design(kind: str, space: Space, count: int, rng: np.random.Generator) -> Floats:
    """Distinct points in users' units: `count` of them, or all that a finite box holds."""
    if kind == "sobol":
        unit = sobol(count, space.dimension, rng)
    elif kind == "lhs":
        strata = rng.permuted(np.tile(np.arange(count), (space.dimension, 1)), axis=1).T
        unit = (strata + rng.random(strata.shape)) / max(count, 1)
    elif kind == "random":
        unit = rng.random((count, space.dimension))
    else:
        raise InputError(f'"{kind}" is not an initial design: use {", ".join(DESIGNS)}.{suggest(kind, DESIGNS)}')
    return first_distinct(space, count, space.spread(unit)).completed(rng)


def default_initial(space: Space, budget: int) -> int:
    """How many points to spread over the box before the first fit. Few, as `auto` goes on exploring later."""
    return int(min(10 if space.dimension == 1 else 30, max(budget // 2, 1), space.size))


def initial_for_search(space: Space, budget: int) -> int:
    """Fewer still where one violation is all that is wanted: just enough to show which way the robustness falls."""
    return min(10, default_initial(space, budget))


def search_design(kind: str, space: Space, count: int, rng: np.random.Generator) -> Floats:
    """The first points where one violation is all that is wanted. Of input signals, the default design takes mostly
    those with few switches, a fifth at random corners, and the rest as it would for any parameters."""
    plain = initial_design(kind, space, count, rng)
    if kind != "sobol" or not (signals := Waveforms(space)).share:
        return plain
    extreme = int(signals.share * count)
    positions = signals.random(extreme - extreme // 10, rng)
    positions[1::5] = rng.integers(2, size=positions[1::5].shape)
    return first_distinct(space, count, space.encoding.from_unit(positions), plain).theta
