"""The parameter space as users write it: {"a": (-3, 3), "mass": {"distribution": "normal", "mean": 9, "sd": 1}}."""

import math
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, get_args

import numpy as np
from pydantic import Field

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.core.requirements.parser import parse_condition
from verifier.settings.distributions import Family, from_family, from_frozen, is_frozen, limited
from verifier.settings.measured import MeasuredSection, as_box, read_measured
from verifier.settings.schema import Number, Section, key_path, parse
from verifier.space import Correlation, Space, Uncertain
from verifier.space.measure import masses
from verifier.space.observed import Observed
from verifier.space.space import MAX_PARAMETERS

Box: TypeAlias = Mapping[str, Any]
"""For each name: (min, max), a table with the study's keys, a frozen distribution of scipy.stats, or a fixed value."""
Correlations: TypeAlias = Mapping[Any, float]
"""The correlation of each pair of names. A pair is "a, b" or ("a", "b")."""

# How many sd out an open end is cut off: where 3.4e-6 of the mass is left, or 4e-11 for a small probability.
_REACH, _REACH_INTO_TAILS = 4.5, 6.5
_LEAST_USUAL_LEVEL = 0.005
"""Under this level, open ends are cut off further out. The usual limits would leave out too much probability."""
_MOST_CONSTRAINTS = 100


class _Shown(Section):
    scale: Literal["linear", "log"] = "linear"
    type: Literal["float", "int"] = "float"
    unit: str = ""
    step: Annotated[Number, Field(gt=0)] | None = None


class _Range(_Shown):
    min: Number
    max: Number


class _Choices(Section):
    choices: Any
    unit: str = ""


class _Distributed(_Shown):
    distribution: Any
    mean: Number | None = None
    sd: Number | None = None
    mode: Number | None = None
    min: Number | None = None
    max: Number | None = None


PARAMETER_TABLES: tuple[type[Section], ...] = (_Range, _Choices, _Distributed, MeasuredSection)


def parse_box(
    parameters: Box,
    correlations: Correlations | None = None,
    constraints: object = None,
    *,
    controls: Sequence[Parameter] = (),
    tails: bool = False,
    measured: tuple[Mapping[str, Parameter], Sequence[Observed]] | None = None,
) -> Space:
    """Check the user's parameters, and make their space. The oracle's `controls` come last. `tails` is as in `Space`.

    `measured` is what `read_measured` gives, if the tables have been read already.
    """
    parameters = as_box(parameters)
    if not isinstance(parameters, Mapping):
        raise InputError(f"parameters must map names to ranges, but is {reprlib.repr(parameters)}.")
    read, tables = measured or read_measured({"parameters": parameters}, Path())
    parsed = _parameters(parameters, read, controls, tails)
    pairs = () if correlations is None else [*_correlations(correlations, parsed)]
    return Space(parsed, pairs, _constraints(constraints), tails=tails, tables=tables)


def parse_with_uncertain(
    parameters: Box,
    uncertain: object,
    level: float | None,
    correlations: Correlations | None,
    folder: Path = Path(),
    **keywords: Any,
) -> tuple[Space, Uncertain]:
    """The box, and beside it what chance decides. `keywords` are those of `parse_box`.

    Without a `level`, a study is about single runs. The uncertain parameters then join the box, but no seed does.
    """
    parameters, uncertain = as_box(parameters), as_box(uncertain)
    read, tables = keywords["measured"] = read_measured({"parameters": parameters, "uncertain": uncertain}, folder)
    if uncertain is None:
        return parse_box(parameters, correlations, **keywords), Uncertain()
    if not isinstance(uncertain, Mapping) or not isinstance(parameters, Mapping):
        raise InputError(f"parameters and uncertain must each be a table, but uncertain is {reprlib.repr(uncertain)}.")
    for name in uncertain.keys() & parameters.keys():
        raise InputError(f'"{name}" is among both the parameters and the uncertain ones.')
    seeds = [name for name, given in uncertain.items() if isinstance(given, str) and given.lower() == "seed"]
    rare = level < _LEAST_USUAL_LEVEL if level else keywords.get("tails")
    reach = _REACH_INTO_TAILS if rare else _REACH
    drawn = [
        read.get(name) or _parameter(name, uncertain[name], reach, "uncertain")
        for name in uncertain
        if name not in seeds
    ]
    for table in (each for each in tables if level and len({name in uncertain for name in each.names}) > 1):
        raise InputError(f"{table.title} is drawn by rows, so its columns must all be parameters, or all uncertain.")
    for each in (each for each in drawn if each.is_fixed):
        raise InputError(
            f'uncertain: "{each.name}" must be a distribution, a range, choices or "seed", but is one value.'
        )
    controls = keywords.pop("controls", ())
    inputs = {each.name: each.input for each in controls}
    drawn = [replace(each, input=inputs.get(each.name, "")) for each in drawn]
    controls = [each for each in controls if each.name not in uncertain]
    chosen = _parameters(parameters, read, controls, keywords.get("tails", False))
    pairs = [*_correlations(correlations or {}, [*chosen, *drawn])]
    for first, second, _ in (pair for pair in pairs if (pair[0] in uncertain) != (pair[1] in uncertain)):
        raise InputError(f"correlations: {first} is chosen and {second} is uncertain, so they cannot be correlated.")
    for text in _constraints(keywords.get("constraints")):
        for name in (name for name in parse_condition(text).tree.names() if name in uncertain):
            raise InputError(
                f'constraints: "{text[:200]}" reads {name}, which is uncertain, and so cannot be constrained.'
            )
    own = {(first, second): value for first, second, value in pairs if first not in uncertain}
    if not level:
        constraints, tails = _constraints(keywords.get("constraints")), keywords.get("tails", False)
        return Space([*chosen, *drawn], pairs, constraints, tails=tails, tables=tables), Uncertain(seeds=seeds)
    space = parse_box(parameters, own, controls=controls, **keywords)
    return space, Uncertain(drawn, [pair for pair in pairs if pair[0] in uncertain], seeds, tables)


def _parameters(box: Box, read: Mapping[str, Parameter], controls: Sequence[Parameter], tails: bool) -> list[Parameter]:
    reach, inputs = _REACH_INTO_TAILS if tails else _REACH, {each.name: each.input for each in controls}
    parsed = [read.get(name) or _parameter(name, given, reach) for name, given in box.items()]
    parsed = [replace(each, input=inputs.get(each.name, "")) for each in parsed]
    return parsed + [each for each in controls if each.name not in box]


def _parameter(name: object, given: object, reach: float, table_name: str = "parameters") -> Parameter:
    if not isinstance(name, str):
        raise InputError(f"a parameter's name must be text, but is {name!r}.")
    where = key_path([table_name, name])
    given = _plain(given)
    if isinstance(given, bool | int | float | str):
        return Parameter.of_choices(name, [given])
    if (
        isinstance(given, list | tuple | np.ndarray)
        and len(given) == 2
        and not all(isinstance(end, str) for end in given)
    ):
        given = {"min": given[0], "max": given[1]}
    elif is_frozen(given):
        given = {"distribution": given}
    if not isinstance(given, Mapping):
        raise InputError(
            f'{where} must be a range, such as {{ min = 0, max = 1 }}, or {{ choices = ["a", "b"] }}, or one fixed'
            f" value, but is {reprlib.repr(given)}. For measured values, give a data frame."
        )
    for key, value in given.items():
        if isinstance(value, Mapping):
            raise InputError(f'{table_name}.{name}.{key}: put a name with a dot in quotes, as in "{name}.{key}".')
    if any(str(key).lower().startswith("choi") for key in given):
        return _of_choices(name, parse(_Choices, given, table_name, name))
    if given.keys() <= _Range.model_fields.keys():
        return _stepped(Parameter(name, **parse(_Range, given, table_name, name).model_dump()))
    table = parse(_Distributed, given, table_name, name)
    try:
        return _distributed(name, table, reach)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _plain(value: object) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _of_choices(name: str, table: _Choices) -> Parameter:
    if not isinstance(choices := table.choices, list | tuple | np.ndarray) or not 1 <= len(choices) <= MAX_PARAMETERS:
        where = key_path(["parameters", name, "choices"])
        raise InputError(f"{where} must be a list of 1 to {MAX_PARAMETERS} values, but is {reprlib.repr(choices)}.")
    return Parameter.of_choices(name, map(_plain, choices), table.unit)


def _stepped(parameter: Parameter) -> Parameter:
    """The parameter, with its range ending at the last step that fits."""
    if parameter.step is None:
        return parameter
    count = math.floor((parameter.max - parameter.min) / parameter.step * (1 + 1e-12) + 1e-9)
    low, high = (float(parameter.on_step(parameter.min + steps * parameter.step)) for steps in (0, count))
    return replace(parameter, min=low, max=high)


def _distributed(name: str, table: _Distributed, reach: float) -> Parameter:
    numbers = table.model_dump(include={"mean", "sd", "mode", "min", "max"}, exclude_none=True)
    if is_frozen(table.distribution) and numbers.keys() <= {"min", "max"}:
        distribution = from_frozen(table.distribution)
    elif isinstance(table.distribution, str) and table.distribution.lower() in get_args(Family):
        family: Any = table.distribution.lower()
        distribution = from_family(family, **numbers)
    else:
        known, hint = get_args(Family), suggest(str(table.distribution), get_args(Family))
        raise InputError(f"distribution must be one of {', '.join(known)}, but is {table.distribution!r}.{hint}")
    integer = table.type == "int" or hasattr(distribution.frozen().dist, "pmf")
    distribution, low, high = limited(distribution, table.min, table.max, reach, integer)
    kind: Literal["float", "int"] = "int" if integer else "float"
    parameter = Parameter(name, low, high, table.scale, kind, table.unit, distribution, step=table.step)
    return _on_steps(parameter, table) if parameter.is_discrete else parameter


def _on_steps(parameter: Parameter, table: _Distributed) -> Parameter:
    """Give each step the probability of the values nearest to it. Probability that no step gets counts as `outside`."""
    assert parameter.distribution is not None
    distribution, low, high = parameter.distribution, parameter.min, parameter.max
    if step := table.step:
        if table.min is None:
            first = max(math.floor(low / step + 0.5), 1 if table.scale == "log" else -math.inf)
            low = float(f"{first * step:.15g}")
        if table.max is None:
            high = low + step * max(1, math.ceil((high - low) / step - 0.5))
    parameter = _stepped(replace(parameter, min=low, max=high))
    low, high = parameter.reach
    if str(table.distribution).lower() == "uniform":  # every value is as likely as any other, the two ends too
        return replace(parameter, distribution=from_family("uniform", min=low, max=high))
    law = distribution.frozen()
    # The user's own min and max cut the distribution off, and what lies past them does not occur.
    below, above, within = masses(law, low, high)
    lost = below * (table.min is None) + above * (table.max is None)
    if table.max is not None and table.max > high:
        lost += masses(law, high, table.max)[2]
    return replace(parameter, distribution=replace(distribution, outside=lost / (lost + within)))


def _constraints(given: object) -> Sequence[str]:
    texts = () if given is None else [given] if isinstance(given, str) else given
    if (
        not isinstance(texts, list | tuple)
        or len(texts) > _MOST_CONSTRAINTS
        or not all(isinstance(t, str) for t in texts)
    ):
        raise InputError(
            f'constraints must be a list of up to {_MOST_CONSTRAINTS} formulas, as in ["low < high"], which a log can'
            f" keep, but is {reprlib.repr(given)}."
        )
    return texts


def _correlations(given: object, parameters: Sequence[Parameter]) -> Iterator[Correlation]:
    if not isinstance(given, Mapping):
        raise InputError(f'correlations must be a table such as {{"a, b": 0.3}}, but is {reprlib.repr(given)}.')
    seen, names = set(), [each.name for each in parameters]
    for key, value in given.items():
        first, second = sorted(_pair(key, names), key=names.index)
        if any(each.table and each.name in (first, second) for each in parameters):
            raise InputError(f'correlations: "{key}" names a column of a table, whose rows hold its correlations.')
        if any(not each.is_ordered and each.name in (first, second) for each in parameters):
            raise InputError(f'correlations: "{key}" names a choice or a fixed value, which has no correlation.')
        if isinstance(value, bool) or not isinstance(value, Real) or not -1 < float(value) < 1:
            raise InputError(f'correlations: "{key}" must be a number between -1 and 1, but is {value!r}.')
        if (first, second) in seen:
            raise InputError(f"correlations: the pair {first}, {second} is given twice.")
        seen.add((first, second))
        yield first, second, float(value)


def _pair(key: object, names: Sequence[str]) -> tuple[str, str]:
    """Split a key into two names. A name may hold commas of its own, as "A[1,2]" does."""
    text = ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
    splits = [(text[:at].strip(), text[at + 1 :].strip()) for at, letter in enumerate(text) if letter == ","]
    for first, second in splits:
        if first != second and first in names and second in names:
            return first, second
    hint = "".join(suggest(name, names) for name in (splits[0] if splits else ()) if name not in names)
    raise InputError(f'correlations: "{text}" must name two different parameters, as in "a, b".{hint}')
