"""A run on a related model, such as the last version, as a log keeps it, seen from that log's own box."""

from collections.abc import Sequence

import numpy as np

from verifier.assurance.safe_set import SafeSet, model_from_data
from verifier.learning import DataSet
from verifier.log.chain import Arrays
from verifier.log.history import spaces_of
from verifier.log.records import Previous
from verifier.space import Floats, Mask, Space


class LastVersion:
    def __init__(self, record: Previous, arrays: Arrays, space: Space) -> None:
        self.record, self._space = record, space
        labels, values = (
            arrays["labels"].astype(np.int8),
            dict(zip(record.values, arrays.get("values", ()), strict=True)),
        )
        self.data = DataSet(arrays["theta"], labels, arrays["robustness"], arrays["parts"], values=values)
        old, uncertain = spaces_of(record, arrays)
        self.population = uncertain.joined_to(old)
        """The last version's box, joined with its uncertain parameters and seeds."""
        runs = arrays.get("runs", np.empty((0, self.population.dimension + 2)))
        self.runs, self.run_labels, self.run_robustness = runs[:, :-2], runs[:, -2], runs[:, -1]
        """The runs that the last version simulated, as points of its population. Its random samples come first."""
        self._safe_set = SafeSet.from_data(record.safe_set, old)
        self.has_the_same_measure = old.definition == space.definition

    def score(self, theta: Floats) -> Floats:
        """The score of the last version's map at these points. It is -inf outside that version's box."""
        return self._safe_set.map.score(self._in_its_box(theta))

    def failing(self, theta: Floats) -> dict[str, Mask]:
        """For each named requirement, which of these points it failed at, given that they were unsafe."""
        unit = self._safe_set.space.to_unit(self._in_its_box(theta))
        scores = np.array([model_from_data(each).decision(unit) for each in self.record.limits.values()])
        return {
            name: (own <= 0) | (own == scores.min(axis=0)) for name, own in zip(self.record.limits, scores, strict=True)
        }

    def contain(self, theta: Floats) -> Mask:
        """Which points lie in its certified region."""
        return self._safe_set.certified(self._in_its_box(theta))

    def carried_over(self, points: Floats | Sequence[Sequence[float]], joint: Space) -> tuple[Floats, Mask]:
        """Convert points of the last version's population to the new study, and say which of them it may ask."""
        theta = joint.adopt([*map(self.population.named, points)], self.population)
        inside = joint.contains(theta)
        inside[inside] = joint.askable(theta[inside])
        return theta, inside

    def _in_its_box(self, theta: Floats) -> Floats:
        return (
            theta
            if self.has_the_same_measure
            else self._safe_set.space.adopt([*map(self._space.named, theta)], self._space)
        )
