"""A run's summary in plain words, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from oracle_adapters.core.diagnostics import KINDS, Diagnostic
from oracle_adapters.core.numerics import in_words
from verifier.findings.causes import Cause, causes_of, causes_of_loss
from verifier.findings.findings import Carried, Findings, NumericsFigures
from verifier.findings.insight import importance
from verifier.findings.notes import notes_on
from verifier.goal import Goal, Presentation
from verifier.report.statements import cause_in_words, change_in_words, evidence_of_claims, map_error
from verifier.space import Floats
from verifier.wording import counted, first_few, percent

PHASES = {
    "validation": "validation",
    "guarantee": "the guarantee",
    "acceptance": "max_unsafe",
    "required": "single points",
    "pair": "max_lost",
    "confirm": "confirmation",
}
"""What the queries after learning are for."""

_TITLES = {"failures": "Failures", "no-verdict": "No verdict", "holes": "Holes"}


class Summary:
    """Each statement is a sentence or two under a title."""

    def __init__(self, found: Findings, goal: Goal) -> None:
        self.found, self.goal = found, goal

    @cached_property
    def presentation(self) -> Presentation:
        return self.goal.present(self.found)

    @property
    def verdict(self) -> str:
        return self.found.verdict.sentence or self.presentation.verdict

    @property
    def checks(self) -> list[tuple[str, str]]:
        """A title and a text for each line of the verdict. Without [accept], the goal speaks for itself."""
        checks = self.found.verdict.checks.values() if self.found.history.result else ()
        if self.found.history.plan.accept:
            return [("Passed" if each.passed else "Failed", f"{each.name}: {each.text}") for each in checks]
        return [("Guarantee", each.text) for each in checks if each.name != "goal"]

    @cached_property
    def notes(self) -> list[Diagnostic]:
        return [*notes_on(self.found), *self.goal.notes(self.found.history)]

    @property
    def leading(self) -> list[Diagnostic]:
        """All that a reader must weigh against the verdict."""
        return [*self.found.doubts, *(note for note in self.notes if KINDS[note.kind].leads)]

    def titled(self, *, leading: bool) -> list[tuple[str, str]]:
        """The diagnostics that stand beside the verdict, or else the others."""
        chosen = self.leading if leading else [note for note in self.notes if not KINDS[note.kind].leads]
        return [("Doubt" if each.is_doubt else _TITLES.get(each.kind, "Warning"), each.text) for each in chosen]

    @cached_property
    def causes(self) -> list[Cause]:
        return causes_of(self.found) if self.goal.has_causes and self.found.history.models else []

    @cached_property
    def causes_of_loss(self) -> list[Cause]:
        return causes_of_loss(self.found) if self.goal.has_causes and self.found.history.models else []

    @cached_property
    def statements(self) -> dict[str, str]:
        """What the run predicts or measures, as far as it may change a decision. None of it is signed."""
        found, statements = self.found, dict(self.presentation.statements)
        if found.validation and "Map error" not in self.presentation.details:
            statements["Map error"] = map_error(found)
        if folds := found.history.result and found.history.result.cross_validation:
            method = f"{folds.folds}-fold" if isinstance(folds.folds, int) else "Leave-one-out"
            bias = " It is biased, as actively chosen points crowd the boundary." if folds.biased else ""
            statements["Estimate"] = f"{method} cross-validation gives an error of {percent(folds.error)}.{bias}"
        if found.change:
            statements |= change_in_words(found, found.change)
        if found.lyapunov:
            statements["Lyapunov"] = (
                f"The region V ≤ {found.lyapunov.level:.4g} covers {percent(found.lyapunov.checked_fraction)} of"
                f" {found.whole}. It is simulation-checked, not proved."
            )
        return statements

    @cached_property
    def details(self) -> dict[str, str]:
        """The report's statements: those of the terminal, with the goal's in full."""
        found, details = self.found, {**self.presentation.details, **self.statements}
        if 0 < found.safe_fraction < 1 and len(shares := importance(found)) > 1 and any(shares.values()):
            listed = [f"{name} ({percent(round(share, 2))})" for name, share in shares.items()]
            details["Chance"] = f"At the boundary, violations owe most to {first_few(listed, 5)}."
        return {title: text for title, text in details.items() if title not in ("Map", "Repeat")} | dict(_scope(found))

    @property
    def where_it_fails(self) -> list[tuple[str, str]]:
        """The largest causes, of the loss too. A signed run has only one here, as the report gives them all."""
        found = self.found
        rows = [("Lost", cause_in_words(found, each, lost=True)) for each in self.causes_of_loss[:1]]
        rows += [
            ("Fails", cause_in_words(found, each)) for each in self.causes[: 1 if rows or found.verdict.signed else 2]
        ]
        has_unsafe_part = self.goal.has_causes and not self.goal.map_caveat and 0 < found.safe_fraction < 1
        if has_unsafe_part and found.history.models and sum(each.share for each in self.causes) < 0.5:
            rows.append(("Fails", f"No short rule describes {'most of ' * bool(self.causes)}the unsafe set."))
        return rows

    @property
    def advice(self) -> str:
        if self.found.verdict.certified and not self.goal.minimizes:
            how = "safeset predict" if self.found.history.session.study_file else "Result.certified"
            return f"{how} says whether a point is certified."
        return self.presentation.advice

    @cached_property
    def evidence(self) -> list[tuple[str, str]]:
        found = self.found
        said = {"Queries": _query_count(found)}
        if found.carried:
            said["Carried"] = _carried(found.carried)
        if found.numerics:
            said["Numerics"] = _numerics(found, found.numerics)
        return [*said.items(), *evidence_of_claims(found)]

    @property
    def focus(self) -> Sequence[float] | None:
        """The point that a first slice of the map passes through, if one matters more than the others."""
        attempt = self.found.history.attempt("ranges")
        return self.presentation.focus or (attempt.terms.around if attempt and not self.shows_the_loss else None)

    @property
    def shows_the_loss(self) -> bool:
        """The map's first slice is chosen to show what the last version had, and this one has not."""
        return bool(self.found.change and self.found.change.lost and self.found.change.regressions)

    @property
    def influence(self) -> Floats:
        return self.found.map.influence if self.found.space.dimension > 2 else np.ones(self.found.space.dimension)

    def rows(self) -> list[tuple[str, str]]:
        """The verdict, what was signed, where it fails, and what to do next. The evidence is left to the report."""
        rows = [
            ("Verdict", self.verdict),
            *self.titled(leading=True),
            *self.checks,
            *self.statements.items(),
            *self.where_it_fails,
            ("Queries", _query_count(self.found)),
            *((title, text) for title, text in self.titled(leading=False) if title != "Holes"),
            ("Next", self.advice),
            ("Digest", self.found.log.digest),
        ]
        return [(title, text) for title, text in rows if text]

    def __str__(self) -> str:
        lines = [f"{title + ':':11} {text}" for title, text in self.rows()]
        return "\n".join(filter(None, [self.found.history.session.name, *lines]))


def _query_count(found: Findings) -> str:
    phases = Counter(query.phase for query in found.history.answered)
    parts = [f"{phases['initial'] + phases['active']} to learn from"]
    parts += [f"{phases[phase]} for {purpose}" for phase, purpose in PHASES.items() if phase in phases]
    text = f"{', '.join(parts)}."
    if found.imported:
        text += (
            f" {found.imported} of them were imported, and {found.simulations} simulations were made, checks included."
        )
    return text


def _scope(found: Findings) -> Iterator[tuple[str, str]]:
    """What the shares are shares of, where that is not the plain box."""
    measure = found.space.measure
    for table in found.space.tables:
        yield "Rows", f"Only the {len(table.values):,} rows of {table.title} are simulated, and every share is of them."
    if found.space.correlations or any(each.distribution for each in found.space.parameters):
        text = "Every share, error and bound is a probability under the parameters' distributions."
        limits = [
            f"{each.name} {each.min:.5g} to {each.max:.5g}" for each in found.space.parameters if each.distribution
        ]
        if measure.outside:
            text += (
                " Nothing is simulated or called safe past these limits, which leave out a probability of"
                f" {measure.outside:.2g}: {first_few(limits, 6)}."
            )
        yield "Weighting", text
    if found.space.constraints:
        left = f"{percent(measure.feasible_share)} of {'the box' if measure.is_uniform else 'the probability'}"
        text = "Every share, error and bound is of that part, and nothing else is simulated or called safe."
        yield "Feasible", f"The constraints leave about {left}. {text}"


def _carried(carried: Carried) -> str:
    how = "judged again from their traces" if carried.judged else "taken with their labels"
    again = f" {carried.asked} more had to be asked again." * bool(carried.asked)
    return f"{carried.judged + carried.kept} queries of {carried.log} were {how}.{again}"


def _numerics(found: Findings, numerics: NumericsFigures) -> str:
    in_doubt = any(doubt.kind == "numerics" for doubt in found.doubts)
    text = f"Simulated with {in_words(numerics.settings)}."
    if numerics.chosen:
        text += f" safeset chose the {' and '.join(numerics.chosen)}, as the defaults disagreed with finer settings."
    if numerics.rechecked:
        harmless = ", within numerical error of the boundary" if numerics.flipped and not in_doubt else ""
        changed = counted(numerics.flipped, "verdict") if numerics.flipped else "no verdict"
        text += f" Finer settings were tried on {numerics.rechecked} of the queries, and {changed} changed{harmless}."
    elif any(recheck.finer for recheck in found.history.rechecks):
        text += " Every simulation at finer settings failed, so nothing shows that these are fine enough."
    return text
