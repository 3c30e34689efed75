"""The goals, by the names that a study gives them."""

from pkgutil import resolve_name

from oracle_adapters.core.errors import InputError, suggest
from verifier.goal import Goal

GOALS = {
    "map": "safe_map:Map",
    "counterexample": "counterexample:Counterexample",
    "design": "design:BestDesign",
    "probability": "probability:RareProbability",
}
"""For each goal's name, its module in this package and its class."""


def goal_named(name: str) -> Goal:
    if name not in GOALS:
        raise InputError(f'sampling.goal must be one of {", ".join(GOALS)}, but is "{name}".{suggest(name, GOALS)}')
    goal: Goal = resolve_name(f"{__name__}.{GOALS[name]}")()
    return goal
