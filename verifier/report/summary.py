"""A run's summary in plain words, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

from oracle_adapters.core.numerics import in_words
from verifier.findings.acceptance import Check, checks_of, joint_confidence
from verifier.findings.doubts import failures_by_cause
from verifier.findings.findings import Carried, Carved, Findings, NumericsFigures
from verifier.findings.insight import importance
from verifier.findings.notices import Notice, notices
from verifier.goal import Goal, Presentation
from verifier.log.query import labels_of
from verifier.report.claims import change_claims, evidence_of_guarantee, guarantee_claim, map_error
from verifier.wording import counted, exact_percent, first_few, first_line, percent


class Summary:
    """Each statement is a sentence or two under a title."""

    def __init__(self, found: Findings, goal: Goal) -> None:
        self.found, self.goal = found, goal

    @cached_property
    def presentation(self) -> Presentation:
        return self.goal.present(self.found)

    @cached_property
    def checks(self) -> list[Check]:
        """Those of [accept]. They judge the run at its own cost of a false safe."""
        return checks_of(self.found.as_run, self.presentation.failure) if self.found.history.plan.accept else []

    @property
    def failed(self) -> bool:
        if self.checks:
            return not all(check.passed for check in self.checks)
        guarantee = self.found.guarantee
        return bool(self.presentation.failure or (guarantee and not guarantee.holds))

    @property
    def verdict(self) -> str:
        found, guarantee = self.found, self.found.guarantee
        if found.history.result is None:
            return "NOT FINISHED: nothing is claimed yet. Resume the run."
        if failed := [check.name for check in self.checks if not check.passed]:
            return f"FAILED: {len(failed)} of {counted(len(self.checks), 'check')} did not pass ({', '.join(failed)})."
        if self.checks:
            together = f" Its bounds hold together with {percent(joint_confidence(found.history))} confidence."
            statistical = found.history.attempts or found.history.plan.tests_a_share
            weak = "".join(f" But {each.name} is only a prediction." for each in self.checks if each.predicted)
            return f"PASSED: every check of [accept] passed.{together * bool(statistical)}{weak}"
        if guarantee is None or self.presentation.failure or (guarantee.holds and self.goal.certifies):
            return self.presentation.verdict
        if not guarantee.holds:
            return (
                f"NO GUARANTEE: it was asked for, and {'is withdrawn' if guarantee.withdrawn else 'cannot be given'}."
            )
        terms = f"at a risk of {exact_percent(guarantee.risk)} and {exact_percent(guarantee.confidence)} confidence"
        share = f"{percent(guarantee.certified_fraction)} of {found.whole}"
        average = " That bounds the region on average, and no single point." * bool(found.chance)
        return f"CERTIFIED: {share}, {'by a test of every point' if guarantee.exhaustive else terms}.{average}"

    @cached_property
    def weaknesses(self) -> list[tuple[str, str]]:
        """All that a reader must weigh against the verdict."""
        found = self.found
        rows = [("Doubt", str(doubt)) for doubt in found.doubts]
        if found.failures:
            rows.append(("Failures", _failures(found)))
        if skipped := found.statuses["skipped"]:
            rows.append(
                ("No verdict", f"{counted(skipped, 'case')} got “can't tell”. Such a case never counts as safe.")
            )
        return rows + [("Warning", notice.text) for notice in self.notices if notice.severity != "note"]

    @cached_property
    def notices(self) -> list[Notice]:
        """Without the doubts, which are shown apart."""
        found = {each.text: each for each in [*notices(self.found), *self.goal.notices(self.found.history)]}
        return [each for text, each in found.items() if text not in map(str, self.found.doubts)]

    @cached_property
    def claims(self) -> dict[str, str]:
        found, claims = self.found, dict(self.presentation.claims)
        if found.validation:
            claims.setdefault("Map error", map_error(found))
        if found.guarantee:
            claims.setdefault("Guarantee", guarantee_claim(found))
        if found.chance and len(shares := importance(found)) > 1 and any(shares.values()):
            listed = [f"{name} ({percent(round(share, 2))})" for name, share in shares.items()]
            claims["Chance"] = f"At the boundary, violations owe most to {first_few(listed, 5)}."
        if found.change:
            claims |= change_claims(found, found.change)
        if found.lyapunov:
            claims["Lyapunov"] = (
                f"The region V ≤ {found.lyapunov.level:.4g} covers {percent(found.lyapunov.checked_fraction)} of"
                f" {found.whole}. It is simulation-checked, not proved."
            )
        return claims | dict(_scope(found))

    @cached_property
    def evidence(self) -> dict[str, str]:
        found = self.found
        said = {"Queries": _query_count(found), **evidence_of_guarantee(found)}
        if found.carried:
            said["Carried"] = _carried(found.carried)
        if found.numerics:
            said["Numerics"] = _numerics(found, found.numerics)
        if folds := found.history.result and found.history.result.cross_validation:
            method = f"{folds.folds}-fold" if isinstance(folds.folds, int) else "Leave-one-out"
            bias = " It is biased, as actively chosen points crowd the boundary." if folds.biased else ""
            said["Estimate"] = f"{method} cross-validation gives an error of {percent(folds.error)}.{bias}"
        return said

    @cached_property
    def remarks(self) -> list[tuple[str, str]]:
        """What does not weaken the verdict, but should be known."""
        found = self.found
        rows = [("Warning", notice.text) for notice in self.notices if notice.severity == "note"]
        if found.carved:
            rows.append(("Holes", _holes(found, found.carved)))
        if not found.failures and not found.history.session.by_people:
            rows.append(("Failures", "No simulation failed."))
        return rows

    @property
    def focus(self) -> Sequence[float] | None:
        """The point that a first slice of the map passes through, if one matters more than the others."""
        found, attempt = self.found, self.found.history.open_attempt
        regression = found.change.regressions[0].theta if found.change and found.change.regressions else None
        return self.presentation.focus or regression or (attempt.around if attempt else None)

    def rows(self) -> list[tuple[str, str]]:
        return [
            ("Verdict", self.verdict),
            *(("Passed" if check.passed else "Failed", f"{check.name}: {check.text}") for check in self.checks),
            *self.weaknesses,
            *(self.claims | self.evidence).items(),
            *self.remarks,
            ("Digest", self.found.log.digest),
        ]

    def __str__(self) -> str:
        lines = [f"{title + ':':11} {text}" for title, text in self.rows()]
        return "\n".join(filter(None, [self.found.history.session.name, *lines]))


def _query_count(found: Findings) -> str:
    phases = Counter(query.phase for query in found.history.answered)
    labels = Counter(labels_of(found.history.learning).tolist())
    purposes = {
        "validation": "validation",
        "guarantee": "the guarantee",
        "acceptance": "max_unsafe",
        "required": "the safe points",
        "confirm": "confirmation",
    }
    further = "".join(f", {phases[phase]} for {purpose}" for phase, purpose in purposes.items() if phase in phases)
    learning = phases["initial"] + phases["active"]
    without = f", {count} without a label" if (count := learning - labels[1] - labels[-1]) > 0 else ""
    learned = f"{learning} to learn from ({labels[1]} safe, {labels[-1]} unsafe{without})"
    return f"{phases.total()} in all: {learned}{further}." if further else f"{learned}."


def _scope(found: Findings) -> Iterator[tuple[str, str]]:
    """What the shares are shares of, where that is not the plain box."""
    measure = found.space.measure
    if not measure.is_uniform:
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


def _failures(found: Findings) -> str:
    late = f", {timeouts} by timeout" if (timeouts := found.statuses["timeout"]) else ""
    cause = first_line(failures_by_cause(found.history)[0][0].message).rstrip(".")
    total = len(found.history.answered)
    return (
        f"{counted(found.failures, 'simulation')} failed{late}, of {total}. A failure never counts as safe, so the"
        f" figures describe where the model breaks as well as where the requirement does. The commonest cause: {cause}."
    )


def _holes(found: Findings, carved: Carved) -> str:
    size = "under 0.001%" if carved.share < 1e-5 else f"at most {percent(carved.share)}"
    return (
        f"The fitted boundary alone would include {counted(carved.points, 'point')} not found safe. A small hole round"
        f" each is neither called safe nor certified. The holes take {size} of {found.whole}."
    )
