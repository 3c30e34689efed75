"""The `[oracle]` table, one module for each kind. A new kind is a module here and an entry in KINDS."""

from collections.abc import Mapping
from pkgutil import resolve_name

from oracle_adapters.core.errors import InputError, suggest
from verifier.settings.schema import key_path, parse
from verifier.study.kinds.base import OracleSection

KINDS = {
    "python": "python:PythonSection",
    "ode": "python:OdeSection",
    "fmu": "fmu:FmuSection",
    "matlab": "zeromq:MatlabSection",
    "zeromq": "zeromq:ZeromqSection",
    "command": "command:CommandSection",
    "human": "human:HumanSection",
}


def parse_oracle(values: object, *place: str) -> OracleSection:
    kind = values.get("kind") if isinstance(values, Mapping) else None
    if not isinstance(kind, str) or kind not in KINDS:
        came = "is missing." if kind is None else f"is {kind!r}.{suggest(str(kind), KINDS)}"
        raise InputError(f"{key_path([*place, 'kind'])} must be one of {', '.join(KINDS)}, but {came}")
    return parse(section_of(kind), values, *place)


def section_of(kind: str) -> type[OracleSection]:
    table: type[OracleSection] = resolve_name(f"{__name__}.{KINDS[kind]}")
    return table
