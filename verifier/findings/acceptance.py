"""The checks of [accept]. A check that could not be decided has not passed, and says what would decide it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from oracle_adapters.core.errors import suggest
from verifier.assurance.share_test import ShareTest, decide, samples_to_pass
from verifier.findings.findings import Findings
from verifier.log.history import History
from verifier.log.query import Query
from verifier.settings.plan import Accept
from verifier.wording import first_few, listed_ids, percent

REVISION = 1


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    text: str
    blamed: Sequence[Query] = ()
    """The violations that it failed on."""
    predicted: bool = False
    """It passed on the word of the maps alone."""


def checks_of(found: Findings, goal_failure: str = "") -> list[Check]:
    """`goal_failure` says how the run's goal has failed, if it has."""
    if (accept := found.history.plan.accept) is None:
        return []
    asked = [
        key for key in ("max_unsafe", "min_certified", "safe_points", "max_lost") if getattr(accept, key) is not None
    ]
    if found.history.result is None:
        return [Check(key, False, "Undecided, as the run is not finished. Resume it.") for key in [*asked, "doubts"]]
    return [*_checks(found, accept), *[Check("goal", False, goal_failure)] * bool(goal_failure)]


def joint_confidence(history: History) -> float:
    """That no statistical statement of the log is wrong, counting every attempt at a guarantee."""
    plan = history.plan
    tests = plan.allowance * plan.tests_a_share
    return max(0.0, min(plan.confidence, 1 - tests - history.chance_spent))


def unsafe_share(history: History, limit: float) -> ShareTest:
    """What lies past the limits of the distributions counts as unsafe."""
    samples, limit = _drawn(history), limit - history.space.measure.outside
    if limit <= 0:
        return ShareTest(None, 0, 0)
    if history.exhausted and not history.space.correlations:
        return ShareTest(history.exact_unsafe_share() <= limit, 0, 0)
    return decide(~history.shown_safe(samples), limit, history.plan.allowance)


def runs_at(history: History) -> dict[tuple[float, ...], list[Query]]:
    """The queries at each of the safe points."""
    runs: dict[tuple[float, ...], list[Query]] = {point: [] for point in history.plan.safe_points}
    for query in (query for query in history.checks if query.phase == "required"):
        runs.get(tuple(query.asked), []).append(query)
    return runs


def _drawn(history: History) -> list[Query]:
    """Every random sample of the whole box, also those that measured an earlier map."""
    return [each for each in history.queries if each.phase in ("validation", "acceptance") and each.weight is None]


def _checks(found: Findings, accept: Accept) -> Iterator[Check]:
    if accept.max_unsafe:
        yield _max_unsafe(found, accept.max_unsafe)
    if accept.min_certified:
        yield _min_certified(found, accept.min_certified)
    elif found.guarantee and not found.guarantee.holds:
        yield Check("guarantee", False, f"The study asks for a guarantee, and none holds: {found.guarantee.reason}.")
    if accept.safe_points:
        yield _safe_points(found.history) if not found.history.plan.level else _rarely_failing(found.history)
    if accept.max_lost is not None:
        yield _max_lost(found, accept.max_lost)
    kinds = list(dict.fromkeys(doubt.kind for doubt in found.doubts))
    if barred := [kind for kind in kinds if kind not in accept.allow_doubts]:
        listed = first_few([f'"{kind}"' for kind in barred])
        text = f"The labels are in doubt: {listed}. Mend the cause, or name the kind in allow_doubts."
        for name in accept.allow_doubts:
            if name not in kinds and (hint := suggest(name, barred)):
                text += f' That has "{name}".{hint}'
        yield Check("doubts", False, text)
    else:
        allowed = f"Only doubts that are allowed: {first_few(kinds)}."
        yield Check("doubts", True, allowed if kinds else "Nothing gave cause to doubt the labels.")


def _max_unsafe(found: Findings, limit: float) -> Check:
    history, test = found.history, unsafe_share(found.history, limit)
    samples, share = _drawn(history)[: test.samples], f"{percent(limit)} of {found.whole}"
    seen = f"{test.violations} of {test.samples} random samples were violations"
    if test.under is not None:
        basis = f"With {percent(1 - history.plan.allowance)} confidence," if samples else "Every point was tested, and"
        text = f"{basis} {'at most' if test.under else 'more than'} {share} is unsafe{f': {seen}' * bool(samples)}."
        blamed = [each for each, safe in zip(samples, history.shown_safe(samples), strict=True) if not safe]
        return Check("max_unsafe", test.under, text, [] if test.under else blamed or history.refuted())
    if (outside := found.space.measure.outside) >= limit:
        text = f"Undecided, as {percent(outside)} lies past the parameters' limits. Give them a wider min and max."
        return Check("max_unsafe", False, text)
    least = samples_to_pass(limit - outside, history.plan.allowance, test.violations) - test.samples
    return Check(
        "max_unsafe",
        False,
        f"Undecided: {seen}, which shows neither that at most {share} is unsafe, nor that more is. It would pass after"
        f" {least} more with no violation. Set accept.samples to {2 * (test.samples + least)}, and resume.",
    )


def _min_certified(found: Findings, least: float) -> Check:
    guarantee, history = found.guarantee, found.history
    if guarantee is None or not guarantee.holds:
        reason = guarantee.reason if guarantee else "none was attempted"
        advice = "A larger budget, more guarantee samples or a higher risk may give one."
        return Check("min_certified", False, f"No guarantee holds: {reason}. {advice}")
    text = (
        f"The guarantee covers {percent(guarantee.certified_fraction)} of {found.whole}, and {percent(least)} is asked."
    )
    if guarantee.certified_fraction < least:
        room = found.safe_fraction >= least
        advice = " A larger budget or more guarantee samples may widen it." if room else ""
        return Check("min_certified", False, f"{text} The map calls {percent(found.safe_fraction)} safe.{advice}")
    if history.chance_spent > 1 - guarantee.confidence + 1e-9:
        return Check(
            "min_certified",
            False,
            f"Undecided. {text} But that took {len(history.attempts)} attempts, over which the confidence is only"
            f" {percent(joint_confidence(history))}. A new log, with this one as `initial`, makes one fresh attempt.",
        )
    return Check("min_certified", True, text)


def _safe_points(history: History) -> Check:
    queries = [query for runs in runs_at(history).values() for query in runs]
    failed = [query for query, safe in zip(queries, history.shown_safe(queries), strict=True) if not safe]
    if not failed:
        return Check("safe_points", True, f"Each was tested, and is safe: {len(queries)} in all.")
    ids, first = listed_ids([query.id for query in failed]), history.space.in_words(failed[0].theta)
    return Check("safe_points", False, f"{len(failed)} of {len(queries)} are not safe ({ids}), first {first}.", failed)


def _rarely_failing(history: History) -> Check:
    """The check can pass wrongly only if one particular point does, so the points need not share their confidence."""
    level, allowance, points = history.plan.level or 0, history.plan.allowance, runs_at(history)
    claim = f"in at most {percent(level)} of its runs"
    tests = {point: decide(~history.shown_safe(runs), level, allowance) for point, runs in points.items()}
    for point, test in sorted(tests.items(), key=lambda each: each[1].under is not False):
        if not test.under:
            seen = f"{test.violations} of {test.samples} runs at {history.space.in_words(point)} were violations"
            violations = [query for query in points[point] if query.not_safe]
            if test.under is None:
                return Check(
                    "safe_points", False, f"Undecided: {seen}. Set accept.samples to {2 * test.samples}, and resume."
                )
            return Check("safe_points", False, f"A point must fail {claim}, but {seen}.", violations)
    return Check(
        "safe_points", True, f"With {percent(1 - allowance)} confidence, each fails {claim}: {len(points)} in all."
    )


def _max_lost(found: Findings, limit: float) -> Check:
    if (change := found.change) is None:
        return Check("max_lost", False, "Undecided, as no earlier version is known. Name its log as sampling.previous.")
    text = f"By the two maps, {percent(change.lost)} of {found.whole} was safe and now is not; {percent(limit)} may be."
    seen = f"{change.lost_samples} of {change.samples} random samples lay there"
    if change.lost <= limit and change.shows_more_lost_than(limit, found.history.plan.confidence):
        return Check("max_lost", False, f"{text} But it is more: {seen}.", change.regressions)
    if change.lost > limit:
        return Check("max_lost", False, text, change.regressions)
    if change.samples and not found.chance:
        return Check("max_lost", True, f"{text} Also, {seen}.")
    advice = "" if found.chance else " Samples under [validation] would check it."
    return Check(
        "max_lost", True, f"{text} Maps can miss a new fault, and nothing measured it.{advice}", predicted=True
    )
