"""What the loop asks of a strategy, and the strategies by name."""

from typing import Protocol

import numpy as np

from oracle_adapters.errors import InputError, suggest
from verifier.learning.auto import Auto
from verifier.learning.classic import Classic, ClassicSettings
from verifier.learning.evidence import Evidence
from verifier.learning.model import Model
from verifier.learning.passive import Passive
from verifier.space import Floats, Space

STRATEGIES = ("auto", "classic", "passive")


class Strategy(Protocol):
    """Both methods are pure, which lets a run be resumed and replayed bit for bit from its log."""

    def fit(self, evidence: Evidence, previous: Model | None) -> Model:
        """The map that the evidence supports. `previous` is the last round's model."""

    def propose(self, model: Model, evidence: Evidence, size: int, rng: np.random.Generator) -> Floats:
        """`size` new points in users' units: fewer only when an integer box or the grid has run out."""


def make_strategy(name: str, space: Space, classic: ClassicSettings | None = None) -> Strategy:
    """`classic` sets the SVM and the grid of both `classic` and `passive`."""
    if name == "auto":
        return Auto(space)
    if name == "classic":
        return Classic(space, classic or ClassicSettings())
    if name == "passive":
        return Passive(space, classic or ClassicSettings())
    raise InputError(f'"{name}" is not a strategy: use {", ".join(STRATEGIES)}.{suggest(str(name), STRATEGIES)}')
