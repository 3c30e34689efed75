"""The study file's JSON Schema, from the classes that check a study. It knows keys and types only."""

from typing import Any, get_args

from verifier.goals import GOALS
from verifier.settings.box import PARAMETER_TABLES
from verifier.settings.distributions import Family
from verifier.settings.schema import Section
from verifier.study.kinds import KINDS, section_of
from verifier.study.loader import TABLES

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_TEXT = {"type": "string"}
_ONE_OR_MORE = {"type": ["string", "array"], "items": _TEXT}
_LOOSER = {
    **dict.fromkeys(("command", "connect", "fails_if"), _ONE_OR_MORE),
    "distribution": {"enum": list(get_args(Family))},
    "goal": {"enum": list(GOALS)},
    "choices": {"type": "array"},
    "data": _TEXT,
}
"""The keys whose class takes other values than it keeps."""


def study_schema() -> dict[str, Any]:
    parameter = [{"type": ["number", "string", "boolean", "array"]}, *map(_table, PARAMETER_TABLES)]
    kinds = [{"if": {"properties": {"kind": {"const": kind}}}, "then": _table(section_of(kind))} for kind in KINDS]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A safeset study",
        "type": "object",
        "required": ["oracle"],
        "additionalProperties": False,
        "properties": {
            "name": _TEXT,
            "requirement": {"type": ["string", "object"], "additionalProperties": _TEXT},
            "constraints": _ONE_OR_MORE,
            "parameters": {"type": "object", "additionalProperties": {"anyOf": parameter}},
            "uncertain": {"type": "object", "additionalProperties": {"anyOf": parameter}},
            "correlations": {"type": "object", "additionalProperties": {"type": "number"}},
            "oracle": {"required": ["kind"], "properties": {"kind": {"enum": list(KINDS)}}, "allOf": kinds},
            **{name: _table(table) for name, table in TABLES.items()},
        },
    }


def _table(table: type[Section]) -> dict[str, Any]:
    schema = table.model_json_schema()
    inner = schema.pop("$defs", {})

    def tidy(node: Any) -> Any:
        """TOML has no null, and pydantic's own words mean nothing to an editor."""
        if isinstance(node, list):
            return [tidy(each) for each in node if each != {"type": "null"}]
        if not isinstance(node, dict):
            return node
        node = inner[node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        kept = {key: value for key, value in node.items() if key not in ("title", "description") and value is not None}
        found = {_BOUNDS.get(key, key): tidy(value) for key, value in kept.items()}
        if "properties" in found:
            found["properties"] = {key: _LOOSER.get(key, value) for key, value in found["properties"].items()}
            found["additionalProperties"] = False
        return found.pop("anyOf")[0] | found if len(found.get("anyOf", ())) == 1 else found

    return dict(tidy(schema))
