"""Fills in the C template from the safe set's plain data."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from verifier.findings.findings import Findings
from verifier.report.summary import Summary
from verifier.space import Floats

MARK = "Written by safeset envelope"

_ROUNDING, _ROUNDING_AT_A_CUSP = 1e-12, 1e-6
"""How far a sum of kernels may differ between two programs, as a share of its weights. Near a centre, the distance is
the root of a rounding error, which shows in full only if the kernel has a cusp there."""
_TEST_POINTS = 24
_FUNCTIONS = {"abs": "fabs", "ln": "log", "^": "pow", "*": "times", "min": "least", "max": "greatest"}


def c_source(summary: Summary) -> str:
    found, data = summary.found, summary.found.safe_set.to_data()
    region, sums = data["certified"], []
    if "above" in region:
        sums += _sums(data["model"], region["above"])
    if "ranking" in region:
        sums += _sums(region["ranking"], region["level"])
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(number=_number, numbers=_numbers, comment=_comment)
    constraints = [_expression(each, data["space"]["parameters"]) for each in data["space"]["constraints"]]
    tests = _test_points(found)
    return environment.get_template("envelope.c.j2").render(
        mark=MARK,
        head=[*_head(summary)],
        space=found.space,
        parameters=list(zip(found.space.parameters, data["space"]["parameters"], strict=True)),
        constraints=constraints,
        uses=lambda word: any(re.search(rf"\b{word}\(", each) for each in constraints),
        box=region.get("box"),
        holes=_holes_in(found, region["holes"]),
        sums=sums,
        tests=zip(tests.tolist(), found.safe_set.certified(tests).tolist(), strict=True),
    )


def _head(summary: Summary) -> Iterator[str]:
    found, session = summary.found, summary.found.history.session
    yield f"The certified region of {session.name or 'a study'}."
    source = session.requirement or session.oracle.settings.get("question")
    for name, text in source.items() if isinstance(source, dict) else [("", source)] * bool(source):
        yield f"Requirement {name}".rstrip() + f": {text}"
    yield f"Guarantee: {found.verdict.checks[found.history.plan.regions[0]].text}"
    yield "That bounds a share of the region, for the model that was tested. It says nothing of any one point."
    yield f"Verdict: {summary.verdict}"
    yield from [f"Doubt: {doubt}" for doubt in found.doubts] or ["Doubts: none."]
    yield from (f"Warning: {note.text}" for note in summary.notes)
    yield from (f"Held fixed: {name} = {value}" for name, value in found.space.fixed.items())
    yield f"Digest of the log: {found.log.digest}"


def _sums(model: Mapping[str, Any], level: float) -> list[dict[str, Any]]:
    """The model and each of its parts, all of which must exceed the level. Centres are as each kernel sees them."""
    kernels, slack = [], 0.0
    for metric, polynomial, power, weights in zip(
        *(model[key] for key in ("metrics", "polynomials", "powers", "weights")), strict=True
    ):
        if (used := np.flatnonzero(weights)).size:
            rows = np.column_stack([np.take(weights, used), (np.take(model["centres"], used, axis=0) - 0.5) @ metric])
            kernels.append({"metric": metric, "polynomial": polynomial, "gaussian": power == 2, "rows": rows})
            cusp = power == 1 and not math.isclose(polynomial[0], polynomial[1])
            slack += np.abs(weights).sum() * np.abs(polynomial).max() * (_ROUNDING_AT_A_CUSP if cusp else _ROUNDING)
    least = level - model["bias"] + slack + _ROUNDING * (1 + abs(level) + abs(model["bias"]))
    return [{"kernels": kernels, "least": least}, *(each for part in model["parts"] for each in _sums(part, level))]


def _holes_in(found: Findings, holes: Sequence[Sequence[Sequence[float]]]) -> list[Any]:
    """Most known violations lie far outside the region, and need no test of their own."""
    ends = np.reshape(holes, (-1, 2, found.space.dimension))
    assert found.region is not None
    near = found.frozen.decision(ends[:, 0]) > -1e-6
    return list(ends[(ends[:, 0] != ends[:, 1]).any(axis=1) | near | found.region.contain(ends[:, 0])].tolist())


def _test_points(found: Findings) -> Floats:
    """Some inside the region and some outside, none so near its edge that rounding could matter."""
    theta, scale = found.map.survey[0][:4096], found.space.scale
    certified, clear = found.safe_set.certified(theta), np.ones(len(theta), dtype=bool)
    for shift in np.vstack([np.eye(theta.shape[1]), -np.eye(theta.shape[1])]) * 2e-3:
        clear &= found.safe_set.certified(scale.from_unit(scale.to_unit(theta) + shift)) == certified
    kinds = theta[clear & certified], theta[clear & ~certified], found.map.refuted
    return np.vstack([each[:_TEST_POINTS] for each in kinds])


def _expression(node: Sequence[Any], parameters: Sequence[Mapping[str, Any]]) -> str:
    """A constraint in C. Its truth is 1 or 0, or 0.5 for a comparison with NaN."""
    word, *operands = node
    if word == "number":
        return f"({float(operands[0])!r})".replace("inf", "HUGE_VAL")
    if word == "parameter":
        (column,) = operands
        return f"values_{column}[(int)x[{column}]]" if parameters[column]["numbers"] else f"x[{column}]"
    parts = [_expression(each, parameters) for each in operands]
    if word in ("negative", "not"):
        return f"({'1.0 ' * (word == 'not')}- {parts[0]})"
    if word in ("+", "-", "/"):
        return f"({f' {word} '.join(parts)})"
    if word in ("<", "<=", ">", ">=", "==", "!="):
        return f"compare({parts[0]}, {parts[1]}, {', '.join(str(int(each)) for each in _holds_for(word))})"
    if word == "hypot":
        return f"sqrt({' + '.join(f'square({part})' for part in parts)})"
    if word in ("min", "max", "*"):
        return reduce(lambda left, right: f"{_FUNCTIONS[word]}({left}, {right})", parts)
    return f"{_FUNCTIONS.get(word, word)}({', '.join(parts)})"


def _holds_for(operator: str) -> tuple[bool, bool, bool]:
    """Whether it holds where the left side is less, equal and greater."""
    return (True, False, True) if operator == "!=" else ("<" in operator, "=" in operator, ">" in operator)


def _number(value: float) -> str:
    """Some compilers take neither HUGE_VAL nor NAN in an initialiser, so an end at infinity is the largest double."""
    return repr(float(value)).replace("inf", "DBL_MAX")


def _numbers(values: Any) -> str:
    return "\n    ".join(textwrap.wrap(", ".join(map(_number, np.ravel(values))), 112, break_on_hyphens=False))


def _comment(text: str) -> str:
    """Users' text can neither end the comment nor begin a trigraph or a spliced line, and is plain ASCII."""
    text = " ".join(str(text).split()).encode("ascii", "backslashreplace").decode()
    text = re.sub(r"[^ -~]", "?", text).replace("\\", "`")
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
    return "\n *   ".join(textwrap.wrap(text, 112, break_on_hyphens=False))
