"""`safeset predict`, `report` and `export`: the commands that only read a log."""

import sys
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.support.tables import Table, stream_table, write_extended, write_rows
from verifier.cli.terminal import note, show
from verifier.findings.findings import Findings
from verifier.log.reader import Log
from verifier.report import export as exporting
from verifier.report.files import report_path, write_report
from verifier.report.summary import Summary
from verifier.result import summary_of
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
    summary = summary_of(Log.read(log), cost)
    found = summary.found
    found.check_has_map()
    names = found.space.names
    numeric = list(compress(names, found.space.ordered))
    outside = _Rows()
    for number, table in enumerate(stream_table(points, names)):
        theta = found.space.read(table)
        columns = _predictions(found, theta, by_requirement)
        if number == 0:
            if "label" in table.header:
                note(f'Note: {points} has a column "label" of its own. The prediction is the last of that name.')
            write_rows(sys.stdout, [[*table.header, *columns]])
        write_extended(sys.stdout, table, numeric, columns.values())
        outside.add(table, ~found.space.contains(theta))
    if outside.count:
        where = "the feasible part" if found.space.constraints else "the box"
        note(f"Warning: {counted(outside.count, 'point')} outside {where} ({outside}) got label -1 and p_safe nan.")
    note(_column_meanings(found))
    warn_of_the_map(summary)


def _column_meanings(found: Findings) -> str:
    text = (
        "label and p_safe are the map's prediction for the point. certified says only that it lies in the region that"
        f" the guarantee bounds {'on average' if found.chance else 'as a whole'}: it is no sign-off for that point."
    )
    if found.history.plan.sampling.minimize:
        text = "label and p_safe are the map's prediction for the point. At most one design is certified."
    return text + " p_fail is the estimated chance that one run there violates." * bool(found.chance)


def warn_of_the_map(summary: Summary) -> None:
    found = summary.found
    unsigned = (
        [f"No point is certified. {summary.verdict}"] if found.history.plan.regions and found.verdict.failed else []
    )
    said = (each.text for each in (*summary.notes, *found.doubts) if each.kind != "holes")
    for warning in filter(None, [summary.goal.map_caveat, *said, *unsigned]):
        note(f"Warning: {warning}")


def _predictions(found: Findings, theta: Floats, by_requirement: bool) -> dict[str, NDArray[Any]]:
    scores, inside = found.map.score(theta), found.space.contains(theta)
    columns = {
        "label": np.where(scores > 0, 1, -1),
        "p_safe": np.where(inside, found.map.p_safe(theta, scores, found.calibration), np.nan).round(6),
        "certified": np.where(found.safe_set.certified(theta, scores), "true", "false"),
    }
    if found.chance:
        columns["p_fail"] = np.where(inside, found.p_fail(theta), np.nan).round(9)
    if by_requirement:
        columns["limiting"] = found.limiting_at(theta)
        for name, safe in zip(found.by_requirement.names, found.by_requirement.p_safe(theta).T, strict=True):
            columns[f"p_safe_{name}"] = np.where(inside, safe, np.nan).round(6)
    return columns


def report(log: Path, file: Path | None, cost: float | None) -> None:
    file = file or report_path(log)
    write_report(summary_of(Log.read(log), cost), file)
    show(str(file))


def envelope(log: Path, file: Path | None) -> None:
    from verifier.envelope import write_envelope

    summary, file = summary_of(Log.read(log)), file or log.with_suffix(".c")
    write_envelope(summary, file)
    warn_of_the_map(summary)
    show(str(file))


def export(log: Path) -> None:
    exporting.export(Log.read(log).history, sys.stdout)
