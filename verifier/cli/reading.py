"""`safeset predict`, `report` and `export`: the commands that only read a log."""

import sys
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.support.tables import Table, stream_table, write_rows
from verifier.audit import export as exporting
from verifier.cli.terminal import note, show
from verifier.log.reader import Log
from verifier.result import Result, report_path
from verifier.space import Floats, Mask
from verifier.wording import counted


class _Rows:
    """Counts rows for a warning, and remembers the first few."""

    def __init__(self) -> None:
        self.count = 0
        self._first: list[int] = []

    def add(self, table: Table, chosen: Mask) -> None:
        self.count += int(chosen.sum())
        self._first = [*self._first, *(table.lines[row] for row in np.flatnonzero(chosen)[:10])][:10]

    def __str__(self) -> str:
        return f"row {', '.join(map(str, self._first))}{', …' if self.count > len(self._first) else ''}"


def predict(log: Path, points: Path, cost: float | None, by_requirement: bool) -> None:
    result = Result(Log.read(log), cost)
    names = result.space.names
    numeric = list(compress(names, result.space.ordered))
    outside = _Rows()
    for number, table in enumerate(stream_table(points, names)):
        theta = result.space.read(table)
        columns = _predictions(result, theta, by_requirement)
        if number == 0:
            for doubt in table.other_units(result.space.units):
                note(f"Warning: {doubt}")
            if "label" in table.header:
                note(f'Note: {points} has a column "label" of its own. The prediction is the last of that name.')
            write_rows(sys.stdout, [[*table.header, *columns]])
        added = zip(*(column.tolist() for column in columns.values()), strict=True)
        write_rows(sys.stdout, ([*row, *more] for row, more in zip(table.normalised(numeric), added, strict=True)))
        outside.add(table, ~result.space.contains(theta))
    if outside.count:
        where = "the feasible part" if result.space.constraints else "the box"
        note(f"Warning: {counted(outside.count, 'point')} outside {where} ({outside}) got label -1 and p_safe nan.")
    note(_column_meanings(result))
    warn_of_the_map(result)


def _column_meanings(result: Result) -> str:
    text = (
        "label and p_safe are the map's prediction for the point. certified says only that it lies in the region that"
        f" the guarantee bounds {'on average' if result.chance else 'as a whole'}: it is no sign-off for that point."
    )
    if result.goal.certifies:
        text = f"label and p_safe are the map's prediction for the point. Only {result.goal.certifies} is certified."
    return text + " p_fail is the estimated chance that one run there violates." * bool(result.chance)


def warn_of_the_map(result: Result) -> None:
    notices = (notice.text for notice in result.account.notices)
    for warning in filter(None, [result.goal.map_caveat, *notices, *map(str, result.doubts)]):
        note(f"Warning: {warning}")


def _predictions(result: Result, theta: Floats, by_requirement: bool) -> dict[str, NDArray[Any]]:
    scores, inside = result.map.score(theta), result.space.contains(theta)
    columns = {
        "label": np.where(scores > 0, 1, -1),
        "p_safe": np.where(inside, result.map.p_safe(theta, scores, result.calibration), np.nan).round(6),
        "certified": np.where(result.safe_set.certified(theta), "true", "false"),
    }
    if result.chance:
        columns["p_fail"] = np.where(inside, result.p_fail(theta), np.nan).round(9)
    if by_requirement:
        columns["limiting"] = result.limiting_at(theta)
        for name, safe in zip(result.by_requirement.names, result.by_requirement.p_safe(theta).T, strict=True):
            columns[f"p_safe_{name}"] = np.where(inside, safe, np.nan).round(6)
    return columns


def report(log: Path, file: Path | None, cost: float | None) -> None:
    file = file or report_path(log)
    Result(Log.read(log), cost).write_report(file)
    show(str(file))


def envelope(log: Path, file: Path | None) -> None:
    from verifier.envelope import write_envelope

    result, file = Result(Log.read(log)), file or log.with_suffix(".c")
    write_envelope(result.account, file)
    warn_of_the_map(result)
    show(str(file))


def export(log: Path) -> None:
    exporting.export(Log.read(log).history, sys.stdout)
