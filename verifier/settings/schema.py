"""The base of every table in a study, and the translation of pydantic's findings into plain messages."""

import json
import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from oracle_adapters.core.errors import InputError, suggest


def _plain_number(value: object) -> object:
    if isinstance(value, bool | str):
        raise ValueError(f"must be a number, but is {reprlib.repr(value)}")
    return value.item() if isinstance(value, np.generic) else value


Number = Annotated[float, BeforeValidator(_plain_number), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_plain_number)]
OnFailure = Literal["unsafe", "skip", "stop"]

_MISTAKES = {
    "maximize": ' To maximize x, write minimize = "-(x)".',
    "maximise": ' To maximize x, write minimize = "-(x)".',
    "failure_probability": " It belongs in [decision].",
}
"""Unknown keys for which the nearest known one would mislead."""


class Section(BaseModel):
    """A frozen table of settings that refuses an unknown key, and suggests the nearest known one."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, values: object) -> object:
        if isinstance(values, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in values:
                if key not in known:
                    hint = _MISTAKES.get(key) or suggest(str(key), known) or f" Known keys: {', '.join(known)}."
                    raise ValueError(f'unknown key "{key}".{hint}')
        return values


AnySection = TypeVar("AnySection", bound=Section)


def parse(table: type[AnySection], values: object, *place: str) -> AnySection:
    """Check `values` against `table`. `place` is the path of keys that leads to them, for the message."""
    try:
        return table.model_validate(values)
    except ValidationError as error:
        raise InputError(_message(error.errors()[0], place)) from None


def key_path(keys: Sequence[str | int]) -> str:
    """Keys as TOML spells them: parameters."plant.gain".min"""
    return ".".join(
        str(key) if re.fullmatch(r"[\w-]+", str(key)) else json.dumps(key, ensure_ascii=False) for key in keys
    )


def _message(finding: Mapping[str, Any], place: Sequence[str]) -> str:
    # pydantic also names the branches of a union on the path, as in "function-before[...]".
    keys = [key for key in finding["loc"] if not re.match(r"(function-\w+|dict|list|tuple|literal)\[", str(key))]
    where = key_path([*place, *keys])
    if finding["type"] == "missing":
        return f"{where} is missing."
    if finding["type"] == "value_error":
        cause = str(finding["ctx"]["error"])
    elif kind := {"model_type": "table", "dict_type": "table", "tuple_type": "list"}.get(finding["type"]):
        cause = f"must be a {kind}, but is {reprlib.repr(finding['input'])}"
    else:
        cause = f"{finding['msg'].replace('Input should', 'must')}, but is {reprlib.repr(finding['input'])}"
    return f"{where}{': ' if where else ''}{cause}{'' if cause.endswith(('.', '?')) else '.'}"
