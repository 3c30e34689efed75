"""Short rules that describe a set of points: a few ranges and choices, or one weighted sum.

The rules are found one after another. Each is the box or the half-space that covers the most of what is left of the
set, less all that it covers outside the set. Boxes grow and shrink one parameter at a time, on binned values.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from oracle_adapters.core.parameter import Parameter, spelled
from oracle_adapters.core.requirements.parser import as_name
from verifier.space import Floats, Mask

MOST_RULES = 3

_MOST_RANGES, _MOST_TERMS = 5, 8
_BINS = 48
_SAMPLED = 3000
"""At most so many points of the set, and as many others, are searched. The others' weights make up for the rest."""
_WORTH_A_RULE, _WORTH_A_CLAUSE, _WORTH_A_DIGIT = 0.04, 0.015, 0.005
"""The shares of the set by which a further rule, clause or digit must cut the number of misjudged points."""
_LEAST_PRECISION, _MOST_REPEATED = 0.75, 0.6
"""Of a rule's points, so many must be in the set, and at most so many may lie under an earlier rule."""


@dataclass(frozen=True)
class Rule:
    """All its clauses hold. Each is a weighted sum that lies between two ends, or the choices that one column takes."""

    sums: Sequence[tuple[dict[int, float], float, float]] = ()
    choices: Sequence[tuple[int, Sequence[int]]] = ()

    @property
    def columns(self) -> list[int]:
        return [*(column for weights, _, _ in self.sums for column in weights), *(column for column, _ in self.choices)]

    def covers(self, theta: Floats, parameters: Sequence[Parameter]) -> Mask:
        inside = np.ones(len(theta), dtype=bool)
        for weights, low, high in self.sums:
            is_sum = len(weights) > 1
            total = sum(
                each * (_term(theta[:, at], parameters[at]) if is_sum else theta[:, at]) for at, each in weights.items()
            )
            inside &= (total > low) & (total < high)
        for column, taken in self.choices:
            inside &= np.isin(theta[:, column], taken)
        return inside

    def formula(self, parameters: Sequence[Parameter], *, units: bool = False) -> str:
        """As a requirement or a constraint reads it. With `units` it is for people."""
        clauses = []
        for weights, low, high in self.sums:
            own = parameters[next(iter(weights))]
            term = as_name(own.name) if len(weights) == 1 else _weighted_sum(weights, parameters)
            unit = f" {own.unit}" if units and own.unit and len(weights) == 1 else ""
            ends, sign = [low, high], ""
            if len(weights) == 1 and own.type == "int":
                ends, sign = [np.floor(low) + 1, np.ceil(high) - 1], "="
            lower, upper = (f"{end:.12g}{unit}" for end in ends)
            if math.isfinite(low) and math.isfinite(high):
                clauses.append(f"{term} == {lower}" if lower == upper else f"{lower} <{sign} {term} <{sign} {upper}")
            elif math.isfinite(low) or math.isfinite(high):
                clauses.append(f"{term} >{sign} {lower}" if math.isfinite(low) else f"{term} <{sign} {upper}")
        return " and ".join([*clauses, *(_any_of(parameters[column], taken) for column, taken in self.choices)])


def rules_for(theta: Floats, inside: Mask, parameters: Sequence[Parameter], beyond: Mask | None = None) -> list[Rule]:
    """Up to three rules for the points that are `inside`. There are fewer, or none, where more would not be true.

    If the set is a band, such as what a new version has lost, `beyond` marks the points on its far side.
    """
    if inside.all() or not inside.any():
        return []
    own, others = np.flatnonzero(inside), np.flatnonzero(~inside)
    # A small set needs more points round it, for its edges to be seen.
    taken = own[:_SAMPLED], others[: _SAMPLED * (1 + (len(others) > 10 * len(own)))]
    # Where the set is most of the box, a rule that covers everything must not gain.
    weights = len(own) / len(taken[0]), -max(len(others), 2 * len(own)) / len(taken[1])
    gains = np.repeat(weights, [*map(len, taken)])
    rows, rules = np.concatenate(taken), list[Rule]()
    search = _Search(theta[rows], parameters, len(own), None if beyond is None else beyond[rows])

    def left_by(others: Sequence[Rule]) -> Floats:
        covered = np.any([np.zeros(len(gains), dtype=bool), *(search.covers(rule) for rule in others)], axis=0)
        return np.where(covered, 0, gains)

    for _ in range(MOST_RULES):
        if (rule := search.best(left_by(rules))) is None:
            break
        rules.append(rule)
    if len(rules) > 1:  # the first rule was chosen with no thought of the others, and may have reached into them
        again = search.best(left := left_by(rules[1:]))
        rules[0] = max(filter(None, [rules[0], again]), key=lambda rule: search.worth(rule, left))
    kept, known = [], np.zeros(len(theta), dtype=bool)
    for rule in rules:
        covered = rule.covers(theta, parameters)
        if inside[covered].mean() >= _LEAST_PRECISION and known[covered & inside].mean() <= _MOST_REPEATED:
            kept.append(rule)
            known |= covered
    return kept


class _Search:
    """`gains` are what each point adds to a rule that covers it: above 0 in the set, and below 0 outside."""

    def __init__(self, theta: Floats, parameters: Sequence[Parameter], size: float, beyond: Mask | None) -> None:
        self._beyond = beyond
        self._theta, self._parameters, self._size = np.asfortranarray(theta), parameters, size
        self._cuts = [self._cuts_of(column, each) for column, each in zip(theta.T, parameters, strict=True)]
        self._bins = [cuts.searchsorted(column) for cuts, column in zip(self._cuts, theta.T, strict=True)]

    def covers(self, rule: Rule) -> Mask:
        return rule.covers(self._theta, self._parameters)

    def worth(self, rule: Rule, gains: Floats) -> float:
        return float(gains[self.covers(rule)].sum()) - _WORTH_A_CLAUSE * self._size * len(rule.columns)

    def best(self, gains: Floats) -> Rule | None:
        if gains[gains > 0].sum() < _WORTH_A_RULE * self._size or gains.min() >= 0:
            return None
        worth = partial(self.worth, gains=gains)
        box = max(self._boxes(gains), key=worth)
        # A set with parts on several sides has no one slope, but the part that the box has found may have.
        part = np.where((gains < 0) | self.covers(box), gains, 0)
        guides = [gains, part] if 0 < part[part > 0].sum() < 0.6 * gains[gains > 0].sum() else [gains]
        if self._beyond is not None and gains[~self._beyond].min() < 0:
            guides = [np.where(self._beyond & (guide < 0), 0, guide) for guide in guides]
        rule = max([box, *(each for guide in guides for each in self._half_spaces(gains, guide))], key=worth)
        return rule if rule.columns and gains[self.covers(rule)].sum() > _WORTH_A_RULE * self._size else None

    def _boxes(self, gains: Floats) -> Iterator[Rule]:
        """A small set would be given up at once, so the points outside it first count for little.

        One search starts from everything. Others start from a half of the parameter that tells most, as a set may have
        parts on both sides.
        """
        lenient = min(1.0, gains[gains > 0].sum() / -gains[gains < 0].sum())
        stages = [np.where(gains > 0, gains, share * gains) for share in np.geomspace(lenient, 1, 4)]
        telling = np.argsort(
            [-self._best_bins(at, np.ones(len(gains), bool), stages[0])[1] for at in range(len(self._bins))]
        )
        order, halves = (
            telling[: 2 * _MOST_RANGES].tolist(),
            np.arange(len(self._cuts[telling[0]]) + 1) > len(self._cuts[telling[0]]) / 2,
        )
        for start in ({}, {order[0]: halves}, {order[0]: ~halves}):
            box = dict(start)
            inside = {at: allowed[self._bins[at]] for at, allowed in box.items()}
            for stage in (*stages, gains):
                for at in [*order[1:], order[0]] if start else order:
                    box.pop(at, None), inside.pop(at, None)
                    rows = np.all([gains != 0, *inside.values()], axis=0)
                    allowed, gained = self._best_bins(at, rows, stage)
                    if gained > _WORTH_A_CLAUSE * self._size and len(box) < _MOST_RANGES:
                        box[at], inside[at] = allowed, allowed[self._bins[at]]
            yield self._rounded_box(box, inside, gains)

    def _best_bins(self, column: int, rows: Mask, gains: Floats) -> tuple[Mask, float]:
        """The bins of one column that gain most from these rows, and how much more than all its bins would."""
        sums = np.bincount(self._bins[column][rows], gains[rows], len(self._cuts[column]) + 1)
        allowed = sums > 0 if sums.max() > 0 else sums == sums.max()
        if self._parameters[column].is_ordered:
            running = np.r_[0, sums.cumsum()]
            end = 1 + int((running[1:] - np.minimum.accumulate(running[:-1])).argmax())
            first, slight = int(running[:end].argmin()), _WORTH_A_DIGIT * self._size
            first, end = first * (running[first] < -slight), len(sums) if running[end] < running[-1] + slight else end
            allowed = (first <= np.arange(len(sums))) & (np.arange(len(sums)) < end)
        return allowed, float(sums[allowed].sum() - sums.sum())

    def _rounded_box(self, box: dict[int, Mask], inside: dict[int, Mask], gains: Floats) -> Rule:
        sums, choices = [], []
        for at, allowed in sorted(box.items()):
            bins, values = np.flatnonzero(allowed), self._theta[:, at]
            if not self._parameters[at].is_ordered:
                choices.append((at, bins.tolist()))
                continue
            ends = np.r_[-math.inf, self._cuts[at], math.inf][[bins[0], bins[-1] + 1]].tolist()
            rows = np.all([gains != 0, *(each for other, each in inside.items() if other != at)], axis=0)
            for side in (side for side in (0, 1) if math.isfinite(ends[side])):
                near = rows & ((values > ends[0]) if side else (values < ends[1]))
                ends[side] = self._threshold(values[near], gains[near], 1 - 2 * side, self._parameters[at].is_discrete)
            sums.append(({at: 1.0}, ends[0], ends[1]))
        return Rule(sums, choices)

    def _half_spaces(self, gains: Floats, guide: Floats) -> Iterator[Rule]:
        """By logistic regression on the `guide`. Each has one term less than the one before, down to two."""
        columns = [at for at, each in enumerate(self._parameters) if each.is_ordered and len(self._cuts[at])]
        rows = gains != 0
        if len(columns) < 2:
            return
        terms = np.column_stack([_term(self._theta[rows, at], self._parameters[at]) for at in columns])
        spreads = terms.std(axis=0) + 1e-300
        standard, gains = (terms - terms.mean(axis=0)) / spreads, gains[rows]
        slopes = _logistic(standard[::2], guide[rows][::2])
        order = np.argsort(-np.abs(slopes), kind="stable")
        for count in range(min(len(columns), _MOST_TERMS), 1, -1):
            kept, lead = order[:count], slopes[order[0]] / spreads[order[0]]
            if abs(slopes[kept[-1]]) < 0.03 * abs(slopes[kept[0]]):
                continue
            for digits in (1, 2):
                weights = np.array([float(f"{each:.{digits}g}") for each in slopes[kept] / spreads[kept] / lead])
                total, side = terms[:, kept] @ weights, int(np.sign(lead))
                near = self._threshold(total, guide[rows] if self._beyond is not None else gains, side, between=False)
                named, far = dict(zip((columns[at] for at in kept), weights.tolist(), strict=True)), side * math.inf
                yield Rule([(named, min(near, far), max(near, far))])
                if self._beyond is not None and (past := side * total > side * near).sum() > 1:
                    far = self._threshold(total[past], gains[past], -side, between=False)
                    yield Rule([(named, min(near, far), max(near, far))])

    def _threshold(self, values: Floats, gains: Floats, side: int, between: bool) -> float:
        """The number with the fewest digits beyond which, on that `side`, the gains are all but greatest.

        If the values lie on steps, it has to fall `between` two of them.
        """
        order = np.argsort(-side * values)
        ranked, gained = -side * values[order], np.r_[0, gains[order].cumsum()]
        possible = np.r_[False, ranked[1:] > ranked[:-1], False]
        if not possible.any():
            return -side * math.inf
        best = int(np.where(possible, gained, -math.inf).argmax())
        exact = (ranked[best - 1] + ranked[best]) / 2
        for digits in range(1, 13):
            count = int(ranked.searchsorted(plain := float(f"{exact:.{digits}g}")))
            on_a_step = between and ranked[min(count, len(ranked) - 1)] == plain
            if gained[count] >= gained[best] - _WORTH_A_DIGIT * self._size and not on_a_step:
                return -side * plain + 0.0
        return float(-side * exact)

    @staticmethod
    def _cuts_of(values: Floats, parameter: Parameter) -> Floats:
        if not parameter.is_ordered:
            return np.arange(parameter.count - 1) + 0.5
        ordered = np.sort(values)
        lower = np.unique(ordered[len(ordered) * np.arange(1, _BINS) // _BINS])
        lower = (
            np.unique(np.r_[lower, ordered[np.maximum(ordered.searchsorted(lower) - 1, 0)]])
            if len(lower) < _BINS - 1
            else lower
        )
        lower = lower[lower < ordered[-1]]
        return np.asarray((lower + ordered[ordered.searchsorted(lower, "right")]) / 2)


def _logistic(inputs: Floats, gains: Floats) -> Floats:
    """The slopes, by Newton's method. A slight ridge keeps them finite where the sets can be told apart exactly."""
    inputs, weights = np.column_stack([inputs, np.ones(len(inputs))]), np.abs(gains) / np.abs(gains).sum()
    slopes, ridge = np.zeros(inputs.shape[1]), 1e-6 * np.eye(inputs.shape[1])
    for _ in range(12):
        chance = expit(inputs @ slopes)
        curvature = (inputs.T * (weights * chance * (1 - chance))) @ inputs + ridge
        slopes += np.linalg.solve(curvature, inputs.T @ (weights * ((gains > 0) - chance)) - ridge @ slopes)
    return slopes[:-1]


def _term(values: Floats, parameter: Parameter) -> Floats:
    return np.log(values) if parameter.scale == "log" else values


def _weighted_sum(weights: dict[int, float], parameters: Sequence[Parameter]) -> str:
    text = ""
    for at, weight in weights.items():
        name = as_name(parameters[at].name)
        term = f"ln({name})" if parameters[at].scale == "log" else name
        text += f" {'+' if weight > 0 else '-'} {term if abs(weight) == 1 else f'{abs(weight):g} * {term}'}"
    return text.removeprefix(" + ")


def _any_of(parameter: Parameter, taken: Sequence[int]) -> str:
    def compared(sign: str, index: int) -> str:
        value = parameter.choices[index]
        text = (
            as_name(value, quoted=True)
            if isinstance(value, str)
            else spelled(int(value) if isinstance(value, bool) else value)
        )
        return f"{as_name(parameter.name)} {sign} {text}"

    others = [index for index in range(len(parameter.choices)) if index not in taken]
    if len(others) < len(taken):
        return " and ".join(compared("!=", index) for index in others)
    either = " or ".join(compared("==", index) for index in taken)
    return f"({either})" if len(taken) > 1 else either
