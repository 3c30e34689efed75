"""The goals, by the names that a study gives them."""

from oracle_adapters.core.errors import InputError, suggest
from verifier.goal import Goal
from verifier.goals import counterexample, design, probability, safe_map

GOALS: dict[str, type[Goal]] = {
    "map": safe_map.Map,
    "counterexample": counterexample.Counterexample,
    "design": design.BestDesign,
    "probability": probability.RareProbability,
}


def goal_named(name: str) -> Goal:
    if name not in GOALS:
        raise InputError(f'sampling.goal must be one of {", ".join(GOALS)}, but is "{name}".{suggest(name, GOALS)}')
    return GOALS[name]()
