"""How much of a box its constraints leave, and where."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Floats

LEAST_SHARE = 1e-4

_CHUNK, _MOST_CHUNKS, _ENOUGH = 2**16, 16, 20_000


@dataclass(frozen=True, eq=False)
class FeasiblePart:
    share: float
    points: Floats
    """Spread over it. They come from no random generator, as the stored models' coordinates rest on them."""

    @classmethod
    def survey(cls, domain: Domain, from_uniform: Callable[[Floats], Floats]) -> "FeasiblePart":
        """By a Kronecker sequence. Raises if too little is left to draw points from."""
        primes = (n for n in count(2) if all(n % factor for factor in range(2, int(n**0.5) + 1)))
        strides = np.sqrt(np.fromiter(islice(primes, domain.dimension), np.float64))
        found: list[Floats] = []
        while len(found) < _MOST_CHUNKS and sum(map(len, found)) < _ENOUGH:
            rows = len(found) * _CHUNK + np.arange(1, _CHUNK + 1, dtype=np.float64)
            theta = from_uniform(np.modf(0.5 + rows[:, None] * strides)[0])
            found.append(theta[domain.feasible(theta)])
        points, tried = np.concatenate(found), len(found) * _CHUNK
        if len(points) < LEAST_SHARE * tried:
            raise InputError(_too_little(domain, theta, len(points), tried))
        return cls(len(points) / tried, points)


def _too_little(domain: Domain, theta: Floats, hits: int, tried: int) -> str:
    if hits:
        return (
            f"constraints: they leave only {hits / tried:.4%} of the box, and at least {LEAST_SHARE:.2%} is needed to"
            " draw points from. Narrow the ranges round that part."
        )
    alone = [text for text in domain.constraints if not Domain(domain, [text]).feasible(theta).any()]
    if not alone:
        return f"constraints: none of {tried:,} points of the box meets them all, though each can be met alone."
    hint = " For an equality, compute one parameter from the others in the model." if "==" in alone[0] else ""
    return f'constraints: none of {tried:,} points of the box meets "{alone[0]}".{hint}'
