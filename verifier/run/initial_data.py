"""Initial points that the user brings in a table, with or without labels."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.support.running.runner import Answer
from oracle_adapters.support.tables import Table, TooManyRows, read_table
from verifier.log.records import Answered
from verifier.run.recording import answer_record
from verifier.settings.plan import MAX_BUDGET, Plan
from verifier.space import Floats, Space

_MAX_REPEATS = 10_000
"""Rows beyond the budget, which could only fit it by repeating other rows."""


@dataclass(frozen=True)
class InitialData:
    theta: Floats
    answers: list[Answered]
    """The labels that came with them in a table, as the log records answers."""
    warnings: Sequence[Diagnostic] = ()

    @property
    def digest(self) -> str:
        labels = [(answer.id, answer.label) for answer in self.answers]
        return hashlib.sha256(repr((self.theta.tolist(), labels)).encode()).hexdigest()


def read_initial_data(path: Path, space: Space, joint: Space, plan: Plan) -> InitialData:
    """`joint` has the uncertain parameters too. A table needs their columns only if it has results."""
    budget, repeats = plan.sampling.budget, bool(plan.level)
    try:
        table = read_table(path, space.names, budget + _MAX_REPEATS)
    except TooManyRows:
        raise InputError(
            f"{path} has over {budget + _MAX_REPEATS:,} rows, more than the budget of {budget}, which includes them."
        ) from None
    if table.has("label") and all(table.has(name) and name not in space.names for name in ("p_safe", "certified")):
        raise InputError(
            f"{path} is the output of `safeset predict`: its labels are predictions, not results. Remove the column"
            ' "label" to have these points tested. If the labels are real results, remove "p_safe" and "certified".'
        )
    if any(map(table.has, ["label", "robustness", *joint.names[space.dimension :]])):
        space = joint
    theta = space.read(table)
    extra = [name for name in ("label", "robustness") if name not in space.names and table.has(name)]
    count = len(theta)
    labels = table.labels("label") if "label" in extra else [None] * count
    robustness = table.numbers("robustness", blank=math.nan) if "robustness" in extra else np.full(count, math.nan)
    if len(outside := np.flatnonzero(~space.contains(theta))):
        place, fault = space.in_words(theta[outside[0]]), space.fault_of(theta[outside[0]])
        raise InputError(f"{path}, row {table.lines[outside[0]]}: {place} {fault}.")
    first_row: dict[tuple[float, ...], int] = {}
    answers = []
    for row, label in enumerate(labels):
        earlier = first_row.setdefault((*theta[row], *[row] * repeats), row)
        if labels[earlier] != label:
            rows = f"rows {table.lines[earlier]} and {table.lines[row]}"
            raise InputError(f"{path}, {rows} have the same point with different labels.")
        if earlier == row and (label or (label is None and not math.isnan(robustness[row]))):
            answers.append(Answer(len(first_row) - 1, "ok", Outcome(label, robustness[row]), by=path.name))
        elif earlier == row and label == 0:
            answers.append(Answer(len(first_row) - 1, "skipped", by=path.name))
    if not first_row:
        raise InputError(f"{path} holds no point of this box to start from.")
    if len(first_row) > budget:
        raise InputError(f"{path} has {len(first_row)} points, more than the budget of {budget}, which includes them.")
    warnings = [] if any(labels) else [*_unread_verdicts(table, [*space.names, *extra])]
    return InitialData(theta[list(first_row.values())], [*map(answer_record, answers)], warnings)


def _unread_verdicts(table: Table, read: Sequence[str]) -> Iterator[Diagnostic]:
    """Such a column is not taken on a guess: "yes" under "leaks" means unsafe."""
    taken = {table.column(name) for name in read}
    for column, title in enumerate(table.header):
        if column not in taken and title != "certified" and table.has_verdicts(column):
            yield Diagnostic(
                "unread-column",
                f'{table.path}: the column "{title}" seems to hold verdicts, but is not read. If it says which points'
                ' are safe, name it "label".',
            )


def read_safe_points(path: Path, space: Space) -> Floats:
    return space.read(read_table(path, space.names, MAX_BUDGET))
