"""The default strategy."""

from verifier.learning.classic import Classic, ClassicSettings
from verifier.space import Space


class Auto(Classic):
    def __init__(self, space: Space) -> None:
        super().__init__(space, ClassicSettings())
