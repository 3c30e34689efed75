"""Points that the user brings in a table, with or without their results, and the check that those still hold."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.core.units import conversion
from oracle_adapters.support.capabilities import constants_of
from oracle_adapters.support.running.runner import Answer
from oracle_adapters.support.tables import Table
from verifier.learning import DataSet
from verifier.learning.distances import farthest_points, squared_gaps
from verifier.log.learning import parts_of
from verifier.log.query import FAILED
from verifier.log.records import Answered
from verifier.run.recording import answer_record, part_margins
from verifier.run.task import Task
from verifier.settings.plan import MAX_BUDGET
from verifier.space import Floats, Space

_PREDICTED = "p_safe", "certified"
_TELLING, _TELLING_LABELS = 3, 8
"""So many rows are simulated again. A number shows a change at once, and a label only where it flips."""
_TYPED = 0.01
"""The share of its usual size by which a number may differ, as tables are rounded."""


@dataclass(frozen=True)
class OldResults:
    name: str
    space: Space
    """The box. It includes the uncertain parameters if the table has columns for them."""
    theta: Floats
    answers: list[Answered]
    """An answer for each row that has a result. Its id is that row's index in `theta`."""
    digest: str
    requirement: str | dict[str, str] | None
    warnings: Sequence[Diagnostic] = ()

    @classmethod
    def read(cls, task: Task, oracle: Oracle) -> "OldResults":
        """Read the table that `initial` or `previous` names. Rows of `previous` that lie outside the box
        are left out.
        """
        sampling = task.plan.sampling
        table = task.table(sampling.previous or sampling.initial, MAX_BUDGET)
        if table.has("label") and all(table.has(name) and name not in task.joint.names for name in _PREDICTED):
            raise InputError(
                f"{table.path} is the output of `safeset predict`: its labels are predictions, not results. Remove the"
                ' column "label" to have these points tested. If the labels are real results, remove "p_safe" and'
                ' "certified".'
            )
        results = _Results(table, task, oracle)
        has_all = any(map(table.has, task.uncertain.names)) or (results.columns and not sampling.previous)
        space = task.joint if has_all else task.space
        theta = space.read(table)
        if len(outside := np.flatnonzero(~(inside := space.contains(theta)))) and not sampling.previous:
            place, fault = space.in_words(theta[outside[0]]), space.fault_of(theta[outside[0]])
            raise InputError(
                f"{table.path}, row {table.lines[outside[0]]}: {place} {fault}."
                " Remove that row, or name the table as `previous`."
            )
        kept: dict[tuple[float, ...], tuple[int, Answered | None]] = {}
        for row in np.flatnonzero(inside).tolist():
            answer = results.answer(row, space.named(theta[row]), len(kept))
            # Under a level, runs at one point may well differ.
            earlier, first = kept.setdefault((*theta[row], *[row] * bool(task.plan.level)), (row, answer))
            if (first and first.label) != (answer and answer.label):
                rows = f"rows {table.lines[earlier]} and {table.lines[row]}"
                raise InputError(f"{table.path}, {rows} have the same point with different labels. Keep the right one.")
        if not kept:
            raise InputError(f"{table.path} holds no point of this box to start from.")
        if len(kept) > sampling.budget and not sampling.previous:
            raise InputError(
                f"{table.path} has {len(kept):,} points, more than the budget of {sampling.budget}, which includes"
                " them. Raise the budget by the number of simulations that you want."
            )
        theta, answers = theta[[row for row, _ in kept.values()]], [each for _, each in kept.values() if each]
        stated = [(each.id, each.label) for row, each in kept.values() if each and results.states_a_label(row)]
        digest = hashlib.sha256(repr((theta.tolist(), stated)).encode()).hexdigest()
        warnings = [] if answers else [*_unread_verdicts(table, [*space.names, *results.columns])]
        return cls(table.path.name, space, theta, answers, digest, results.source, warnings)

    @cached_property
    def data(self) -> DataSet:
        """The rows that have a verdict."""
        answers = self._judged
        names = dict.fromkeys(name for each in answers for name in each.values)
        return DataSet(
            self.theta[[each.id for each in answers]],
            np.array([each.label for each in answers], dtype=np.int8),
            np.array([each.robustness for each in answers], dtype=float),
            parts_of(answers),
            values={name: np.array([each.values.get(name, math.nan) for each in answers]) for name in names},
        )

    def telling_rows(self) -> list[Answered]:
        """The safe row that is nearest to violating, the worst violation, and others far from those."""
        usable = self.space.askable(self.data.theta)
        answers, data = [each for each, ok in zip(self._judged, usable, strict=True) if ok], self.data.take(usable)
        if not answers:
            return []
        unit, safe = self.space.to_unit(data.theta), data.labels > 0
        is_measured = bool(np.isfinite(data.robustness).any())
        depth = np.abs(data.robustness)
        if not is_measured:
            depth = np.where(safe, squared_gaps(unit, unit[~safe]), squared_gaps(unit, unit[safe]))
        order = np.argsort(depth, kind="stable")
        count = min(_TELLING if is_measured else _TELLING_LABELS, max(1, len(answers) // 4))
        near = order if is_measured else order[: max(count, len(order) // 3)]
        rows = [*order[~safe[order]][-1:], *order[safe[order]][:1], *near[farthest_points(unit[near], count)][::-1]]
        return [answers[row] for row in list(dict.fromkeys(rows))[:count]]

    def disagreement(self, old: Answered, now: Outcome | None) -> str:
        """How the model's outcome at a row differs from the table's, if it does. None is a failed simulation."""
        if now is None:
            return "says safe, but the simulation failed" * (old.label > 0)
        numbers = {name: (old.values[name], now.values.get(name), self.data.values[name]) for name in old.values}
        numbers["the least margin"] = old.robustness, now.robustness, self.data.robustness  # type: ignore[assignment]
        for name, (then, today, column) in numbers.items():
            usual = np.abs(known - np.median(known)).mean() if len(known := column[np.isfinite(column)]) else 0
            if (
                then is not None
                and today is not None
                and not math.isclose(then, today, rel_tol=_TYPED / 10, abs_tol=_TYPED * usual)
            ):
                return f"has {then:.6g} for {name}, but the model now gives {today:.6g}"
        if now.label != old.label and (
            old.robustness is None or now.robustness is None or old.label * old.robustness < 0
        ):
            return (
                "says safe, but the model violates" if old.label > 0 else "says unsafe, but the model does not violate"
            )
        return ""

    @property
    def _judged(self) -> list[Answered]:
        return [each for each in self.answers if each.status == "ok"]


class _Results:
    """What a table says of each row. The values that the requirement reads come first, and then a stated verdict."""

    def __init__(self, table: Table, task: Task, oracle: Oracle) -> None:
        self._table, self._oracle, self._own, self.columns = table, oracle, task.joint.by_name, list[str]()
        settings: Mapping[str, Any] = oracle.label_settings()
        self.source = source = settings.get("requirement") or task.requirement
        self._requirement, self._units = (
            Requirement(source).on_values() if source else None,
            settings.get("units") or {},
        )
        formulas = {"requirement": source} if isinstance(source, str) else source or {}
        parts = {name: Requirement({name: formula}) for name, formula in formulas.items()}
        self._plain = {name: plain for name, part in parts.items() if (plain := part.on_values())}
        names = dict.fromkeys([*(name for part in self._plain.values() for name in part.names), *task.read_by_cost])
        self._values = self._numbers({name: [f"value_{name}", name] for name in names if name not in self._own})
        titled = (title.removeprefix("robustness_") for title in table.header if title.startswith("robustness_"))
        self._names = list(parts or titled)
        self._margins = self._numbers({name: [f"robustness_{name}"] for name in self._names})
        self._robustness = self._numbers({"": ["robustness"]}).get("", np.full(len(table.rows), math.nan))
        self._is_export = all(table.has(name) and name not in self._own for name in ("phase", "status", "label"))
        self._statuses = table.texts("status") if self._is_export else ["ok"] * len(table.rows)
        self._labels: list[int | None] = [None] * len(table.rows)
        if table.has("label") and "label" not in self._own:
            self.columns.append("label")
            cells = enumerate(zip(table.texts("label"), self._statuses, strict=True))
            self._labels = [
                table.label("label", row, cell) if status == "ok" else None for row, (cell, status) in cells
            ]

    def states_a_label(self, row: int) -> bool:
        return self._labels[row] is not None or not math.isnan(self._robustness[row])

    def answer(self, row: int, theta: Theta, number: int) -> Answered | None:
        """The row's answer, or None if the row has no result and has to be simulated."""
        label, by = self._labels[row], self._table.path.name
        if label == 0 or self._statuses[row] == "skipped":
            return answer_record(Answer(number, "skipped", by=by))
        if self._statuses[row] in FAILED or self._statuses[row] in ("pending", "dropped"):
            return None
        values = {name: float(column[row]) for name, column in self._values.items() if math.isfinite(column[row])}
        known = {**constants_of(self._oracle, theta), **theta, **values} if self._plain else {}
        margins = dict(self._margins_of(row, known))
        if margins and len(margins) == len(self._names):
            least = min(margins.values(), key=lambda each: (each.label, each.robustness))
            if label and label != least.label and not self._is_export:
                raise InputError(
                    f"{self._table.place(row, 'label')}: it says {'safe' if label > 0 else 'unsafe'}, but the row's"
                    " own numbers say otherwise. Remove the column to have the rows judged by their numbers."
                )
            outcome = Outcome(least.label, least.robustness, requirements=margins, values=values)
        elif any(each.label < 0 for each in margins.values()) and (label or self.states_a_label(row)):
            outcome = Outcome(-1, values=values)
        elif self.states_a_label(row):
            outcome = Outcome(label, self._robustness[row], values=values)
        else:
            return None
        parts = part_margins(self._requirement, None, known)
        return answer_record(Answer(number, "ok", outcome, by=by), parts=parts)

    def _margins_of(self, row: int, known: Theta) -> Iterator[tuple[str, Outcome]]:
        for name in self._names:
            outcome = None
            if name in self._plain and any(each in self._values for each in self._plain[name].names):
                with suppress(InputError, SimulationError):  # a value is missing
                    outcome = replace(self._plain[name].evaluate(None, known), requirements={}, values={})
            if outcome is None and name in self._margins and not math.isnan(self._margins[name][row]):
                outcome = Outcome(robustness=self._margins[name][row])
            if outcome:
                yield name, outcome

    def _numbers(self, titles: Mapping[str, Sequence[str]]) -> dict[str, Floats]:
        """For each name, the first of its titles that the table has. An empty cell is NaN."""
        found = {}
        for name, wanted in titles.items():
            for title in [each for each in wanted if self._table.has(each) and each not in self._own][:1]:
                unit, place = self._units.get(name, ""), f'{self._table.path}: the column "{title}"'
                numbers = self._table.numbers(title, blank=math.nan, switches=True, unit=unit)
                found[name] = conversion(self._table.unit_of(title), unit, place).convert(numbers)
                self.columns.append(title)
        return found


def _unread_verdicts(table: Table, read: Sequence[str]) -> Iterator[Diagnostic]:
    """Warn of a column that looks like verdicts. It is not read on a guess, as "yes" under "leaks" means unsafe."""
    taken = {table.column(name) for name in read}
    for column, title in enumerate(table.header):
        if column not in taken and title != "certified" and table.has_verdicts(column):
            yield Diagnostic(
                "unread-column",
                f'{table.path}: the column "{title}" seems to hold verdicts, but is not read. If it says which points'
                ' are safe, name it "label".',
            )
