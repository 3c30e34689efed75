"""The parameter space as plain data, from which other languages encode a point and check the constraints."""

from typing import Any

from oracle_adapters.core.parameter import spelled
from oracle_adapters.core.requirements import syntax
from verifier.space.domain import Space


def space_data(space: Space) -> dict[str, Any]:
    return {"parameters": _parameters(space), "constraints": [_listed(c.tree, space) for c in space.domain.constraints]}


def _parameters(space: Space) -> list[dict[str, Any]]:
    knots, embedding, scale = space.encoding.knots, space.embedding, space.measure.scale
    return [
        {
            **{key: getattr(each, key) for key in ("name", "min", "max", "scale", "type", "unit", "step")},
            "title": each.title,
            "reach": [scale.lowest[column], scale.highest[column]],
            "knots": knots[column].tolist() if column in knots else None,
            "window": [0, 1] if embedding.window is None else embedding.window[:, column].tolist(),
            "texts": list(map(spelled, each.choices)) or None,
            "numbers": None if each.has_texts or not each.choices else list(map(float, each.choices)),
            "corners": embedding.corners(column).tolist() if each.choices else None,
        }
        for column, each in enumerate(space.parameters)
    ]


def _listed(node: syntax.Node, space: Space) -> list[Any]:
    """An operator, and then its operands. A number goes as text, since it may be infinite."""
    operands = [_listed(child, space) for child in node.children]
    match node:
        case syntax.Name(name=name) if name in space.names:
            return ["parameter", space.names.index(name)]
        case syntax.Name(name=name):
            value = (syntax.CONSTANTS | space.domain.fixed)[name]
            return _number(0 if isinstance(value, str) else value)
        case syntax.Number(value=value) | syntax.Truth(value=value):
            return _number(value)
        case syntax.Seconds(scale=(times, over)):
            return ["*", *operands, _number(times / over)]
        case syntax.Call(function=word) | syntax.Comparison(operator=word):
            return [word, *operands]
        case syntax.Flag():
            return ["!=", *operands, _number(0)]
    return [{syntax.Not: "not", syntax.And: "min", syntax.Or: "max"}[type(node)], *operands]


def _number(value: float) -> list[Any]:
    return ["number", repr(float(value)).replace("inf", "Infinity")]
