"""Every query of a log as a table: as CSV, or as a data frame."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, TextIO

from oracle_adapters.core.parameter import spelled
from oracle_adapters.core.text_files import without_controls
from oracle_adapters.support.tables import write_rows
from verifier.findings.requirements import requirement_names
from verifier.log.history import History
from verifier.log.query import Query, origins_of
from verifier.wording import timestamp

_COLUMNS = ("label", "robustness", "phase", "status", "batch", "asked_at", "answered_at", "by", "violated", "message")


def export(history: History, stream: TextIO) -> None:
    write_rows(stream, ([*map(_as_cell, row)] for row in _table(history)))


def data_frame(history: History) -> Any:
    import pandas as pd

    header, *rows = _table(history)
    return pd.DataFrame(rows, columns=header)


def _as_cell(value: object) -> object:
    """A spreadsheet would take -inf for a formula."""
    if isinstance(value, float) and not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    return spelled(value) if isinstance(value, bool) else value


def _table(history: History) -> Iterator[Sequence[object]]:
    """The header, and then the rows."""
    names = history.joint.names
    own = [f"query_{column}" if column in names else column for column in ("id", *_COLUMNS)]
    header = [own[0], *names, *own[1:]]
    requirements = requirement_names(history)
    requirements = [] if requirements == ["requirement"] else requirements
    values = list(dict.fromkeys(name for query in history.queries for name in query.answer.values))
    carried = bool(origins_of(history.queries))
    departed = any(query.moved or query.volunteered for query in history.queries)
    if departed:
        header += [f"asked_{name}" for name in names]
    header += [f"robustness_{name}" for name in requirements] + ["origin"] * carried
    header += [without_controls(f"value_{name}" if name in header else name) for name in values]

    def row(query: Query) -> list[object]:
        asked = [None] * len(names) if query.volunteered else _values(history, [*query.asked, *query.drawn])
        further = [*(asked if departed else ()), *(query.margin(name) for name in requirements)]
        further += [query.answer.origin and query.answer.origin.query] * carried
        further += [query.answer.values.get(name, math.nan) for name in values]
        return [query.id, *_values(history, [*query.theta, *query.uncertain]), *_cells(query), *further]

    return chain([header], map(row, history.queries))


def _values(history: History, theta: list[float]) -> list[object]:
    return list(history.joint.values(theta).values())


def _cells(query: Query) -> list[object]:
    return [
        query.label,
        query.robustness,
        query.phase,
        query.status,
        query.batch,
        timestamp(query.asked_at),
        timestamp(query.answered_at),
        without_controls(query.by),
        without_controls(", ".join(query.violated)),
        without_controls(query.message),
    ]
