"""What the tests behind a guarantee share: each asks for points in rounds, and ends with a certificate."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from verifier.assurance.region import Region
from verifier.learning import DataSet
from verifier.space import Floats, Space

MAX_DRAWS = 2**25
"""Random points to sift before a region counts as too small to sample."""

_T = TypeVar("_T")
Rounds: TypeAlias = Generator[Floats, DataSet, _T]
"""Yields each round's points, and is sent their answers."""


@dataclass(frozen=True)
class Terms:
    risk: float
    confidence: float
    samples: int
    """The most to ask for."""
    seed: np.random.SeedSequence


@dataclass(frozen=True)
class Certificate:
    region: Region | None = None
    """Without one, `reason` says why."""
    rows: tuple[int, ...] = ()
    """The samples, counted from 0, on which the deciding test rests."""
    violations: int = 0
    reason: str = ""
    design_at_fault: bool = False
    exhaustive: bool = False
    """Every point of the region was tested, and so no sample is needed."""
    proved: float | None = None
    """The risk that the test proves, where that is under the stated one."""


class Procedure:
    """A subclass writes `_run`. A sample's label is +1 if it was shown safe, and else -1."""

    def __init__(self, space: Space, terms: Terms) -> None:
        self._space, self._terms = space, terms
        self._told: list[int] = []
        self._running: Rounds[Certificate] | None = None
        self._next: Floats | Certificate = Certificate()

    def advance(self, samples: DataSet) -> Floats | Certificate | None:
        """Given this attempt's queries so far: the next points to ask, or the verdict.

        None if it would not have asked those, as when an answer that steered it has been corrected.
        """
        if self._running is None or samples.labels[: len(self._told)].tolist() != self._told:
            self._running, self._told = self._run(), []
            self._send(None)
        while not isinstance(self._next, Certificate) and len(self._told) < len(samples):
            answers = samples.take(slice(len(self._told), len(self._told) + len(self._next)))
            expected, tested = (self._space.to_unit(theta) for theta in (self._next, answers.theta))
            if expected.shape != tested.shape or not np.allclose(expected, tested):
                return None
            self._told += answers.labels.tolist()
            self._send(answers)
        return self._next

    def _run(self) -> Rounds[Certificate]:
        raise NotImplementedError

    def _send(self, answers: DataSet | None) -> None:
        assert self._running is not None
        try:
            self._next = next(self._running) if answers is None else self._running.send(answers)
        except StopIteration as end:
            self._next = end.value


class Decided(Procedure):
    """One that needs no sample."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate

    def advance(self, samples: DataSet) -> Certificate:
        return self._certificate
