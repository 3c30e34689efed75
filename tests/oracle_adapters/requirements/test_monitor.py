"""The monitor against two others: one that follows the definitions sample by sample, and rtamt."""

import math
import operator

import numpy as np
import pytest
import rtamt
from hypothesis import given, settings
from hypothesis import strategies as st

from oracle_adapters import Requirement, SimulationError

COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

atoms = st.tuples(st.sampled_from(list(COMPARE)), st.sampled_from("xy"), st.integers(0, 3))
bounded = st.tuples(st.integers(0, 3), st.integers(0, 7)).map(lambda pair: (pair[0], sum(pair)))


def formulas(windows):
    return st.recursive(
        atoms,
        lambda inner: st.one_of(
            st.tuples(st.just("not"), inner),
            st.tuples(st.sampled_from(["and", "or", "implies"]), inner, inner),
            st.tuples(st.sampled_from(["always", "eventually"]), windows, inner),
            st.tuples(st.just("until"), windows, inner, inner),
        ),
        max_leaves=4,
    )


def spell(formula):
    kind, *parts = formula
    if kind in COMPARE:
        return f"({parts[0]} {kind} {parts[1]})"
    if kind in ("always", "eventually", "until"):
        window = parts.pop(0)
        kind += "" if window is None else f"[{window[0]}:{window[1]}]"
    return f"({kind} {spell(parts[0])})" if len(parts) == 1 else f"({spell(parts[0])} {kind} {spell(parts[1])})"


def by_definition(formula, trace, i, hopeful):
    """(robustness, truth) at sample i. Ordered as tuples, so the truth breaks ties at 0."""
    kind, *parts = formula
    top, bottom = (math.inf, 1), (-math.inf, -1)
    if kind == "true":
        return top
    if kind in COMPARE:
        value = trace[parts[0]][i]
        return (parts[1] - value) * (1 if "<" in kind else -1), 1 if COMPARE[kind](value, parts[1]) else -1
    if kind == "not":
        return tuple(-each for each in by_definition(parts[0], trace, i, not hopeful))
    if kind in ("and", "or"):
        return (min if kind == "and" else max)(by_definition(part, trace, i, hopeful) for part in parts)
    if kind == "implies":
        return by_definition(("or", ("not", parts[0]), parts[1]), trace, i, hopeful)
    if kind == "always":
        return by_definition(("not", ("eventually", parts[0], ("not", parts[1]))), trace, i, hopeful)
    if kind == "eventually":
        return by_definition(("until", parts[0], ("true",), parts[1]), trace, i, hopeful)
    time = trace["time"]
    start, end = parts[0] or (0, time[-1] - time[i])
    held, options = top, []
    for j in range(i, len(time)):
        if time[j] - time[i] > end:
            break
        if time[j] - time[i] >= start:
            options.append(min(held, by_definition(parts[2], trace, j, hopeful)))
        held = min(held, by_definition(parts[1], trace, j, hopeful))
    if hopeful and (not options or time[i] + end > time[-1]):
        options.append(held)
    return max(options, default=bottom)


@settings(max_examples=400)
@given(formulas(st.none() | bounded), st.integers(1, 24), st.integers(0, 2**16))
def test_it_agrees_with_the_definitions_on_uneven_and_repeated_time_stamps(formula, length, seed):
    rng = np.random.default_rng(seed)
    trace = {name: rng.integers(0, 4, length).tolist() for name in "xy"}
    trace["time"] = np.cumsum(rng.choice([0, 0.5, 1, 1, 2], length)).tolist()
    lower, upper = (by_definition(formula, trace, 0, hopeful) for hopeful in (False, True))
    if lower[1] != upper[1]:
        with pytest.raises(SimulationError):
            Requirement(spell(formula)).evaluate(trace)
    else:
        outcome = Requirement(spell(formula)).evaluate(trace)
        assert (outcome.robustness, outcome.label) == (lower if lower[1] > 0 else upper)


@given(formulas(bounded), st.integers(0, 2**16))
def test_it_agrees_with_rtamt_in_discrete_time(formula, seed):
    requirement = Requirement(spell(formula))
    length = int(requirement.horizon) + 3
    rng = np.random.default_rng(seed)
    trace = {"time": list(range(length))} | {name: rng.normal(1.5, 1, length).tolist() for name in "xy"}
    peer = rtamt.StlDiscreteTimeSpecification()
    for name in "xy":
        peer.declare_var(name, "float")
    peer.spec = spell(formula)
    peer.parse()
    assert requirement.evaluate(trace).robustness == pytest.approx(peer.evaluate(trace)[0][1])


@given(formulas(st.none() | bounded), st.integers(1, 59), st.integers(0, 2**16))
def test_a_verdict_on_a_prefix_is_never_overturned(formula, cut, seed):
    rng = np.random.default_rng(seed)
    trace = {"time": np.cumsum(rng.integers(0, 2, 60)), "x": rng.integers(0, 4, 60), "y": rng.integers(0, 4, 60)}
    requirement = Requirement(spell(formula))
    early = requirement.decided({name: values[:cut] for name, values in trace.items()})
    assert early is None or early == requirement.evaluate(trace).label
