"""A point given on the command line."""

import math
from collections.abc import Sequence

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import Parameter, Theta
from verifier.space import Space


def assigned(space: Space, assignments: Sequence[str]) -> Theta:
    """The values that --at gives."""
    known, given = space.by_name, {}
    for assignment in assignments:
        if "=" not in assignment:
            raise InputError(f'--at takes name=value, but got "{assignment}".')
        # Both a name and a choice may hold the sign.
        starts = (name for name in known if assignment.startswith(f"{name}="))
        if (name := max(starts, key=len, default=assignment.rpartition("=")[0])) not in known:
            raise InputError(f'--at: "{name}" is not a parameter of the study.{suggest(name, known)}')
        given[name] = known[name].value_of(_number(known[name], assignment[len(name) + 1 :]))
    return {name: given[name] for name in known if name in given}


def _number(parameter: Parameter, text: str) -> float:
    name, whole = parameter.name, parameter.type == "int"
    try:
        number = parameter.number_of(text)
    except InputError as error:
        raise InputError(f"--at: {error}") from None
    except ValueError:
        raise InputError(f'--at {name}: "{text}" is not a number.') from None
    if not math.isfinite(number) or (whole and number % 1):
        raise InputError(f"--at {name}: {text} is not a {'whole' if whole else 'finite'} number.")
    return number
