"""What the learner asks of a built-in strategy, and those strategies by name."""

from typing import ClassVar, Protocol

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from verifier.learning.auto import Auto
from verifier.learning.classic import BoundarySampling, ClassicSettings, RandomSampling
from verifier.learning.data_set import DataSet
from verifier.learning.model import Model
from verifier.learning.reliability import Reliability
from verifier.space import Floats, Space

STRATEGIES = ("auto", "classic", "passive")


class Method(Protocol):
    """A model and a way of choosing points. Both are pure, so that a run can be resumed and replayed from its log."""

    revision: ClassVar[int]
    """Raise it with any change to what `fit` or `propose` give, or to the state that a model carries."""

    def fit(self, data: DataSet, previous: Model | None) -> Model:
        """The map that the data supports. `previous` is the last round's model."""

    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        """`size` new points in users' units: fewer only when an integer box or the grid has run out."""


def make_method(name: str, space: Space, classic: ClassicSettings | None = None) -> Method:
    """`classic` sets the SVM and the grid of both `classic` and `passive`."""
    if name == "auto":
        return Auto(space)
    if name == "classic":
        return BoundarySampling(space, classic or ClassicSettings())
    if name == "passive":
        return RandomSampling(space, classic or ClassicSettings())
    if name == "reliability":
        return Reliability(space)
    raise InputError(f'"{name}" is not a strategy: use {", ".join(STRATEGIES)}.{suggest(str(name), STRATEGIES)}')
