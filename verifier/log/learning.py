"""Where learning stands in a log: what the learner is told, and how much of the budget is left."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from verifier.assurance.census import MOST_INTERPOLATED
from verifier.learning import DataSet
from verifier.log.history import History
from verifier.log.query import Query, labels_of
from verifier.log.records import Answered
from verifier.space import Floats

_MOST_QUERIES_PER_LABEL = 2
_LONG_RUN, _LEAST_GROWTH, _LARGEST_BATCH = 500, 0.08, 1_000
"""From so many queries on, a round adds about this share to them, up to so many. Chosen on benchmarks.scaling."""
_MOST_NAMED_PARTS = 64
_MOST_COUNTED = 2**20
_PURPOSES = ("choice", "calibration", "validation", "guarantee", "folds", "acceptance", "uncertain", "pairs", "plain")


class Learning:
    def __init__(self, history: History) -> None:
        self._history, self._queries, self._sampling = history, history.learning, history.plan.sampling

    @property
    def has_ended(self) -> bool:
        """Whether the model is frozen at the present budget and target."""
        assessment = self._history.assessment
        if assessment is None or assessment.final.budget < self._sampling.budget:
            return False
        return self.on_target or not assessment.final.on_target

    @property
    def spent(self) -> int:
        """How many queries count against the budget."""
        return sum(not query.spare and (query.label != 0 or query.status == "pending") for query in self._queries)

    @property
    def room(self) -> int:
        """How many more learning queries may be asked. Skipped queries are free, up to twice the budget in all."""
        if self.on_target:
            return 0
        budget, asked = self._sampling.budget, sum(not query.spare for query in self._queries)
        return max(0, min(budget - self.spent, _MOST_QUERIES_PER_LABEL * budget - asked))

    @property
    def next_batch(self) -> int:
        """While queries are still running, smaller batches keep the choice up to date.

        A long run takes several batches at once. Each fit costs time and room in the log, and a few more labels hardly
        change it. The published strategies keep the batch that they are given.
        """
        batch, asked = self._sampling.batch, len(self._queries)
        if self._sampling.strategy == "auto" and asked >= _LONG_RUN:
            batch *= max(min(int(_LEAST_GROWTH * asked), _LARGEST_BATCH) // batch, 1)
        return min(math.ceil(batch / 2) if self._history.pending else batch, self.room)

    @property
    def may_overlap(self) -> bool:
        """More points may be chosen while some are pending. The search of "simlfg" needs all its answers."""
        if not (self._sampling.overlap and self._queries and self._history.assessment is None and self.room):
            return False
        return self._queries[-1].phase == "active" or (
            self._sampling.design != "simlfg" and len(self._history.pending) < len(self._queries)
        )

    @property
    def expected_error(self) -> float | None:
        return self._history.models[-1].error if self._history.models else None

    @property
    def on_target(self) -> bool:
        target, error = self._sampling.target_error, self.expected_error
        return target is not None and error is not None and error <= target

    @property
    def exhausted(self) -> bool:
        """Whether the box is finite, and each of its points has a label."""
        space = self._history.space
        if space.size > _MOST_COUNTED or not self._queries or self._history.criterion.stochastic:
            return False
        theta = np.unique(self._history.theta([query for query in self._queries if query.label]), axis=0)
        known = int(space.askable(theta).sum())
        return known <= MOST_INTERPOLATED and len(space.first_points(known + 1)) <= known

    def data_set(self, count: int | None = None) -> DataSet:
        """The learning queries, or the first `count` of them."""
        return self.data_of(self._queries[:count])

    def data_of(self, queries: Sequence[Query], *, with_values: bool = False) -> DataSet:
        history, with_values = self._history, with_values or bool(self._sampling.minimize)
        robustness = np.array([query.robustness for query in queries])
        labels = labels_of(queries)
        # A point that was tested twice is unsafe if either test was.
        if not history.criterion.stochastic and any(query.volunteered for query in queries):
            unsafe = {tuple(query.theta) for query in queries if query.label < 0}
            labels[[tuple(query.theta) in unsafe for query in queries]] = -1
        names = dict.fromkeys(name for query in queries if with_values for name in query.answer.values)
        values = {name: np.array([query.answer.values.get(name, math.nan) for query in queries]) for name in names}
        return DataSet(
            history.theta(queries),
            labels,
            robustness,
            parts_of([query.answer for query in queries]),
            history.uncertain_values(queries),
            values,
        )

    def seed_for(self, purpose: str, number: int = 0) -> np.random.SeedSequence:
        """A stream of its own for each purpose and each set of learning points.

        So an extended run, or one that starts from an old log, never meets its earlier validation points again.
        """
        points = hashlib.sha256(self._history.theta(self._queries).astype("<f8").tobytes()).digest()
        key = (_PURPOSES.index(purpose), number, int.from_bytes(points[:8], "little"))
        lineage = self._history.sessions[0].lineage
        salt = (lineage.salt,) if lineage and purpose != "choice" else ()
        return np.random.SeedSequence(self._sampling.seed, spawn_key=key + salt)

    def rng(self, purpose: str, number: int = 0) -> np.random.Generator:
        return np.random.default_rng(self.seed_for(purpose, number))


def parts_of(answers: Sequence[Answered]) -> Floats:
    """A column of margins for each part of the requirement. Without parts, the named requirements serve."""
    parted, named = (sum(bool(getattr(each, field)) for each in answers) for field in ("parts", "requirements"))
    if parted and 2 * parted >= named:
        count = next(len(each.parts) for each in reversed(answers) if each.parts)
        return np.array([each.parts if len(each.parts) == count else (math.nan,) * count for each in answers])
    names = list(dict.fromkeys(name for each in answers for name in each.requirements))[:_MOST_NAMED_PARTS]
    margins = [[(part := each.requirements.get(name)) and part.robustness for each in answers] for name in names]
    return np.array(margins, dtype=float).reshape(len(names), len(answers)).T
