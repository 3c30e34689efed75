"""The `[oracle]` table, one module for each kind. A new kind is a module here and an entry in KINDS."""

from collections.abc import Mapping
from importlib import import_module

from oracle_adapters.errors import InputError, suggest
from verifier.study.kinds.base import OracleTable
from verifier.study.schema import key_path, parse

KINDS = {
    "python": "python:PythonTable",
    "ode": "python:OdeTable",
    "fmu": "fmu:FmuTable",
    "zeromq": "zeromq:ZeromqTable",
    "command": "command:CommandTable",
    "human": "human:HumanTable",
}


def parse_oracle(values: object, *place: str) -> OracleTable:
    kind = values.get("kind") if isinstance(values, Mapping) else None
    if not isinstance(kind, str) or kind not in KINDS:
        came = "is missing." if kind is None else f"is {kind!r}.{suggest(str(kind), KINDS)}"
        raise InputError(f"{key_path([*place, 'kind'])} must be one of {', '.join(KINDS)}, but {came}")
    module, name = KINDS[kind].split(":")
    table: type[OracleTable] = getattr(import_module(f"{__name__}.{module}"), name)
    return parse(table, values, *place)
