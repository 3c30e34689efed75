"""Asks by spreadsheet: the run writes the batch to a sheet and stops, and takes the verdicts in when it is resumed."""

from collections.abc import Generator, Iterator, Sequence
from itertools import count
from pathlib import Path

from oracle_adapters.errors import InputError
from oracle_adapters.human.brief import VERDICTS, Brief, answer_of, verdict_of
from oracle_adapters.human.sheet import Sheet
from oracle_adapters.running.runner import Answer, AwaitingLabels, Job, Runner, RunOptions


def sheet_path(log: Path) -> Path:
    return log.with_name(f"{log.stem}-labels.csv")


class SpreadsheetRunner(Runner):
    def __init__(self, brief: Brief, options: RunOptions, decimal: str | None) -> None:
        if options.log is None:
            raise InputError("labels by spreadsheet need a run with a log, which it can resume from.")
        self._brief, self._options = brief, options
        self._sheet = Sheet(sheet_path(options.log), brief.parameters)
        self._decimal = decimal

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        waiting, path = {job.id: job for job in jobs}, self._sheet.path
        if path.exists():
            listed = yield from self._take_in(waiting)
            if not waiting or not listed.issuperset(waiting):
                self._file_away(path, min(listed, default=0))
        if not waiting:
            return
        if not path.exists():
            self._sheet.write(list(waiting.values()), self._decimal or ".")
        raise AwaitingLabels(
            f"{self._brief.question}\n{path} waits for {len(waiting)} of its verdicts. Fill in the column"
            f' "{self._sheet.label}" with safe, unsafe or can\'t tell, and save it as CSV.'
        )

    def _take_in(self, waiting: dict[int, Job]) -> Generator[Answer, None, set[int]]:
        """Yield the sheet's new and changed verdicts, strike them from `waiting`, and return the ids that it lists."""
        batches = {job.batch for job in waiting.values()}
        earlier = {job.id: (job, answer) for job, answer in self._options.revisable() if job.batch in batches}
        returned = self._sheet.read({number: job for number, (job, _) in earlier.items()} | waiting)
        self._decimal = self._decimal or returned.decimal
        taken = 0
        for row in sorted(returned.rows, key=lambda row: row.id):
            before = earlier[row.id][1] if row.id in earlier else None
            if before and verdict_of(before) != row.verdict:
                fate = "which stands, as its cell is empty" if row.verdict is None else "which the sheet now corrects"
                self._options.notify(f"Id {row.id} was logged as {VERDICTS[verdict_of(before)]}, {fate}.")
            if row.verdict is None or (before and (verdict_of(before), before.message) == (row.verdict, row.comment)):
                continue
            yield answer_of(row.id, row.verdict, row.labeller or self._brief.labeller, row.comment)
            waiting.pop(row.id, None)
            taken += 1
        self._options.notify(f"Verdicts taken from {self._sheet.path}: {taken}.")
        return {row.id for row in returned.rows}

    def _file_away(self, path: Path, first: int) -> None:
        """A returned sheet is kept, as it may hold the user's own measurements."""
        folder = path.with_name(f"{path.stem}-done")
        folder.mkdir(exist_ok=True)
        names = (folder / f"from-id-{first}{f'-{copy}' if copy > 1 else ''}.csv" for copy in count(1))
        try:
            path.rename(next(name for name in names if not name.exists()))
        except PermissionError:
            raise InputError(
                f"the verdicts are logged, but {path} is in use. Close it, move it to {folder}, and resume."
            ) from None
