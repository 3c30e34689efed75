"""What a log knows of each named requirement."""

import numpy as np

from verifier.learning import DataSet
from verifier.log.history import History
from verifier.log.query import LEARNING, Query


def requirement_names(history: History) -> list[str]:
    """Those that the oracle gave verdicts on, in the study's order. A lone formula goes by "requirement"."""
    source = history.session.requirement
    stated = ["requirement"] if isinstance(source, str) else list(source or ())
    judged = dict.fromkeys(name for query in history.queries for name in query.answer.requirements)
    return list(dict.fromkeys([*stated, *judged])) if judged or len(stated) == 1 else []


def data_by_requirement(history: History) -> dict[str, DataSet]:
    """From the learning queries, and the violations that later ones found."""
    queries = [
        query
        for query in history.queries
        if query.phase in LEARNING or (query.label < 0 and not history.criterion.level)
    ]
    return {
        name: DataSet(
            history.theta(queries),
            np.array([_label(query, name) for query in queries], dtype=np.int8),
            np.array([query.margin(name) for query in queries]),
            uncertain=history.uncertain_values(queries),
        )
        for name in requirement_names(history)
    }


def _label(query: Query, name: str) -> int:
    """Where a simulation failed, or ended before this requirement was decided, it was not shown to hold."""
    if name in query.answer.requirements:
        return query.answer.requirements[name].label
    says_nothing = query.status == "ok" and query.label < 0 and not query.answer.requirements
    return 0 if says_nothing else query.label
