"""The points before active learning: a space-filling design, or the paper's search with a Lyapunov function."""

import math

import numpy as np

from oracle_adapters.core.errors import InputError
from verifier.goal import Goal, Points
from verifier.learning import initial_design
from verifier.learning.batch import first_distinct
from verifier.learning.lyapunov import fit_polynomial, propose_on_level
from verifier.log.chain import Entry, under
from verifier.log.history import History
from verifier.log.learning import Learning
from verifier.log.reader import Log
from verifier.log.records import LyapunovFit
from verifier.run.algorithms import made_by
from verifier.run.recording import ask
from verifier.space import Floats

_SIMLFG_POINTS = 50


def initial_step(log: Log, goal: Goal, rng: np.random.Generator) -> Entry | None:
    """The next record of the first design, or None once that design is complete."""
    history, sampling = log.history, log.history.plan.sampling
    count = sampling.initial if isinstance(sampling.initial, int) else 0
    budget = history.sessions[0].plan.sampling.budget
    if sampling.design == "simlfg":
        count = count or min(_SIMLFG_POINTS, max(1, budget // 2))
        return _simlfg_step(log, min(Learning(history).room, count - len(history.learning)), rng)
    if history.learning:
        return None
    count, last = count or goal.first_count(history.space, budget), log.last_version()
    if trials := history.sessions[0].trials:  # they saved a round only if the rest are whole batches
        count = min(math.ceil(max(count, len(trials)) / sampling.batch) * sampling.batch, Learning(history).room)
    design = goal.guided_design(log, last, count, rng) if last else goal.first_design(log, count, rng)
    if trials:
        design = Points(first_distinct(history.space, count, np.array(trials), design.theta).theta, design.made_by)
    return ask(history, "initial", design)


def _ask(history: History, theta: Floats) -> Entry:
    return ask(history, "initial", Points(theta, ["design", "lyapunov"]))


def _simlfg_step(log: Log, left: int, rng: np.random.Generator) -> Entry | None:
    """Fit V if it is not given, then spend the rest of the initial count on the search for its level."""
    history, settings = log.history, log.history.plan.sampling.lyapunov
    assert settings is not None
    if settings.order and history.lyapunov is None:
        if not history.learning:
            return _ask(history, initial_design("sobol", history.space, max(1, 2 * left // 5), rng))
        return _fit_lyapunov(log, settings.order, settings.states)
    function = log.lyapunov_function()
    if left <= 0 or function is None:
        return None
    theta = propose_on_level(
        function, history.space, Learning(history).data_set(), min(left, history.plan.sampling.batch), rng
    )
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
