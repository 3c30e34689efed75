"""The parameter space as plain data, from which other languages encode a point and check the constraints."""

from typing import Any

import numpy as np

from oracle_adapters.core.requirements import syntax
from verifier.space.space import Space


def space_data(space: Space) -> dict[str, Any]:
    return {"parameters": _parameters(space), "constraints": [_listed(c.tree, space) for c in space.conditions]}


def _parameters(space: Space) -> list[dict[str, Any]]:
    knots, embedding, scale = space.encoding.knots, space.embedding, space.scale
    return [
        {
            **{key: getattr(each, key) for key in ("name", "min", "max", "scale", "type", "unit", "step")},
            "title": each.title,
            "reach": [scale.lowest[column], scale.highest[column]],
            "knots": knots[column].tolist() if column in knots else None,
            "window": [0, 1] if embedding.window is None else embedding.window[:, column].tolist(),
            "texts": each.texts or None,
            "numbers": None if each.has_texts else each.as_read(np.arange(len(each.texts))).tolist() or None,
            "corners": None if each.is_ordered else embedding.corners(column).tolist(),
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
            value = (syntax.CONSTANTS | space.fixed)[name]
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
