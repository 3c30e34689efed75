"""A run on the model's last version, as a log keeps it, seen from that log's own box."""

import numpy as np

from verifier.assurance.safe_set import SafeSet
from verifier.learning import DataSet
from verifier.log.chain import Arrays
from verifier.log.records import Previous
from verifier.space import Floats, Mask, Space


class LastVersion:
    def __init__(self, record: Previous, arrays: Arrays, space: Space) -> None:
        self.record, self._space = record, space
        self.data = DataSet(arrays["theta"], arrays["labels"].astype(np.int8), arrays["robustness"], arrays["parts"])
        old = Space(record.parameters, record.correlations, record.constraints, tails=record.tails)
        self._safe_set = SafeSet.from_data(record.safe_set, old)
        self.has_the_same_measure = old.definition == space.definition

    def score(self, theta: Floats) -> Floats:
        """By its map. It is -inf outside its box."""
        return self._safe_set.map.score(self._in_its_box(theta))

    def certified(self, theta: Floats) -> Mask:
        return self._safe_set.certified(self._in_its_box(theta))

    def _in_its_box(self, theta: Floats) -> Floats:
        return theta if self.has_the_same_measure else self._safe_set.space.adopt([*map(self._space.named, theta)])
