"""Reads a stored record of any format version as today's type. The stored bytes, which the chain covers, stay."""

import json
from collections.abc import Callable
from typing import Any, TypeAlias

from pydantic import TypeAdapter, ValidationError

from verifier.log.records import FORMAT_VERSION, AnyRecord, Record, Session

Fields: TypeAlias = dict[str, Any]

_RECORDS: TypeAdapter[Record] = TypeAdapter(AnyRecord)


def read_record(text: str, session: Session | None) -> Record:
    """`session` is the latest one before it. Raises ValueError, LookupError or TypeError if the text is no record."""
    fields = json.loads(text)
    version = fields["format_version"] if session is None or fields["type"] == "session" else session.format_version
    if not 1 <= version <= FORMAT_VERSION:
        raise ValueError(f"this safeset knows no format version {version}")
    for old in sorted(_UPGRADES):
        if old >= version:
            fields = _UPGRADES[old](fields, session)
    try:
        return _RECORDS.validate_python(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _name_algorithms(fields: Fields, session: Session | None) -> Fields:
    """Format 1 named none, and had only the first revision of each."""
    kind = fields["type"]
    if kind == "session" or session is None:
        names = ["design", "lyapunov", "auto", fields["plan"]["sampling"]["strategy"], "calibration"]
        return fields | {"algorithms": dict.fromkeys([*names, "validation", "guarantee"], 1)}
    sampling = session.plan.sampling
    makers: dict[str, list[str]] = {
        "initial": [] if fields.get("given") else ["design", *["lyapunov"] * (sampling.lyapunov is not None)],
        "active": [sampling.strategy],
        "model": [sampling.strategy],
        "lyapunov": ["lyapunov"],
        "final": ["calibration", "auto", sampling.strategy],
        "validation": ["validation"],
        "attempt": ["guarantee"],
        "guarantee": ["guarantee"],
        "result": ["validation", "guarantee", *[sampling.strategy] * bool(fields.get("cross_validation"))],
    }
    answers = [answer | {"time": fields["time"]} for answer in fields.get("answers", ())]
    return fields | {"made_by": dict.fromkeys(makers.get(fields.get("phase") or kind, ()), 1), "answers": answers}


def _state_what_was_implied(fields: Fields, session: Session | None) -> Fields:
    """Format 2 left these to be read from names and sentences."""
    if fields["type"] == "session":
        tails = fields["plan"]["sampling"].get("goal") == "probability"
        return fields | {"by_people": "question" in fields["oracle"]["settings"], "tails": tails}
    if fields["type"] != "result":
        return fields
    if (guarantee := fields["guarantee"]) and guarantee["reason"].startswith("the nominal design"):
        fields = fields | {"guarantee": guarantee | {"design_at_fault": True}}
    return fields | {"goal": fields.get("probability") or {}}


_UPGRADES: dict[int, Callable[[Fields, Session | None], Fields]] = {1: _name_algorithms, 2: _state_what_was_implied}
"""Each takes the fields of its version to those of the next."""
