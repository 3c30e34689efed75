"""The sentences that any goal may need: what the map's error is, what each claim rests on, and what has changed."""

from collections.abc import Iterator

from scipy.special import bdtr

from verifier.assurance.validation import RunRates
from verifier.findings.causes import FAILURES, Cause, is_about_runs
from verifier.findings.change import Change
from verifier.findings.findings import Findings
from verifier.settings.plan import PURPOSES
from verifier.wording import counted, listed_ids, percent, with_interval


def map_error(found: Findings) -> str:
    history, rates, estimate = found.history, found.validation, ""
    if found.learning.exhausted and not (rates or found.imported or found.doubts):
        return "Every point of the box was tested, so the map has no error."
    if (expected := found.expected_error) is not None:
        estimate = f"The learner estimates that the map is wrong on {percent(expected)} of {found.whole}"
        if (target := history.plan.sampling.target_error) is not None and history.result:
            met = "which met" if expected <= target else "so the budget ran out before"
            estimate += f", {met} the target of {percent(target)}"
        estimate += "."
    if rates is None:
        return f"{estimate} The error was not measured.".lstrip()
    if isinstance(rates, RunRates):
        return f"{_run_rates(rates, by_people=history.session.by_people)} {estimate}".rstrip()
    error, false_safe, false_unsafe = (
        with_interval(getattr(rates, name), *rates.intervals[name]) for name in ("error", "false_safe", "false_unsafe")
    )
    return (
        f"The map is wrong on {error} of {rates.samples} independent samples: {false_safe} are unsafe but called safe,"
        f" and {false_unsafe} are safe but called unsafe. The ranges in brackets are exact {percent(rates.confidence)}"
        f" confidence intervals. {estimate}"
    ).rstrip()


def _run_rates(rates: RunRates, *, by_people: bool) -> str:
    sides = {"safe": (rates.safe_violations, rates.safe_runs)}
    sides["unsafe"] = rates.unsafe_violations, rates.samples - rates.safe_runs
    seen = []
    for name, (count, runs) in sides.items():
        (low, high), verb = rates.intervals[name], "violated"
        if by_people:
            count, low, high, verb = runs - count, 1 - high, 1 - low, "were accepted"
        if runs:
            share = with_interval(count / runs, low, high)
            seen.append(f"{count} of {runs} on the side predicted {name} {verb}, which is {share}")
    noun, shown = ("answers", "what share of people accept") if by_people else ("runs", "how often a run fails on")
    return (
        f"Single {noun} cannot show where the map is wrong, but they show {shown} each side. Of {rates.samples} {noun}"
        f" at random points, {', and '.join(seen)}. The ranges in brackets are exact {percent(rates.confidence)}"
        " confidence intervals."
    )


def evidence_of_claims(found: Findings) -> Iterator[tuple[str, str]]:
    """The test behind each claim that is shown by samples, in figures that can be checked by hand."""
    for name, decision in found.decisions.items():
        claim, count, violations = decision.claim, len(decision.evidence), len(decision.violations)
        if decision.outcome != "shown" or claim.population is None or claim.population.points is not None:
            continue
        seen = counted(violations, "violation") if violations else "no violation"
        text = f"The claim for {PURPOSES[name]} rests on {count} random samples, with {seen}."
        if name != "safe_points":
            law = "the binomial law" if violations else f"{1 - claim.limit:.10g} to the power {count}"
            chance = percent(float(bdtr(violations, count, claim.limit)))
            text += f" If the true share were at its limit, so few would have a chance of {chance} ({law})."
        if attempt := found.history.attempt(name):
            reused = sum(found.history.queries[run.id].phase == "validation" for run in decision.evidence)
            if reused:
                text += f" {reused} of them are validation samples, which were drawn after the terms were fixed."
            if others := len(attempt.samples) - (count - reused):
                text += (
                    f" Choosing the region, and regions that were not certified, took {counted(others, 'more test')}."
                )
        yield "Evidence", text


def change_in_words(found: Findings, change: Change) -> dict[str, str]:
    history, last, lineage = found.history, found.history.previous, found.history.sessions[0].lineage
    version = found.log.last_version()
    assert last is not None and lineage is not None and version is not None
    same_measure = version.has_the_same_measure
    text = (
        f"Against {lineage.log}, the maps show {percent(change.lost)} of {found.whole} lost and"
        f" {percent(change.gained)} gained."
    )
    if regressions := change.regressions:
        unsafe = "violated, and that the new map calls unsafe" if found.chance else "this run found unsafe"
        text += (
            f" Its map called {counted(len(regressions), 'point')} safe that {unsafe}"
            f" ({listed_ids([query.id for query in regressions])}). Near its boundary, that may be its own error."
        )
    if last.requirement and history.session.requirement and last.requirement != history.session.requirement:
        text += " The requirement has changed too, and is part of that difference."
    if not same_measure:
        text += " The boxes differ, and only what both hold is compared."
    statements = {"Change": text}
    if change.differences:
        statements["Differs"] = f"In the model, {'; '.join(change.differences[:3])}."
        statements["Differs"] += f" The report lists {len(change.differences) - 3} more." * (
            len(change.differences) > 3
        )
    if old := change.guarantee:
        seen = f"{old.violations} of {old.samples} random samples in its region were violations."
        state = {"confirmed": "still holds", "refuted": "no longer holds", "untested": "may or may not still hold"}
        if old.status == "untested":
            seen = f"{seen} That is too few samples to tell." if old.samples else "No random sample lay in its region."
            use = "would decide it" if same_measure else "may refute it, but cannot confirm it on another box"
            seen += f" {'More validation' if old.samples else 'Validation'} samples {use}."
        statements["Old bound"] = (
            f"The old guarantee of {percent(old.risk)} risk {state[old.status]}. {seen} The new map calls"
            f" {percent(old.unsafe_now)} of that region unsafe."
        )
    return statements


def cause_in_words(found: Findings, cause: Cause, *, lost: bool = False) -> str:
    names = {FAILURES: "Simulations are", "requirement": "The requirement is"}
    whole, kind = ("the loss", "lost") if lost else ("the unsafe set", "unsafe")
    covers = f"That covers {cause.share:.0%} of {whole}, and {cause.precision:.0%} of it is {kind}."
    if is_about_runs(found) and not lost:
        covers = f"That covers {cause.share:.0%} of the violations that the parameters explain."
    return (
        f"{names.get(cause.requirement, f'{cause.requirement} is')} predicted to fail where {cause.in_words}. {covers}"
    )
