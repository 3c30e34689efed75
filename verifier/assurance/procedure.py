"""What the searches for a region share. Each asks for points in rounds, and ends with a proposal.

A search only proposes. `verifier.claims` counts the proposed samples again, and decides.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from verifier.assurance.safe_set import Region
from verifier.learning import DataSet
from verifier.space import Floats, Space

_T = TypeVar("_T")
Rounds: TypeAlias = Generator[Floats, DataSet, _T]
"""Yields each round's points, and is sent their answers."""


@dataclass(frozen=True)
class SearchTerms:
    risk: float
    significance: float
    """What all the tests of the search may spend together."""
    samples: int
    """The most to ask for."""
    seed: np.random.SeedSequence


@dataclass(frozen=True)
class Proposal:
    region: Region | None = None
    rows: tuple[int, ...] = ()
    """The samples of the last test, counted from 0."""
    stages: tuple[int, ...] = ()
    """The stages of that test."""
    proved: float | None = None
    """The risk that the test proves, where that is under the stated one."""
    obstacle: str = ""
    """Why there is no region, unless the reason is a failed test."""


class Procedure:
    """A subclass writes `_run`. A sample's label is +1 if it was shown safe, and else -1."""

    def __init__(self, space: Space, terms: SearchTerms) -> None:
        self._space, self._terms = space, terms
        self._told: list[int] = []
        self._running: Rounds[Proposal] | None = None
        self._next: Floats | Proposal = Proposal()

    def advance(self, samples: DataSet) -> Floats | Proposal | None:
        """Given this attempt's queries so far: the next points to ask, or the proposal.

        None if it would not have asked those, as when an answer that steered it has been corrected.
        """
        if self._running is None or samples.labels[: len(self._told)].tolist() != self._told:
            self._running, self._told = self._run(), []
            self._send(None)
        while not isinstance(self._next, Proposal) and len(self._told) < len(samples):
            answers = samples.take(slice(len(self._told), len(self._told) + len(self._next)))
            expected, tested = (self._space.to_unit(theta) for theta in (self._next, answers.theta))
            if expected.shape != tested.shape or not np.allclose(expected, tested):
                return None
            self._told += answers.labels.tolist()
            self._send(answers)
        return self._next

    def _run(self) -> Rounds[Proposal]:
        raise NotImplementedError

    def _send(self, answers: DataSet | None) -> None:
        assert self._running is not None
        try:
            self._next = next(self._running) if answers is None else self._running.send(answers)
        except StopIteration as end:
            self._next = end.value
