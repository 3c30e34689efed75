"""Asks by spreadsheet: the run writes the batch to a sheet and stops, and takes the verdicts in when it is resumed.

Excel's own words for TRUE and FALSE are read in most European languages. Values may be rounded, by up to 2% of their
range. Added rows with the same values and verdict count as one test.
"""

import glob
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import in_words
from oracle_adapters.human.instructions import SAMPLE_RULE, Instructions, answer_of, outlook_in_words, verdict_of
from oracle_adapters.human.sheet import Returned, Row, Sheet
from oracle_adapters.human.vocabulary import VERDICTS
from oracle_adapters.support.running.runner import UNASKED, Answer, AwaitingLabels, Job, Runner, RunOptions

_logger = logging.getLogger(__name__)

_SUFFIXES = (".csv", ".xlsx")
_MOST_PROBLEMS = 20


def sheet_paths(log: Path) -> list[Path]:
    """The batch goes out in both forms, and either may be filled in."""
    return [log.with_name(f"{log.stem}-labels{suffix}") for suffix in _SUFFIXES]


class SpreadsheetRunner(Runner):
    def __init__(self, instructions: Instructions, options: RunOptions, decimal: str | None) -> None:
        if options.log is None:
            raise InputError(
                "labels by spreadsheet need a run with a log, from which it resumes once the sheet is filled in. Give"
                " verify the keyword log."
            )
        self._instructions, self._options, self._decimal = instructions, options, decimal
        self._sheet, self._paths = Sheet(instructions), sheet_paths(options.log)
        self._done = options.log.with_name(f"{options.log.stem}-labels-done")

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        waiting = {job.id: job for job in jobs}
        self._point_out_strays()
        if sheets := self._read_current(waiting):
            news = self._news([row for sheet in sheets for row in sheet.rows], waiting)
            for answer in news:
                yield answer
                waiting.pop(answer.id, None)
            filled = [sheet for sheet in sheets if not sheet.is_blank] or sheets
            self._decimal = self._decimal or max((sheet.decimal for sheet in filled), key=",".__eq__)
            _logger.warning(f"Verdicts taken from {' and '.join(str(each.path) for each in filled)}: {len(news)}.")
            listed = {row.id for sheet in filled for row in sheet.rows} - {UNASKED}
            if not waiting or not listed.issuperset(waiting):
                self._file_away(sheets, min(listed, default=0))
        if not waiting:
            return
        for path in self._paths:
            if not path.exists():
                self._sheet.write(path, list(waiting.values()), self._decimal or ".")
        raise AwaitingLabels(
            f"{self._instructions.question}\n{self._paths[0]} waits for {len(waiting)} of its verdicts. In that"
            f' file, or in {self._paths[1].name} beside it, fill in the column "{self._sheet.label}" with'
            f" {self._instructions.words.choices()}.{self._prospects(list(waiting.values()))}"
        )

    def _prospects(self, waiting: Sequence[Job]) -> str:
        """A sheet cannot ask back, so what a moved test or a correction would cost is said when it goes out."""
        left = outlook_in_words(self._options.outlook())
        lines = [f"{left}."] if left else []
        if any(job.sample for job in waiting):
            lines.append(SAMPLE_RULE)
        learned = [answer for job, answer in self._logged().values() if answer.outcome and not job.sample]
        if learned and (cost := self._options.cost_of(answer_of(learned[0].id, -verdict_of(learned[0]), ""))):
            lines.append(f"Think twice before you correct a verdict that the map was learned from. {cost}")
        return "".join(f"\n{line}" for line in lines)

    def corrections(self) -> list[Answer]:
        """What was changed in the sheets that have been filed away."""
        rows, warnings = self._read_filed()
        for warning in warnings:
            _logger.warning(f"Warning: {warning}")
        return self._news(rows, {})

    def _logged(self) -> dict[int, tuple[Job, Answer]]:
        return {job.id: (job, answer) for job, answer in self._options.revisable()}

    def _read_current(self, waiting: Mapping[int, Job]) -> list[Returned]:
        batches = {job.batch for job in waiting.values()}
        jobs = {job.id: job for job, _ in self._logged().values() if job.batch in batches or job.volunteered}
        sheets = [self._sheet.read(path, {**jobs, **waiting}) for path in self._paths if path.exists()]
        _refuse(problem for sheet in sheets for problem in sheet.problems)
        if rows := [row for sheet in sheets for row in sheet.rows if row.verdict is not None]:
            # Or a filed sheet and this one would overrule each other in turn.
            self._merged([*self._read_filed()[0], *rows])
        return sheets

    def _read_filed(self) -> tuple[list[Row], list[str]]:
        """The rows that count, and warnings. A file cannot overrule an answer that was given after it was saved."""
        logged, rows, warnings = self._logged(), [], []
        jobs = {number: job for number, (job, _) in logged.items()}
        for path in sorted(
            path
            for path in self._done.glob("*")
            if path.suffix in _SUFFIXES and path.name.startswith(("from-id-", self._paths[0].stem))
        ):
            sheet, saved = self._sheet.read(path, jobs, filed=True), path.stat().st_mtime
            if saved > max((answer.logged_at for _, answer in logged.values()), default=0):
                _refuse(sheet.problems)
            warnings += [f"{problem} That row is passed over." for problem in sheet.problems[:_MOST_PROBLEMS]]
            for row in self._identified(sheet.rows, filed=True):
                job, answer = logged.get(row.id, (None, None))
                if job is None or answer is None or saved > answer.logged_at:
                    rows.append(row)
                elif _differs(row, job, answer):
                    warnings.append(
                        f"{row.place} says {VERDICTS[row.verdict or 0]} at {in_words(row.tested)}, but the log's later"
                        f" answer, {VERDICTS[verdict_of(answer)]}, stands. To overrule it, save that sheet again."
                    )
        return rows, warnings

    def _identified(self, rows: Iterable[Row], *, filed: bool = False) -> list[Row]:
        """A person's own test is known again by its values and its verdict.

        The other verdict at the same values is a second test; but in a sheet that was `filed`, it is a correction.
        """
        own: dict[object, int] = {}
        for job, answer in (pair for pair in self._logged().values() if pair[0].volunteered):
            own[*job.theta.values(), verdict_of(answer)] = job.id
            own[*job.theta.values(), None] = job.id

        def id_of(row: Row) -> int:
            same_place = own.get((*row.tested.values(), None), UNASKED) if filed else UNASKED
            return own.get((*row.tested.values(), row.verdict), same_place)

        return [replace(row, id=id_of(row)) if row.id == UNASKED else row for row in rows]

    def _merged(self, rows: Iterable[Row]) -> list[Row]:
        """One row for each case. Raises if two disagree."""
        merged: dict[object, Row] = {}
        problems = []
        for row in self._identified(rows):
            key = (*row.tested.values(), row.verdict) if row.id == UNASKED else row.id
            twin = merged.setdefault(key, row)
            if twin.verdict is None:
                merged[key] = row
            elif row.verdict is not None and (twin.verdict, twin.tested) != (row.verdict, row.tested):
                problems.append(f"{row.place}: {twin.place} gives the same case another verdict or tested value.")
            elif row.verdict is not None:
                merged[key] = replace(twin, comment=twin.comment or row.comment, labeller=twin.labeller or row.labeller)
        _refuse(problems)
        return sorted(merged.values(), key=lambda row: (row.id == UNASKED, row.id))

    def _news(self, rows: Iterable[Row], waiting: Mapping[int, Job]) -> list[Answer]:
        """The verdicts that the log does not have yet."""
        logged, news = self._logged(), []
        for row in self._merged(rows):
            if row.id in logged and row.id not in waiting:
                job, before = logged[row.id]
                was = f"Id {row.id} was logged as {VERDICTS[verdict_of(before)]}"
                if row.verdict is None:
                    _logger.warning(f"{was}, which stands, as its cell is empty.")
                elif _differs(row, job, before):
                    _logger.warning(
                        f"{was}, which the sheet now corrects: {VERDICTS[row.verdict]} at {in_words(row.tested)}."
                    )
                elif row.comment == before.message:
                    continue
            if row.verdict is not None:
                by = row.labeller or self._instructions.labeller
                news.append(answer_of(row.id, row.verdict, by, row.comment, tested=row.tested))
            if row.id == UNASKED:
                _logger.warning(f"Your own test at {in_words(row.tested)} is added.")
        return news

    def _point_out_strays(self) -> None:
        """Such as a sheet that was saved under a name of the user's own, or in another format."""
        for path in sorted(self._done.parent.glob(f"{glob.escape(self._paths[0].stem)}*")):
            if path.is_file() and path not in self._paths:
                _logger.warning(f"Warning: {path} is not read. If it holds verdicts, save it as {self._paths[1]}.")

    def _file_away(self, sheets: Sequence[Returned], first: int) -> None:
        """A sheet that was written in is kept, as it may hold the user's own measurements."""
        self._done.mkdir(exist_ok=True)
        for sheet in sorted(sheets, key=lambda sheet: not sheet.is_blank):
            path = sheet.path
            names = (self._done / f"from-id-{first}{f'-{copy}' if copy > 1 else ''}{path.suffix}" for copy in count(1))
            try:
                if sheet.is_blank:
                    path.unlink()
                else:
                    path.rename(next(name for name in names if not name.exists()))
            except PermissionError:
                left = " and ".join(each.name for each in self._paths if each.exists())
                raise InputError(
                    f"the verdicts are logged, but {path} is in use. Close it, move {left} to {self._done}, and resume."
                ) from None


def _differs(row: Row, job: Job, answer: Answer) -> bool:
    return (row.verdict, row.tested) != (verdict_of(answer), answer.tested or job.theta)


def _refuse(found: Iterable[str]) -> None:
    if problems := list(found):
        more = [f"and {len(problems) - _MOST_PROBLEMS} more."] if len(problems) > _MOST_PROBLEMS else []
        advice = "Mend it, or move it away to get a new sheet; then resume."
        raise InputError(
            "\n  ".join([f"nothing was taken from the sheet. {advice}", *problems[:_MOST_PROBLEMS], *more])
        )
