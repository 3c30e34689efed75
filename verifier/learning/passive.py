"""The published baseline: the SVM of `classic`, on points drawn at random."""

import numpy as np

from verifier.learning.classic import Classic
from verifier.learning.evidence import Evidence
from verifier.learning.model import Model
from verifier.space import Floats


class Passive(Classic):
    def propose(self, model: Model, evidence: Evidence, size: int, rng: np.random.Generator) -> Floats:
        return self._at_random(evidence, size, rng)
