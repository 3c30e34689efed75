"""A run's summary in plain words, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from oracle_adapters.core.numerics import in_words
from verifier.findings.acceptance import Check, checks_of, joint_confidence
from verifier.findings.doubts import failures_by_cause
from verifier.findings.findings import Carried, Findings, NumericsFigures
from verifier.findings.insight import importance
from verifier.findings.notices import Notice, notices
from verifier.goal import Goal
from verifier.log.query import labels_of
from verifier.report.claims import change_claims, guarantee_claim
from verifier.wording import counted, first_few, first_line, percent


class Summary:
    """Each statement is a sentence or two under a title."""

    def __init__(self, found: Findings, goal: Goal) -> None:
        self.found, self.goal, self.presentation = found, goal, goal.present(found)

    @cached_property
    def checks(self) -> list[Check]:
        """Those of [accept]. They judge the run at its own cost of a false safe."""
        return checks_of(self.found.as_run, self.presentation.failure)

    @property
    def failed(self) -> bool:
        if self.checks:
            return not all(check.passed for check in self.checks)
        guarantee = self.found.guarantee
        return bool(self.presentation.failure or (guarantee and not guarantee.holds))

    @property
    def verdict(self) -> str:
        history = self.found.history
        if failed := [check.name for check in self.checks if not check.passed]:
            return f"FAILED: {len(failed)} of {counted(len(self.checks), 'check')} did not pass ({', '.join(failed)})."
        statistical = history.attempts or history.plan.tests_a_share
        together = f" All its bounds hold together with {percent(joint_confidence(history))} confidence."
        return f"PASSED: every check of [accept] passed.{together * bool(statistical)}"

    @cached_property
    def notices(self) -> list[Notice]:
        """Without the doubts, which are shown apart."""
        found = {each.text: each for each in [*notices(self.found), *self.presentation.notices]}
        return [each for text, each in found.items() if text not in self.found.doubts]

    @cached_property
    def claims(self) -> dict[str, str]:
        found, claims = self.found, dict(self.presentation.claims)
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
        found, said = self.found, {}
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
    def reservations(self) -> dict[str, str]:
        found, said = self.found, {"Failures": _failures(self.found)}
        if carved := found.carved:
            size = f"take at most {percent(carved.share)} of {found.whole}"
            if not found.space.measure.is_uniform:
                size = f"have a probability of at most {carved.share:.2g}"
            said["Carved out"] = (
                f"The model alone would call {counted(carved.points, 'known violation')} safe. A small hole round such"
                f" a point is neither called safe nor certified. The holes {size}."
            )
        return said

    def rows(self) -> list[tuple[str, str]]:
        return [
            *[("Verdict", self.verdict)] * bool(self.checks),
            *(("Passed" if check.passed else "Failed", f"{check.name}: {check.text}") for check in self.checks),
            *(("Doubt", str(doubt)) for doubt in self.found.doubts),
            ("Queries", _query_count(self.found)),
            *(self.claims | self.reservations | self.evidence).items(),
            *(("Warning", notice.text) for notice in self.notices),
            ("Digest", self.found.log.digest),
        ]

    def __str__(self) -> str:
        lines = [f"{title + ':':12}{text}" for title, text in self.rows()]
        return "\n".join(filter(None, [self.found.history.session.name, *lines]))


def _query_count(found: Findings) -> str:
    phases = Counter(query.phase for query in found.history.queries if query.status != "pending")
    labels = Counter(labels_of(found.history.learning).tolist())
    purposes = {
        "validation": "validation",
        "guarantee": "the guarantee",
        "acceptance": "max_unsafe",
        "required": "the safe points",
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
    text, timeouts, skipped = "No simulation failed.", found.statuses["timeout"], found.statuses["skipped"]
    if found.failures:
        late = f", {timeouts} by timeout" if timeouts else ""
        cause = first_line(failures_by_cause(found.history)[0][0].message).rstrip(".")
        text = f"{counted(found.failures, 'simulation')} failed{late}. A failure never counts as safe."
        text += f" The commonest cause: {cause}."
    return text + (f" {counted(skipped, 'case')} got “can't tell”." if skipped else "")
