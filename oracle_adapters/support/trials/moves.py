"""The points to which a probe moves, to see whether a parameter takes effect."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse, islice, product

import numpy as np

from oracle_adapters.core.domain import Domain
from oracle_adapters.core.parameter import Parameter, Theta

_SHORTER_MOVES = (1, 0.75, 0.5, 0.25, 0.1, 0.03, 0.01, 0.003, 0.001)
_MOST_COMBINED = 32


def moves(domain: Domain, theta: Theta, group: Sequence[Parameter]) -> list[Theta]:
    """Feasible points that differ from theta in these parameters alone: by each other choice, or else by as much as
    can be, towards the far ends of their ranges first."""
    if group[0].table:
        return [*islice(filterfalse(domain.broken_by, _to_other_rows(domain, theta, group[0].table)), 1)]
    if group[0].is_ordered:
        return [*islice(filterfalse(domain.broken_by, _towards_ends(domain, theta, group)), 1)]
    others = ({**theta, group[0].name: choice} for choice in group[0].examples())
    return [each for each in others if each != theta and not domain.broken_by(each)]


def in_other_modes(domain: Domain, theta: Theta) -> list[Theta]:
    """Theta with other choices, where a parameter that seems idle may be at work. Few are combined in every way."""
    here = domain.row(theta).tolist()
    options = [range(len(each.texts)) or [number] for each, number in zip(domain.parameters, here, strict=True)]
    rows: Iterable[Sequence[float]] = product(*options)
    if math.prod(map(len, options)) > _MOST_COMBINED:
        rows = ([*here[:at], one, *here[at + 1 :]] for at, each in enumerate(options) for one in each)
    return [domain.at(domain.scale.to_unit(np.array(row))) for row in rows if list(row) != here]


def _to_other_rows(domain: Domain, theta: Theta, table: str) -> Iterator[Theta]:
    row = domain.row(theta)
    moved = np.where([each.table == table for each in domain.parameters], domain.samples, row)
    gaps = np.square(domain.scale.to_unit(moved) - domain.scale.to_unit(row)).sum(axis=1)
    return (domain.named(moved[at]) for at in np.argsort(-gaps, kind="stable") if gaps[at])


def _towards_ends(domain: Domain, theta: Theta, group: Sequence[Parameter]) -> Iterator[Theta]:
    scale, row, moving = domain.scale, domain.row(theta), [each in group for each in domain.parameters]
    here = scale.to_unit(row)
    for upwards, share in product((here <= 0.5, here > 0.5), _SHORTER_MOVES):
        ends = np.where(upwards, scale.high, scale.low)
        moved = np.where(moving, ends if share == 1 else scale.from_unit(here + share * (upwards - here)), row)
        if (moved != row).any():
            yield domain.named(moved)
