"""The points before active learning: a space-filling design, or the paper's search with a Lyapunov function."""

from collections.abc import Callable

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.requirements import Expression
from verifier.learning import default_initial, initial_design
from verifier.learning.designs import initial_for_search, search_design
from verifier.learning.lyapunov import Polynomial, fit_polynomial, propose_on_level
from verifier.learning.reliability import wide_design
from verifier.log.chain import Entry, under
from verifier.log.history import History
from verifier.log.reader import Log
from verifier.log.records import LyapunovFit
from verifier.run.algorithms import made_by
from verifier.run.asking import ask
from verifier.space import Floats

_SIMLFG_POINTS = 50


def initial_step(log: Log, rng: np.random.Generator) -> Entry | None:
    """None once the design is complete."""
    history, sampling = log.history, log.history.plan.sampling
    if sampling.design == "simlfg":
        return _simlfg_step(log, min(history.room, _initial_count(history) - len(history.learning)), rng)
    if history.learning:
        return None
    if sampling.goal == "probability":
        return ask(
            history,
            "initial",
            wide_design(history.space, _initial_count(history), rng),
            made_by(history, sampling.method),
        )
    design = search_design if sampling.seeks_counterexample else initial_design
    return _ask(history, design(sampling.design, history.space, _initial_count(history), rng))


def lyapunov_function(log: Log) -> Callable[[Floats], Floats] | None:
    history, settings = log.history, log.history.plan.sampling.lyapunov
    if settings is not None and settings.function is not None:
        formula, space = Expression(settings.function), history.space
        return lambda theta: np.broadcast_to(
            formula({**space.domain.fixed, **dict(zip(space.names, theta.T, strict=True))}), len(theta)
        )
    if history.lyapunov is not None and history.lyapunov.arrays:
        return Polynomial.from_arrays(log.arrays(history.lyapunov))
    return None


def _ask(history: History, theta: Floats) -> Entry:
    return ask(
        history, "initial", theta, made_by(history, "design", *["lyapunov"] * bool(history.plan.sampling.lyapunov))
    )


def _initial_count(history: History) -> int:
    sampling, budget = history.plan.sampling, history.sessions[0].plan.sampling.budget
    if isinstance(sampling.initial, int):
        return sampling.initial
    if sampling.seeks_counterexample and not sampling.lyapunov:
        return initial_for_search(history.space, budget)
    return min(_SIMLFG_POINTS, max(1, budget // 2)) if sampling.lyapunov else default_initial(history.space, budget)


def _simlfg_step(log: Log, left: int, rng: np.random.Generator) -> Entry | None:
    """Fit V if it is not given, then spend the rest of the initial count on the search for its level."""
    history, settings = log.history, log.history.plan.sampling.lyapunov
    assert settings is not None
    if settings.order and history.lyapunov is None:
        if not history.learning:
            return _ask(history, initial_design("sobol", history.space, max(1, 2 * left // 5), rng))
        return _fit_lyapunov(log, settings.order, settings.states)
    function = lyapunov_function(log)
    if left <= 0 or function is None:
        return None
    theta = propose_on_level(function, history.space, history.data_set(), min(left, history.plan.sampling.batch), rng)
    return _ask(history, theta) if len(theta) else None


def _fit_lyapunov(log: Log, order: int, states: tuple[str, ...]) -> Entry:
    makers = made_by(log.history, "lyapunov")
    traces = [trace for query in log.history.learning if query.label > 0 and (trace := log.trace(query.id))]
    try:
        if missing := [state for state in states if any(state not in trace for trace in traces)]:
            raise InputError(f'the traces have no signal "{missing[0]}".')
        runs = [np.column_stack([trace[state] for state in states]) for trace in traces]
        polynomial = fit_polynomial(runs, order, log.history.space)
    except InputError as error:
        return Entry(LyapunovFit(made_by=makers, problem=str(error)))
    return Entry(LyapunovFit(made_by=makers), under("lyapunov", polynomial.to_arrays()))
