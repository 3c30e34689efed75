"""An ordinary differential equation as an oracle, on SciPy's integrators."""

import math
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy import integrate

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError, UndecidedError
from oracle_adapters.core.numerics import Numerics, Settings, ladder
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.requirements import Expression, Requirement, as_requirement
from oracle_adapters.core.requirements.axis import Axis
from oracle_adapters.core.requirements.requirement import Duration, as_duration
from oracle_adapters.core.requirements.syntax import Figure
from oracle_adapters.core.trace import Signal, Trace
from oracle_adapters.python.function import check_arguments
from oracle_adapters.support.inputs.curves import Curve
from oracle_adapters.support.inputs.parsing import InputTarget, control_points, entries, parse_input

Formula: TypeAlias = float | str | Callable[[Mapping[str, Any]], Any]
"""A number, arithmetic on names, or a function of the mapping of those names."""

METHODS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")
MAX_SAMPLES = 10_000_000

_DIVERGENCE_FACTOR = 1e9
_INSTANT = 1e-12
"""Times that lie no further apart than this share of `stop_time` are the same."""


class OdeOracle(Oracle):
    """Integrates dx/dt = rhs(t, x, p) from `start_time`, and judges the trace.

    A value in `states`, `constants` or `outputs` is a number, arithmetic on the names before it, or a function of them.
    A run refines whichever of `step`, `rtol`, `atol` and `max_step` are left unset, until finer ones agree.

    Args:
        rhs: returns dx/dt. `p` maps the names of theta and of `constants` to their values.
        requirement: a formula, a mapping of named ones or a `Requirement`; None if only `trace` is wanted.
        states: each state's name and initial value, in the order of `x`.
        constants: further values for `p`.
        inputs: signals, which `p` holds at their present value: declared as those of an `FmuOracle` are.
        outputs: further signals, computed from whole signals; or one function that is called like `rhs` at each
            sample, and returns a dict of them.
        start_time: where the integration starts, and windows count from; by default 0.
        stop_time: by default the end of the requirement's windows.
        step: the time between samples; by default a thousandth of the whole.
        method: the name of one of SciPy's solvers.
        rtol, atol, max_step: as in `scipy.integrate.solve_ivp`.
        divergence: the simulation ends early once a state is larger.
        duration: the time that a whole trace covers.

    Examples:
        >>> decay = OdeOracle(lambda t, x, p: [-p["rate"] * x[0]], "eventually[0, 2] x < 0.1", states={"x": 1})
        >>> decay.label({"rate": 2.0}), decay.label({"rate": 1.0})
        (1, -1)
    """

    def __init__(
        self,
        rhs: Callable[[float, Any, Any], Any],
        requirement: Requirement | str | Mapping[str, str] | None,
        *,
        states: Mapping[str, Formula],
        constants: Mapping[str, Formula] | None = None,
        inputs: Mapping[str, object] | None = None,
        outputs: Mapping[str, Formula] | Callable[[float, Any, Any], Any] | None = None,
        stop_time: float | None = None,
        step: float | None = None,
        method: str = "RK45",
        rtol: float | None = None,
        atol: float | None = None,
        max_step: float | None = None,
        divergence: float | None = None,
        duration: Duration = None,
        start_time: float | None = None,
    ) -> None:
        check_arguments(rhs, "t", "x", "p")
        if not isinstance(states, Mapping) or not states:
            raise InputError('states must map each state\'s name to its initial value, as in {"x": "x0", "v": 0}.')
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, but is {method!r}.")
        numbers = {"step": step, "rtol": rtol, "atol": atol, "max_step": max_step}
        for name, value in {"stop_time": stop_time, "divergence": divergence, **numbers}.items():
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} must be a positive number, but is {value!r}.")
        self._rhs = rhs
        self._requirement = None if requirement is None else as_requirement(requirement, None, start_time)
        self._axis = self._requirement.axis if self._requirement else Axis(start=start_time)
        if self._axis.name != "time" or self._axis.start == "first":
            raise InputError("an ODE runs along time. Leave out axis, and give start_time as a number or not at all.")
        start = self._axis.start or 0.0
        self._output_function = None
        if outputs is not None and not isinstance(outputs, Mapping):
            check_arguments(outputs, "t", "x", "p")
            self._output_function, outputs = outputs, None
        self._states, self._constants, self._outputs = map(_compile, (states, constants or {}, outputs or {}))
        self._stop_time = _stop_time(start, stop_time, as_duration(duration), self._requirement)
        self._span, self._length = (start, self._stop_time), self._stop_time - start
        self._controls = control_points(inputs or {})
        self._inputs = [
            parse_input(InputTarget(name, *self._span), given) for name, given in entries(inputs or {}, "inputs")
        ]
        for each in self._inputs:
            if each.name in ("time", *self._states, *self._constants, *self._outputs):
                raise InputError(f'the ODE has an input "{each.name}", but that name is taken. Give it another name.')
        step = step or self._length / 1000
        if self._length / step > MAX_SAMPLES:
            raise InputError(
                f"stop_time / step gives more than {MAX_SAMPLES:,} samples, which is the limit. Set a longer step or"
                " an earlier stop_time."
            )
        self._method = method
        # Left unbounded, a solver at rest takes steps so long that it misses a pulse in the right-hand side.
        self._start = {"step": step, "rtol": rtol or 1e-6, "atol": atol or 1e-9, "max_step": max_step or 10 * step}
        self._given = frozenset(name for name, value in numbers.items() if value is not None)
        self._settings: Settings = self._start
        self._divergence = divergence

    def evaluate(self, theta: Theta) -> Outcome:
        return self.evaluate_with(theta, self._settings)

    def evaluate_with(self, theta: Theta, settings: Settings) -> Outcome:
        if self._requirement is None:
            raise InputError("an ODE needs a requirement to judge its trace.")
        trace, values, trouble = self._simulate(theta, settings)
        # With the constants that the requirement reads, the results and theta are all that it takes to judge it again.
        read = {name: value for name, value in self.constants(theta).items() if name in self._requirement.names}
        constants = {name: read[name] for name in read if name not in {*theta, *trace}}
        trace = {**trace, **{name: np.full(len(trace["time"]), value) for name, value in constants.items()}}
        try:
            outcome = self._requirement.evaluate(trace, theta, ended_early=bool(trouble))
            # A function's single number, such as a peak, may come from the whole trace.
            summaries = [name for name in values if not isinstance(self._outputs[name], Expression)]
            if trouble and outcome.label > 0 and set(summaries) & set(self._requirement.names):
                raise UndecidedError("the outputs that sum up the whole trace cannot show that it is safe.")
            return outcome.noting((), values)
        except UndecidedError as error:
            raise UndecidedError(f"{trouble}{error}") from None

    def trace(self, theta: Theta) -> Trace:
        return self._simulate(theta, self._settings)[0]

    def constants(self, theta: Theta) -> dict[str, float]:
        return {name: value for name, value in self._values(theta).items() if isinstance(value, int | float)}

    def measure(self, figures: Sequence[Figure]) -> None:
        self._requirement = self._requirement and self._requirement.measuring(figures)

    def numerics(self) -> Numerics | None:
        start, shortest = self._start, self._length / MAX_SAMPLES
        ladders = {
            "step": ladder(start["step"], 2, shortest),
            "rtol": ladder(start["rtol"], 10, 1e-12),
            # States may be tiny in their units, so this one goes down in long strides.
            "atol": ladder(start["atol"], 1000, 1e-30),
            "max_step": ladder(start["max_step"], 2, shortest),
        }
        return None if self._requirement is None else Numerics(start, self._given, ladders, self._requirement)

    def use_numerics(self, settings: Settings) -> None:
        self._settings = dict(settings)

    def control_points(self) -> list[Parameter]:
        return self._controls

    def prepare_for(self, parameters: Sequence[Parameter]) -> list[Diagnostic]:
        known = [parameter.name for parameter in parameters]
        for each in self._inputs:
            each.check_names([*known, *self._constants])
            if each.name in known:
                raise InputError(
                    f'the ODE has an input "{each.name}", but a parameter has that name. Rename one of them.'
                )
        for group in (self._constants, self._states, self._outputs):
            if group is self._outputs:
                known += [each.name for each in self._inputs]
            for name, formula in group.items():
                if isinstance(formula, Expression):
                    formula.check_names([*known, "time"] if group is self._outputs else known)
                if name == "time" or (name in known and group is self._constants):
                    raise InputError(f'the ODE defines "{name}", but that name is taken. Give it another name.')
                known.append(name)
        if self._requirement is not None and self._output_function is None:
            self._requirement.check_names(known)
        domain = Domain.of(parameters)
        return [doubt for each in self._inputs for doubt in each.doubts_over(domain, *self._span, self._values)]

    def model_files(self) -> dict[str, Path]:
        return {f"inputs.{each.name}": each.path for each in self._inputs if each.path}

    def label_settings(self) -> dict[str, object]:
        groups = {"states": self._states, "constants": self._constants, "outputs": self._outputs}
        return {
            "requirement": self._requirement and self._requirement.source,
            **{
                key: {name: getattr(each, "source", "function") for name, each in groups[key].items()} for key in groups
            },
            **({"inputs": {each.name: each.settings() for each in self._inputs}} if self._inputs else {}),
            **({"outputs": "function"} if self._output_function else {}),
            **self._axis.settings(),
            "stop_time": self._stop_time,
            "method": self._method,
            "divergence": self._divergence,
            **self._settings,
        }

    def _values(self, theta: Theta) -> dict[str, Any]:
        values: dict[str, Any] = dict(theta)
        for name, formula in self._constants.items():
            values[name] = formula(values)
        return values

    def _simulate(self, theta: Theta, settings: Settings) -> tuple[Trace, dict[str, float], str]:
        """The trace, the outputs that are single numbers, and why it ended early if it did."""
        single = {}
        values = self._values(theta)
        initial = np.array([formula(values) for formula in self._states.values()], dtype=float)
        curves = {each.name: each.curve(values) for each in self._inputs}
        with np.errstate(all="ignore"):
            time, states, trouble = self._integrate(initial, values, curves, **settings)
            trace = {"time": time, **dict(zip(self._states, states, strict=True))}
            instant = _INSTANT * max(map(abs, self._span))
            for name, curve in curves.items():
                trace[name] = np.array([curve.at(now, now + instant) for now in time.tolist()], dtype=float)
            for name, formula in self._outputs.items():
                output = np.asarray(formula(values | trace), dtype=float)
                if output.ndim == 0:
                    single[name] = float(output)
                trace[name] = np.broadcast_to(output, time.shape)
            if self._output_function is not None:
                inputs = {name: trace[name].tolist() for name in curves}
                samples = [
                    self._output_function(now, state, values | {name: each[row] for name, each in inputs.items()})
                    for row, (now, state) in enumerate(zip(time.tolist(), states.T.copy(), strict=True))
                ]
                trace |= _as_signals(samples, trace)
        return trace, single, trouble

    def _integrate(
        self, initial: Signal, values: Mapping[str, Any], curves: Mapping[str, Curve], step: float, **options: float
    ) -> tuple[Signal, Signal, str]:
        """Samples on the regular grid, and why the integration ended early if it did.

        The solver starts anew at each corner of an input, so that it neither skips a pulse nor smears a jump.
        """

        def slope(within: float, time: float, state: Signal) -> Any:
            if not curves:
                return self._rhs(time, state, values)
            return self._rhs(time, state, {**values, **{name: each.at(time, within) for name, each in curves.items()}})

        grid = np.append(self._span[0] + np.arange(math.ceil(self._length / step - 1e-9)) * step, self._stop_time)
        limit = self._divergence or _DIVERGENCE_FACTOR * max(1, np.abs(initial).max())
        times, states, done, trouble, state = [grid[:1]], [initial[:, None]], 1, "", initial
        for start, stop in pairwise(_corners(curves.values(), *self._span)):
            piece = partial(slope, (start + stop) / 2)
            first = np.asarray(piece(start, state), dtype=float)
            if first.size != state.size:
                raise InputError(f"the right-hand side returned {first.size} values for {state.size} states.")
            if not np.isfinite([first.ravel(), state]).all():
                trouble = f"the state or its derivative is not finite at time {start:g}, so "
                break
            solver = getattr(integrate, self._method)(piece, start, state, stop, **options)
            while solver.status == "running" and not trouble:
                try:
                    trouble = solver.step() or ""
                except OverflowError:
                    trouble = "a value overflowed"
                if trouble or not np.isfinite(solver.y).all():
                    trouble = f"the solver stopped at time {solver.t:g} ({trouble or 'a state is not finite'}), so "
                    break
                reached = int(np.searchsorted(grid, solver.t, side="right"))
                if reached > done:
                    times.append(grid[done:reached])
                    states.append(solver.dense_output()(times[-1]))
                    done = reached
                if np.abs(solver.y).max() > limit:
                    trouble = f"the state diverged past {limit:g} at time {solver.t:g}, so "
            state = solver.y
            if trouble:
                if np.isfinite(state).all():  # the last state is often the only sample that shows the blow-up
                    times.append(np.array([solver.t]))
                    states.append(state[:, None])
                break
        return np.concatenate(times), np.concatenate(states, axis=1), trouble


def _as_signals(samples: Sequence[Any], taken: Collection[str]) -> Trace:
    first = samples[0]
    for sample in samples:
        if not isinstance(sample, Mapping) or sample.keys() != first.keys():
            raise InputError(
                'the function for outputs must return the same names at each sample, as in {"force": 1.5}, but'
                f" returned {reprlib.repr(sample)}."
            )
    signals = {}
    for name in first:
        if name in taken:
            raise InputError(
                f'the function for outputs returns "{name}", but that name is taken. Give it another name.'
            )
        try:
            signals[str(name)] = np.array([float(sample[name]) for sample in samples])
        except (TypeError, ValueError):
            raise InputError(f'the function for outputs must return one number as "{name}" at each sample.') from None
    return signals


def _corners(curves: Iterable[Curve], start: float, stop: float) -> list[float]:
    """The times between which every input is smooth."""
    corners, instant = [start], _INSTANT * max(abs(start), abs(stop))
    for knot in sorted({knot for curve in curves for knot in curve.knots}):
        if corners[-1] + instant < knot < stop - instant:
            corners.append(knot)
    return [*corners, stop]


def _compile(formulas: Mapping[str, Formula]) -> dict[str, Callable[[Mapping[str, Any]], Any]]:
    compiled = {}
    for name, formula in formulas.items():
        try:
            compiled[name] = formula if callable(formula) else Expression(str(formula))
        except InputError as error:
            raise InputError(f'the value of "{name}": {error}') from None
    return compiled


def _stop_time(start: float, given: float | None, duration: Duration, requirement: Requirement | None) -> float:
    if given is not None and given <= start:
        raise InputError(f"stop_time must be after start_time = {start:g}, but is {given:g}.")
    if isinstance(duration, float) and start + duration > (given := given or start + duration):
        raise InputError(
            f"duration = {duration:g} is longer than stop_time = {given:g}. Shorten the duration, or raise stop_time."
        )
    horizon = requirement.horizon if requirement else 0
    if given is None and (requirement is None or requirement.unbounded or not horizon):
        raise InputError("stop_time is needed, as the requirement's windows do not say how long to simulate.")
    if given is not None and horizon > (given - start) * (1 + 1e-9):
        raise InputError(
            f"the requirement looks ahead to time {start + horizon:g}, past stop_time = {given:g}. Raise stop_time or"
            " leave it out, or shorten the requirement's windows."
        )
    return given or start + horizon
