"""Reads a stored record of any format version as today's type. The stored bytes, which the chain covers, stay."""

import json
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from pydantic import TypeAdapter, ValidationError
from scipy.special import bdtr, betaincinv

from oracle_adapters.core.diagnostics import WARNING
from verifier.log.records import FORMAT_VERSION, AnyRecord, Record, Session

Fields: TypeAlias = dict[str, Any]

_RECORDS: TypeAdapter[Record] = TypeAdapter(AnyRecord)


def read_record(text: str, session: Session | None) -> Record:
    """Read a record in the format of the `session` before it. Raises ValueError, LookupError or TypeError if it is
    none.
    """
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
    """Format 1 named no algorithms, and had only the first revision of each."""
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
    """Format 2 left some fields to be read from names and sentences."""
    if fields["type"] == "session":
        tails = fields["plan"]["sampling"].get("goal") == "probability"
        return fields | {"by_people": "question" in fields["oracle"]["settings"], "tails": tails}
    return fields | {"goal": fields.get("probability") or {}} if fields["type"] == "result" else fields


def _as_claims(fields: Fields, session: Session | None) -> Fields:
    """Format 3 had doubts apart from warnings, one guarantee at a time, and steps that made no `Claim`."""
    kind = fields["type"]
    if kind == "session" or session is None:
        doubts = fields.get("doubts", [])
        notes = [text for text in fields["warnings"] if text not in [doubt["text"] for doubt in doubts]]
        lineage = fields.get("lineage")
        if lineage:
            beyond = [each | {"answer": _with_diagnostics(each["answer"])} for each in lineage.get("beyond", ())]
            lineage = lineage | {"beyond": beyond}
        diagnostics = [*doubts, *({"kind": "set-up", "text": text} for text in notes)]
        return fields | {"diagnostics": diagnostics, "lineage": lineage}
    if kind == "answer":
        return _with_diagnostics(fields)
    claim, old = _claim_of(session), fields.get("guarantee")
    if kind in ("attempt", "result", "verdict") or fields.get("phase") in ("guarantee", "acceptance", "required"):
        fields = fields | {"made_by": fields["made_by"] | {"claims": 0}}
    if kind == "ask":
        answers = [*map(_with_diagnostics, fields.get("answers", ()))]
        return fields | {"answers": answers, "claim": claim if fields["phase"] == "guarantee" else ""}
    if kind == "attempt":
        return fields | {"claim": claim, "significance": fields.get("chance") or 1 - fields["confidence"]}
    if kind == "previous":
        return fields | {"guarantee": (old["risk"], old["confidence"]) if old and old["holds"] else None}
    return fields | {"proposed": {claim: _proposed(old)}} if kind == "result" and old else fields


def _claim_of(session: Session) -> str:
    """With `around`, the ranges were the only region, whatever else was asked."""
    return session.plan.regions[-1] if session.plan.regions else ""


def _with_diagnostics(answer: Fields) -> Fields:
    notes = ({"kind": WARNING, "text": text} for text in answer.get("warnings", ()))
    return answer | {"diagnostics": [*answer.get("doubts", ()), *notes]}


def _proposed(old: Fields) -> Fields:
    """A test's stages were not kept. A test of one fixed size takes their place, and passes wherever they did."""
    if not old["holds"] or old.get("exhaustive"):
        return old | {"obstacle": "" if old["evidence"] else old["reason"]}
    size, risk, confidence = old["tested"], old["risk"], old["confidence"]
    forgiven = max(0, int((bdtr(np.arange(int(risk * size) + 1), size, risk) <= 1 - confidence).sum()) - 1)
    proved = old.get("proved") or float(betaincinv(forgiven + 1, size - forgiven, confidence))
    return old | {"stages": [size] * (old["violations"] + 1), "proved": proved}


_UPGRADES: dict[int, Callable[[Fields, Session | None], Fields]] = {
    1: _name_algorithms,
    2: _state_what_was_implied,
    3: _as_claims,
}
"""Each step takes a record's fields from its format version to the next."""
