"""What the answers of a log show: which queries count as safe, and which points are never to be called so."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from verifier.claims.population import Run
from verifier.log.history import History
from verifier.log.query import LEARNING, Query, labels_of
from verifier.log.records import Recheck
from verifier.space import Floats, Mask, Rows

CLEARLY = 0.02
"""A trace is short if it lacks this share of the longest one."""


class Evidence:
    """The evidence of a log as it stands, or of its queries `before` an id. Make a new one once the log has grown."""

    def __init__(self, history: History, before: int | None = None) -> None:
        self._history, self._queries = history, history.queries[:before]

    @cached_property
    def cut_short(self) -> list[Query]:
        """The safe queries whose traces clearly start later or end sooner than others."""
        return [self._queries[row] for row in np.flatnonzero(self._is_short(np.full(len(self._queries), -1)))]

    @cached_property
    def refuted(self) -> list[Query]:
        """Every answered query that is not known to be safe, from any phase."""
        known = [query for query in self._queries if query.not_safe or query.in_question]
        return list(dict.fromkeys([*known, *self.cut_short]))

    @cached_property
    def violations(self) -> Floats:
        """The points that are never to be called safe."""
        refuted, criterion = set(self.refuted), self._history.criterion
        answered = (query for query in self._queries if query.is_answered)
        points = criterion.unsafe_points(Run(each.id, each.theta, each in refuted, _source(each)) for each in answered)
        return np.reshape(points, (-1, self._history.space.dimension))

    @cached_property
    def fair_runs(self) -> tuple[Floats, Mask]:
        """The points of the runs whose uncertain values were left to chance, and which of those runs violated."""
        runs = [*filter(self._history.criterion.counts, self.runs(self._queries))]
        theta = np.reshape([run.theta for run in runs], (-1, self._history.space.dimension))
        return theta, np.array([run.violated for run in runs], dtype=bool)

    @property
    def random_samples(self) -> list[Query]:
        """The queries that were drawn from the whole box, by its own measure, and that no map was fitted to."""
        return [each for each in self._queries if each.phase in ("validation", "acceptance") and each.weight is None]

    def shown_safe(self, samples: Sequence[Query]) -> Mask:
        """Which samples count as safe. One that was tested at another point does not, nor one with a short trace."""
        return np.asarray(self._shown_safe[np.array([query.id for query in samples], dtype=np.intp)])

    def runs(self, queries: Sequence[Query]) -> list[Run]:
        """The answered ones among these queries, as a claim counts them."""
        refuted, safe = set(self.refuted), self._shown_safe.tolist()
        return [
            Run(each.id, each.theta, each in refuted, _source(each))
            if each.phase in LEARNING
            else Run(each.id, each.asked, not safe[each.id], _source(each))
            for each in queries
            if each.is_answered
        ]

    def flipped(self, recheck: Recheck, *, noticeably: bool = True) -> list[Query]:
        """The queries whose label finer settings changed. One that lies all but on the boundary does not count."""
        found = []
        for finer in recheck.finer:
            query = self._queries[finer.id]
            shift = abs((finer.robustness or 0) - float(np.nan_to_num(query.robustness)))
            harmless = noticeably and query.status == "ok" and shift <= recheck.allowance
            if finer.label and (finer.label > 0) != (query.label > 0) and not harmless:
                found.append(query)
        return found

    @cached_property
    def _shown_safe(self) -> Mask:
        """A sample is judged by the traces known at the end of its own round, so that later rounds do not change it."""
        ends = {query.batch: query.id for query in self._queries if not query.volunteered}
        short = self._is_short(np.array([ends.get(query.batch, query.id) for query in self._queries], dtype=np.intp))
        void = np.array([query.moved or query.in_question for query in self._queries], dtype=bool)
        return np.asarray((labels_of(self._queries) > 0) & ~void & ~short)

    def _is_short(self, known_at: Rows) -> Mask:
        """For each query, whether it is safe on a short trace, among the traces up to its row of `known_at`."""
        first, last = np.reshape([query.answer.span or (np.nan, np.nan) for query in self._queries], (-1, 2)).T
        earliest, longest = np.fmin.accumulate(first)[known_at], np.fmax.accumulate(last - first)[known_at]
        rests_on_end = np.array([query.answer.rests_on_end for query in self._queries], dtype=bool)
        short = (first > earliest + CLEARLY * longest) | (rests_on_end & (last - first <= (1 - CLEARLY) * longest))
        session = self._history.session
        has_length = (longest > 0) | (session.format_version < 3)  # else each is one row of results
        may_end = session.oracle.settings.get("duration") == "any"
        return np.asarray(short & has_length & (labels_of(self._queries) > 0) & (not may_end))


def _source(query: Query) -> Literal["drawn", "chosen", "imported"]:
    if query.given and not query.volunteered:
        return "imported"
    return "chosen" if query.phase in (*LEARNING, "confirm") or query.weight is not None else "drawn"
