"""What can be said against a set-up without simulating it."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.configuration.setup import Assignment, Setup
from oracle_adapters.support.inputs.curves import Modulated, Polyline, Sine, probes_of, values_at

_FEW_STEPS = 10
_MISSED_SHARE = 0.1
"""Of the range of an input's table, the share by which a row may stand out from what the FMU sees. A heuristic."""


def check_setup(setup: Setup, parameters: Sequence[Parameter]) -> list[Diagnostic]:
    """Raise InputError if the box does not fit the FMUs."""
    named = {parameter.name: parameter for parameter in parameters}
    found = [doubt for each in setup.bind(named) for doubt in _check_range(each, named[each.parameter])]
    span = Domain.of(parameters), setup.experiment.start, setup.experiment.stop
    found += [doubt for each in setup.inputs if not each.is_clock for doubt in each.doubts_over(*span)]
    return [*found, *_check_inputs(setup, parameters), *_check_members(setup), *_check_clocks(setup)]


def idle_inputs(setup: Setup, parameters: Sequence[Parameter]) -> list[Diagnostic]:
    """Note the inputs to which nothing gives a value."""
    given = [*(each.slot for each in setup.bind([each.name for each in parameters])), *setup.fixed, *setup.defaults]
    given += [*(each.slot for each in setup.inputs), *(wire.target for wire in setup.connections)]
    taken = {slot.storage[:3] for slot in given}
    idle = [
        slot.name
        for slot in setup.catalogue
        if slot.variable.causality == "input" and slot.variable.type != "Clock" and slot.storage[:3] not in taken
    ]
    listing = ", ".join(idle[:8]) + (", ..." if len(idle) > 8 else "")
    text = f"these inputs stay at their start values, as oracle.inputs does not drive them: {listing}."
    return [Diagnostic("idle-input", text)] if idle else []


def _check_range(assignment: Assignment, parameter: Parameter) -> Iterator[Diagnostic]:
    variable, place = assignment.slot.variable, f'parameters."{parameter.name}"'
    if variable.is_whole and parameter.type != "int":
        options = json.dumps([False, True] if variable.type == "Boolean" else [*variable.items], ensure_ascii=False)
        way_out = (
            'Add type = "int" to its range' if options == "[]" else f'Give it choices = {options}, or type = "int"'
        )
        raise InputError(f"{place} is of type {variable.type} in the FMU. {way_out}.")
    given = parameter.examples(len(variable.items) + 2)  # if one is no item of an enumeration, these show it
    ends = [end for value in given if not isinstance(end := assignment.value(value), str)]
    for word, limit, sign in (("min", variable.min, -1), ("max", variable.max, 1)):
        if limit is not None and any(sign * end > sign * limit for end in ends):
            yield Diagnostic(
                "out-of-range",
                f"{place} reaches past the {word} of {limit:g} that the FMU declares. The model may not be valid"
                " there, so narrow the range.",
            )
    if variable.initial == "approx":
        yield Diagnostic(
            "first-guess",
            f"{place} is only a first guess for the FMU's initialization, which may settle on another value. To be"
            " sure of its value, vary a parameter that fixes it.",
        )


def _check_inputs(setup: Setup, parameters: Sequence[Parameter]) -> Iterator[Diagnostic]:
    experiment = setup.experiment
    members, domain = list(setup.members.values()), Domain.of(parameters)
    corners = [domain.at([end] * domain.dimension) for end in (0, 1)]
    for each in setup.inputs:
        if each.is_clock:
            continue
        try:
            curves = [each.curve(corner) for corner in corners]
        except SimulationError as error:
            yield Diagnostic("input-undefined", f"at a corner of the box, {error}")
            continue
        sampled = members[each.slot.member].interface == "co-simulation"
        fastest = max((abs(curve.frequency) for curve in curves if isinstance(curve, Sine)), default=0.0)
        if fastest * experiment.step * _FEW_STEPS > 1:
            yield Diagnostic(
                "input-sampling",
                f"{each.place} has fewer than {_FEW_STEPS} steps to a period, so the FMU sees a distorted signal. Set"
                " a shorter oracle.step.",
            )
        if sampled and any(_is_aliased(curve, experiment) for curve in curves if isinstance(curve, Modulated)):
            yield Diagnostic(
                "input-sampling",
                f"{each.place} swings between the steps of {experiment.step:g}, which the FMU does not see. Set a"
                " shorter oracle.step.",
            )
        if each.controls and sampled and (np.diff(curves[0].knots) < 0.99 * experiment.step).any():
            yield Diagnostic(
                "input-sampling",
                f"{each.place} has control points closer than the step of {experiment.step:g}, which the FMU may not"
                " see. Set a shorter oracle.step.",
            )
        if isinstance(table := each.table, Polyline):
            if (
                table.knots[0] > experiment.start + experiment.step
                or table.knots[-1] < experiment.stop - experiment.step
            ):
                yield Diagnostic(
                    "input-held",
                    f"{each.place} covers the time from {table.knots[0]:g} to {table.knots[-1]:g} only. Its first and"
                    " last values are held outside that.",
                )
            if sampled and (table.linear or experiment.even) and _is_missed(table, experiment):
                yield Diagnostic(
                    "input-sampling",
                    f"{each.place} has rows closer than the step of {experiment.step:g}, which the FMU may not see."
                    " Set a shorter oracle.step.",
                )


def _is_aliased(curve: Modulated, experiment: Experiment) -> bool:
    """A formula has more than twice the range that shows at half the step, which is the first that a trial takes."""
    if curve.formula is None:
        return False
    with suppress(SimulationError):
        seen = values_at(curve, np.linspace(experiment.start, experiment.stop, 2 * experiment.steps + 1))
        return bool(np.ptp(values_at(curve, probes_of(curve, experiment.start, experiment.stop))) > 2 * np.ptp(seen))
    return False


def _is_missed(table: Polyline, experiment: Experiment) -> bool:
    """Some row stands out from the values at the two steps around it. A finely sampled smooth table has no such row."""
    knots, values = np.asarray(table.knots), np.asarray(table.values)
    if not (np.diff(np.unique(knots)) < 0.99 * experiment.step).any():
        return False
    steps = experiment.start + experiment.step * np.floor((knots - experiment.start) / experiment.step)
    before, after = np.interp(steps, knots, values), np.interp(steps + experiment.step, knots, values)
    excess = np.maximum(values - np.maximum(before, after), np.minimum(before, after) - values)
    simulated = (knots >= experiment.start) & (knots <= experiment.stop)
    return bool((excess[simulated] > _MISSED_SHARE * np.ptp(values[simulated] if simulated.any() else values)).any())


def _check_members(setup: Setup) -> Iterator[Diagnostic]:
    experiment = setup.experiment
    if experiment.steps < _FEW_STEPS:
        yield Diagnostic(
            "few-samples",
            f"a step of {experiment.step:g} gives only {experiment.steps + 1} samples, and a violation between them"
            " goes unseen. Set a shorter oracle.step.",
        )
    for member in setup.members.values():
        own = None if member.variable_step or member.internal_step else member.step
        if own and not math.isclose(own, experiment.step):
            yield Diagnostic(
                "fixed-step",
                f"{member.file} cannot vary its step, and declares one of {own:g}, but is run at {experiment.step:g}."
                " If it always advances by its own step, the trace's times are wrong. Set oracle.step = {own:g}.",
            )


def _check_clocks(setup: Setup) -> Iterator[Diagnostic]:
    members, step = list(setup.members.values()), setup.experiment.step
    driven = {each.slot.storage for each in setup.inputs}
    for slot in setup.catalogue:
        clock, member = slot.variable, members[slot.member]
        if clock.type != "Clock" or clock.causality != "input":
            continue
        subject = f'the input clock "{slot.name}" of {member.file}'
        if not clock.is_time_based and slot.storage not in driven:
            text = f"{subject} never ticks, so what it drives is frozen. Give it ticks in oracle.inputs."
            yield Diagnostic("idle-input", text)
        elif not member.event_mode:
            raise InputError(
                f"{subject} could never tick, as the FMU declares no event mode for co-simulation. Export it"
                ' with one, or set oracle.interface = "model-exchange".'
            )
        elif not member.variable_step and not (
            clock.interval and _on_grid(clock.interval, step) and _on_grid(clock.shift, step)
        ):
            yield Diagnostic(
                "clock",
                f"{subject} can tick between two steps, and is then late, as the FMU cannot vary its step. Set"
                " oracle.step so that it divides the times of the ticks.",
            )


def _on_grid(time: float, step: float) -> bool:
    return math.isclose(time / step, round(time / step), abs_tol=1e-6)
