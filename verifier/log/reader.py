"""A log for reading: the chain of records, the history that they tell, and their arrays.

log = Log.read(Path("run.h5"))
log.history.queries[0].label
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.requirements import Expression
from oracle_adapters.core.trace import Trace
from verifier.assurance.calibration import Calibration
from verifier.assurance.safe_map import SafeMap
from verifier.assurance.safe_set import LevelSet, Region
from verifier.claims.population import Ranges
from verifier.learning import Model
from verifier.learning.chance import FailureChance
from verifier.learning.lyapunov import Polynomial
from verifier.log.chain import GENESIS, AlteredLogError, Arrays, Entry, digest_of, link
from verifier.log.hdf5_reader import open_stored
from verifier.log.history import History
from verifier.log.journal import Journal, Line
from verifier.log.learning import Learning
from verifier.log.previous import LastVersion
from verifier.log.records import Answered, Conclusion, Record, Session
from verifier.log.upgrade import read_record
from verifier.space import Floats

_NONSENSE = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


class Log:
    """A chain of records, and the history that they tell. A log without a path lives in memory alone."""

    history: History

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self.links: list[tuple[str, str]] = []
        """Each record's text and hash."""
        self.records: list[Record] = []
        self._saved = 0
        self._unsaved_arrays: dict[str, NDArray[Any]] = {}
        self._first_changed = 0
        self._last_version: LastVersion | None = None
        self._recent: dict[str, tuple[Record, Arrays]] = {}
        self._mapped: tuple[object, Model] | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read the file and its journal, and check the chain. Safe while a run is writing."""
        log = cls(path.resolve())
        # The journal comes first: whatever leaves it in the meantime is in the file by then.
        journal = Journal(path.resolve())
        lines = journal.read()
        with open_stored(path) as stored:
            for text, digest in stored.links():
                log._accept(text, digest, path)
            stored.check_views(log.history)
        log._mark_saved()
        for line in lines:
            if line.index < len(log.links) and log.links[line.index][1] == line.digest:
                continue
            if line.index != len(log.links) or line.previous != log.digest:
                raise AlteredLogError(
                    f"{journal.path} does not continue {path} at record {len(log.links)}: it is damaged, or belongs"
                    " to another log. Move it away to open the log without the records in it."
                )
            log._unsaved_arrays |= line.arrays
            log._accept(line.text, line.digest, journal.path)
        return log

    def without_records(self) -> "Log":
        """An empty log that finds this one's arrays, once it is given their records."""
        empty = Log(self.path)
        empty._unsaved_arrays = dict(self._unsaved_arrays)
        return empty

    def as_of(self, digest: str) -> "Log | None":
        """This log as it was when it had that digest, if it ever did."""
        hashes = [each for _, each in self.links]
        if digest not in hashes:
            return None
        earlier = self.without_records()
        for record, (text, link_hash) in zip(self.records[: hashes.index(digest) + 1], self.links, strict=False):
            earlier._apply(record, text, link_hash)
        return earlier

    @property
    def digest(self) -> str:
        return self.links[-1][1] if self.links else GENESIS

    def append(self, entry: Entry) -> None:
        self.append_stored(entry.text(), entry.arrays)

    def extend(self, entries: Iterable[Entry]) -> None:
        """Append each entry before the next is made."""
        for entry in entries:
            self.append(entry)

    def append_stored(self, text: str, arrays: Arrays) -> None:
        """Append a record as it is spelled, in the format of its session."""
        record = self._read(text)
        line = Line(len(self.links), self.digest, text, link(self.digest, text), arrays)
        self._persist(line)
        self._unsaved_arrays |= arrays
        self._apply(record, text, line.digest)

    def arrays(self, record: Record) -> Arrays:
        """A record's arrays by their own names, checked against its digests."""
        recent = self._recent.get(record.type)
        if recent is None or recent[0] != record:
            recent = self._recent[record.type] = record, next(iter(self.arrays_of([record])))
        return recent[1]

    def arrays_of(self, records: Iterable[Record]) -> Generator[Arrays, None, None]:
        with ExitStack() as stack:
            stored = None
            for record in records:
                arrays = {}
                for name, digest in record.arrays.items():
                    array = self._unsaved_arrays.get(name)
                    if array is None:
                        assert self.path is not None
                        stored = stored or stack.enter_context(open_stored(self.path))
                        array = stored.read(name)
                        if array.dtype.kind not in "fi" or digest_of(array) != digest:
                            raise AlteredLogError(f"{self.path} was altered: /{name}, part of {record.title}.")
                    arrays[name.rpartition("/")[2]] = array
                yield arrays

    def trace(self, query: int) -> Trace | None:
        return next(self.traces([query]))

    def traces(self, queries: Sequence[int]) -> Iterator[Trace | None]:
        records = [self.history.traces.get(query) for query in queries]
        with closing(self.arrays_of(filter(None, records))) as arrays:
            for record in records:
                yield dict(zip(record.signals, next(arrays)[str(record.id)], strict=True)) if record else None

    def model(self) -> Model:
        """The latest model. Before the first fit, it is a model that calls nothing safe."""
        if models := self.history.models:
            model = Model.from_arrays(self.arrays(models[-1]))
            # Nothing may build on the state of an algorithm that the session does not have.
            is_current = models[-1].made_by.items() <= self.history.session.algorithms.items()
            return model if is_current else model.without_state()
        nothing = Learning(self.history).data_set(0)
        return Model.of_one_class(nothing.theta, nothing.labels)

    def calibration(self) -> Calibration | None:
        """The calibration of the frozen model."""
        assessment = self.history.assessment
        return None if assessment is None else Calibration.from_arrays(self.arrays(assessment.final))

    def failure_chance(self) -> FailureChance | None:
        """The frozen model's estimate of how often a run fails, in a study with a level."""
        assessment = self.history.assessment if self.history.criterion.level else None
        return None if assessment is None else FailureChance.from_arrays(self.arrays(assessment.final))

    def last_version(self) -> LastVersion | None:
        if self._last_version is None and (record := self.history.previous):
            self._last_version = LastVersion(record, self.arrays(record), self.history.space)
        return self._last_version

    def lyapunov_function(self) -> Callable[[Floats], Floats] | None:
        """The user's Lyapunov function, or the one that was fitted."""
        settings, fitted, space = self.history.plan.sampling.lyapunov, self.history.lyapunov, self.history.space
        if settings is not None and settings.function is not None:
            formula = Expression(settings.function)
            return lambda theta: np.broadcast_to(formula(space.columns(theta)), len(theta))
        return Polynomial.from_arrays(self.arrays(fitted)) if fitted and fitted.arrays else None

    def safe_map(self, threshold: float) -> SafeMap:
        """The map that validation and the guarantee test. It knows nothing of their samples."""
        refuted = [query for query in self.history.learning if query.not_safe or query.in_question]
        points = self.history.theta([] if self.history.criterion.level else refuted)
        # Maps that hold the very same model share its survey and its scores.
        source = self.history.models[-1:], self.history.session
        if self._mapped is None or self._mapped[0] != source:
            self._mapped = source, self.model()
        return SafeMap(self.history.space, self._mapped[1], threshold, points)

    def regions(self, conclusion: Conclusion, arrays: Arrays) -> dict[str, Region]:
        """The regions that a conclusion proposes, by claim. `arrays` are the conclusion's own."""
        found: dict[str, Region] = {}
        for claim, proposed in conclusion.proposed.items():
            if proposed.box is not None:
                found[claim] = Ranges(*np.array(proposed.box, dtype=float).reshape(2, self.history.space.dimension))
            elif proposed.level is not None:
                ranking = Model.from_arrays(arrays) if arrays else None
                found[claim] = LevelSet(self.safe_map(conclusion.threshold), ranking, proposed.level)
        return found

    def _persist(self, line: Line) -> None:
        """A writer makes the line durable here."""

    def _accept(self, text: str, digest: str, source: Path) -> None:
        what = f"record {len(self.links)}"
        if link(self.digest, text) != digest:
            with suppress(*_NONSENSE):
                what += f", {self._read(text).title},"
            raise AlteredLogError(f"{source} was altered: {what} does not match its hash.")
        try:
            self._apply(self._read(text), text, digest)
        except _NONSENSE as error:
            raise AlteredLogError(f"{source} was altered: {what} makes no sense ({error}).") from None

    def _read(self, text: str) -> Record:
        return read_record(text, self.history.session if self.links else None)

    def _apply(self, record: Record, text: str, digest: str) -> None:
        if self.links:
            self.history.apply(record)
        elif isinstance(record, Session):
            self.history = History(record, self.arrays(record))
        else:
            raise ValueError("a log starts with a session")
        if isinstance(record, Answered):
            self._first_changed = min(self._first_changed, record.id)
        self.links.append((text, digest))
        self.records.append(record)

    def _mark_saved(self) -> None:
        self._saved = len(self.links)
        self._unsaved_arrays = {}
        self._first_changed = len(self.history.queries)
