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


PREFIXES = ("always", "eventually", "once", "historically")
INFIXES = ("until", "since", "unless")


def formulas(windows, connectives=("and", "or", "implies", "iff")):
    return st.recursive(
        atoms,
        lambda inner: st.one_of(
            st.tuples(st.sampled_from(["not", "next", "prev", "rise", "fall"]), inner),
            st.tuples(st.sampled_from(connectives), inner, inner),
            st.tuples(st.sampled_from(PREFIXES), windows, inner),
            st.tuples(st.sampled_from(INFIXES), windows, inner, inner),
        ),
        max_leaves=4,
    )


def later(formula, delay):
    """Past operators have little to see at the first sample."""
    return ("eventually", (delay, delay + 1), formula) if delay else formula


def spell(formula):
    kind, *parts = formula
    if kind in COMPARE:
        return f"({parts[0]} {kind} {parts[1]})"
    if kind in PREFIXES + INFIXES:
        window = parts.pop(0)
        kind += "" if window is None else f"[{window[0]}:{window[1]}]"
    return f"({kind} {spell(parts[0])})" if len(parts) == 1 else f"({spell(parts[0])} {kind} {spell(parts[1])})"


def rewritten(kind, *parts):
    """The operators that are defined by others."""
    match kind, parts:
        case "implies", (a, b):
            return "or", ("not", a), b
        case "iff", (a, b):
            return "and", ("implies", a, b), ("implies", b, a)
        case "rise", (a,):
            return "and", a, ("prev", ("not", a))
        case "fall", (a,):
            return "and", ("not", a), ("prev", a)
        case "always" | "historically", (window, a):
            return "not", ("eventually" if kind == "always" else "once", window, ("not", a))
        case "eventually" | "once", (window, a):
            return "until" if kind == "eventually" else "since", window, ("true",), a
        case "unless", (window, a, b):
            return "or", ("always", window and (0, window[1]), a), ("until", window, a, b)
    return None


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
    if simpler := rewritten(*formula):
        return by_definition(simpler, trace, i, hopeful)
    time = trace["time"]
    if kind == "prev":
        return by_definition(parts[0], trace, i - 1, hopeful) if i else top
    if kind == "next":
        return by_definition(parts[0], trace, i + 1, hopeful) if i + 1 < len(time) else top if hopeful else bottom
    if kind == "since":
        start, end = parts[0] or (0, math.inf)
        held, options = top, []
        for j in range(i, -1, -1):
            if time[i] - time[j] > end:
                break
            if time[i] - time[j] >= start:
                options.append(min(held, by_definition(parts[2], trace, j, hopeful)))
            held = min(held, by_definition(parts[1], trace, j, hopeful))
        between_samples = not options and time[i] - start >= time[0]
        return held if hopeful and between_samples else max(options, default=bottom)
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
@given(formulas(st.none() | bounded), st.integers(0, 6), st.integers(1, 20), st.integers(0, 2**16))
def test_it_agrees_with_the_definitions_on_uneven_and_repeated_time_stamps(formula, delay, length, seed):
    formula = later(formula, delay)
    rng = np.random.default_rng(seed)
    trace = {name: rng.integers(0, 4, length).tolist() for name in "xy"}
    trace["time"] = np.cumsum(rng.choice([0, 0.5, 1, 1, 2], length)).tolist()
    lower, upper = (by_definition(formula, trace, 0, hopeful) for hopeful in (False, True))
    if lower[1] != upper[1]:
        with pytest.raises(SimulationError):
            Requirement(spell(formula), start_time="first").evaluate(trace)
    else:
        outcome = Requirement(spell(formula), start_time="first").evaluate(trace)
        assert (outcome.robustness, outcome.label) == (lower if lower[1] > 0 else upper)


# rtamt gives `a iff b` the robustness -|a - b|, which is negative even where both hold.
@settings(max_examples=150)
@given(formulas(bounded, ("and", "or", "implies")), st.integers(0, 9), st.integers(0, 2**16))
def test_it_agrees_with_rtamt_in_discrete_time(formula, delay, seed):
    formula = later(formula, delay)
    requirement = Requirement(spell(formula))
    length = int(requirement.horizon) + 3 + spell(formula).count("next")
    rng = np.random.default_rng(seed)
    trace = {"time": list(range(length))} | {name: rng.normal(1.5, 1, length).tolist() for name in "xy"}
    peer = rtamt.StlDiscreteTimeSpecification()
    for name in "xy":
        peer.declare_var(name, "float")
    peer.spec = spell(formula)
    peer.parse()
    assert requirement.evaluate(trace).robustness == pytest.approx(peer.evaluate(trace)[0][1])


@given(formulas(st.none() | bounded), st.integers(0, 6), st.integers(1, 59), st.integers(0, 2**16))
def test_a_verdict_on_a_prefix_is_never_overturned(formula, delay, cut, seed):
    formula = later(formula, delay)
    rng = np.random.default_rng(seed)
    trace = {"time": np.cumsum(rng.integers(0, 2, 60)), "x": rng.integers(0, 4, 60), "y": rng.integers(0, 4, 60)}
    requirement = Requirement(spell(formula))
    early = requirement.decided({name: values[:cut] for name, values in trace.items()})
    assert early is None or early == requirement.evaluate(trace).label
