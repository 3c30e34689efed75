"""A run's summary in plain words, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

from oracle_adapters.core.diagnostics import KINDS, Diagnostic
from oracle_adapters.core.numerics import in_words
from verifier.findings.findings import Carried, Findings, NumericsFigures
from verifier.findings.insight import importance
from verifier.findings.notes import notes_on
from verifier.goal import Goal, Presentation
from verifier.log.query import labels_of
from verifier.report.statements import change_in_words, evidence_of_claims, map_error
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
    def statements(self) -> dict[str, str]:
        """What the run predicts or measures. None of it is signed."""
        found, statements = self.found, dict(self.presentation.statements)
        if found.validation:
            statements.setdefault("Map error", map_error(found))
        if found.chance and len(shares := importance(found)) > 1 and any(shares.values()):
            listed = [f"{name} ({percent(round(share, 2))})" for name, share in shares.items()]
            statements["Chance"] = f"At the boundary, violations owe most to {first_few(listed, 5)}."
        if found.change:
            statements |= change_in_words(found, found.change)
        if found.lyapunov:
            statements["Lyapunov"] = (
                f"The region V ≤ {found.lyapunov.level:.4g} covers {percent(found.lyapunov.checked_fraction)} of"
                f" {found.whole}. It is simulation-checked, not proved."
            )
        return statements | dict(_scope(found))

    @cached_property
    def evidence(self) -> list[tuple[str, str]]:
        found = self.found
        said = {"Queries": _query_count(found)}
        if found.carried:
            said["Carried"] = _carried(found.carried)
        if found.numerics:
            said["Numerics"] = _numerics(found, found.numerics)
        if folds := found.history.result and found.history.result.cross_validation:
            method = f"{folds.folds}-fold" if isinstance(folds.folds, int) else "Leave-one-out"
            bias = " It is biased, as actively chosen points crowd the boundary." if folds.biased else ""
            said["Estimate"] = f"{method} cross-validation gives an error of {percent(folds.error)}.{bias}"
        return [*said.items(), *evidence_of_claims(found)]

    @property
    def focus(self) -> Sequence[float] | None:
        """The point that a first slice of the map passes through, if one matters more than the others."""
        found, attempt = self.found, self.found.history.attempt("ranges")
        regression = found.change.regressions[0].theta if found.change and found.change.regressions else None
        return self.presentation.focus or regression or (attempt.terms.around if attempt else None)

    def rows(self) -> list[tuple[str, str]]:
        return [
            ("Verdict", self.verdict),
            *self.titled(leading=True),
            *self.checks,
            *self.statements.items(),
            *self.evidence,
            *self.titled(leading=False),
            ("Digest", self.found.log.digest),
        ]

    def __str__(self) -> str:
        lines = [f"{title + ':':11} {text}" for title, text in self.rows()]
        return "\n".join(filter(None, [self.found.history.session.name, *lines]))


def _query_count(found: Findings) -> str:
    phases = Counter(query.phase for query in found.history.answered)
    labels = Counter(labels_of(found.history.learning).tolist())
    further = "".join(f", {phases[phase]} for {purpose}" for phase, purpose in PHASES.items() if phase in phases)
    learning = phases["initial"] + phases["active"]
    without = f", {count} without a label" if (count := learning - labels[1] - labels[-1]) > 0 else ""
    learned = f"{learning} to learn from ({labels[1]} safe, {labels[-1]} unsafe{without})"
    text = f"{phases.total()} in all: {learned}{further}." if further else f"{learned}."
    return (
        f"{text} {found.imported} of them were imported, and {counted(found.simulations, 'simulation')} made."
        if found.imported
        else text
    )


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
