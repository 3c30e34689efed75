"""The sentences that any goal may need: what the map's error is, and what the guarantee says."""

from scipy.special import bdtr, ndtr

from verifier.assurance.tolerances import Ranges
from verifier.assurance.validation import RunRates
from verifier.findings.change import Change
from verifier.findings.findings import Findings
from verifier.wording import counted, exact_percent, listed_ids, percent, range_in_words, with_interval


def caveat(found: Findings) -> str:
    doubts = len(found.doubts)
    return f" That holds only if the labels are right: see the doubt{'s' * (doubts > 1)} above." * bool(doubts)


def map_error(found: Findings) -> str:
    history, rates, estimate = found.history, found.validation, ""
    if history.exhausted and not rates:
        return "Every point of the box was tested, so the map has no error."
    if (expected := _doubted_share(found) if found.chance else history.expected_error) is not None:
        estimate = f"The model's own estimate is that the map is wrong on {percent(expected)} of {found.whole}"
        if (target := history.plan.sampling.target_error) is not None and history.result:
            met = "which met" if expected <= target else "so the budget ran out before"
            estimate += f", {met} the target of {percent(target)}"
        estimate += "."
    if history.result is None:
        return f"{estimate} The error has not been measured.".lstrip()
    if rates is None:
        return (
            f"{estimate} The error was not measured. To measure it, add [validation] with samples = 200 to the study"
            " and run it with --resume (in Python: validation=200)."
        ).lstrip()
    if isinstance(rates, RunRates):
        return f"{_run_rates(rates)} {estimate}".rstrip()
    error, false_safe, false_unsafe = (
        with_interval(getattr(rates, name), *rates.intervals[name]) for name in ("error", "false_safe", "false_unsafe")
    )
    return (
        f"The map is wrong on {error} of {rates.samples} independent samples: {false_safe} are unsafe but called safe,"
        f" and {false_unsafe} are safe but called unsafe. The ranges in brackets are exact {percent(rates.confidence)}"
        f" confidence intervals. {estimate}"
    ).rstrip()


def _doubted_share(found: Findings) -> float:
    """Under chance, a score counts standard errors from the level."""
    return float(ndtr(-abs(found.map.survey[1])).mean())


def _run_rates(rates: RunRates) -> str:
    sides = {"safe": (rates.safe_violations, rates.safe_runs)}
    sides["unsafe"] = rates.unsafe_violations, rates.samples - rates.safe_runs
    seen = [
        f"{count} of {runs} on the side predicted {name} violated,"
        f" which is {with_interval(count / runs, *rates.intervals[name])}"
        for name, (count, runs) in sides.items()
        if runs
    ]
    return (
        f"Single runs cannot show where the map is wrong, but they show how often each side fails on average. Of"
        f" {rates.samples} runs at random points, {', and '.join(seen)}. The ranges in brackets are exact"
        f" {percent(rates.confidence)} confidence intervals."
    )


def guarantee_claim(found: Findings) -> str:
    if (guarantee := found.guarantee) is None:
        if found.history.result is None:
            return "There is none, as the run is not finished."
        return (
            "None was asked for. For a region with a bound on its unsafe share, add [guarantee] to the study and run it"
            " with --resume (in Python: risk=0.01)."
        )
    confidence, risk = exact_percent(guarantee.confidence), exact_percent(guarantee.risk)
    if guarantee.holds:
        region = "the certified region"
        if isinstance(found.region, Ranges):
            ranges = (f"{name} {range_in_words(*ends)}" for name, ends in found.region.named(found.space).items())
            region = f"the region with {', '.join(ranges)}"
        claim = f"at most {risk} of {region} is unsafe"
        if not found.space.measure.is_uniform:
            claim = f"a random case that falls in {region} is unsafe with a probability of at most {risk}"
        if found.history.plan.level:
            claim = (
                f"a run at a random point of {region} violates with a probability of at most {risk}. That is an average"
                " over the region, and no bound for each point in it"
            )
        subject = "The region" if found.history.plan.level else "It"
        covers = f"{subject} covers {percent(guarantee.certified_fraction)} of {found.whole}."
        if guarantee.exhaustive:
            return f"Every point of {region} was tested, and found safe. {covers}{caveat(found)}"
        return f"With {confidence} confidence, {claim}. {covers}{caveat(found)}"
    if guarantee.withdrawn:
        return (
            f"The guarantee of {risk} risk is withdrawn, as {guarantee.reason}. Either the map has missed an unsafe"
            " region, or the model has changed. Start a new log, with this one as `initial`."
        )
    if guarantee.withheld:
        return f"The guarantee is withheld, as {guarantee.reason}. The doubt above names the settings to use."
    text = f"No guarantee can be given at {risk} risk and {confidence} confidence: {guarantee.reason}."
    if guarantee.design_at_fault:
        return text
    mending = "mending the failed simulations, " * bool(found.failures)
    return f"{text} What would help: {mending}a larger budget to learn from, more guarantee samples, or a higher risk."


def evidence_of_guarantee(found: Findings) -> dict[str, str]:
    """The test behind it, in figures that can be checked by hand."""
    guarantee, queries = found.guarantee, found.history.queries
    if guarantee is None or not guarantee.holds or guarantee.exhaustive:
        return {}
    count, risk, violations = guarantee.tested, guarantee.risk, guarantee.violations
    reused = sum(queries[row].phase == "validation" for row in guarantee.evidence)
    one_point = isinstance(found.region, Ranges) and (found.region.low == found.region.high).all()
    text = (
        f"The guarantee rests on {count} random {'runs of the design' if one_point else 'samples inside its region'},"
        f" with {counted(violations, 'violation') if violations else 'no violation'}. If the true share were"
        f" {exact_percent(risk)}, so few would have a chance of {percent(float(bdtr(violations, count, risk)))}"
        + (" (the binomial law)." if violations else f" ({1 - risk:.10g} to the power {count}).")
    )
    if reused:
        text += f" {reused} of them are validation samples, which were drawn after the terms were fixed."
    if others := guarantee.samples - (count - reused):
        text += f" Choosing the region, and regions that were not certified, took {counted(others, 'more test')}."
    return {"Evidence": text}


def change_claims(found: Findings, change: Change) -> dict[str, str]:
    history, last = found.history, found.history.previous
    assert last is not None and history.lineage is not None
    text = (
        f"Against {history.lineage.log}, the maps show {percent(change.lost)} of {found.whole} lost and"
        f" {percent(change.gained)} gained."
    )
    if regressions := change.regressions:
        unsafe = "violated, and that the new map calls unsafe" if found.chance else "this run found unsafe"
        text += (
            f" The old map called {counted(len(regressions), 'point')} safe that {unsafe}"
            f" ({listed_ids([query.id for query in regressions])}). Near its boundary, that may be its own error."
        )
    if last.requirement != history.session.requirement:
        text += " The requirement has changed too, and is part of that difference."
    if not change.same_measure:
        text += " The boxes differ, and only what both hold is compared."
    claims = {"Change": f"{text} The old labels guide the new map, and are no evidence for any bound."}
    if old := change.guarantee:
        seen = f"{old.violations} of {old.samples} random samples in its region were violations"
        predicted = f"The new map calls {percent(old.unsafe_now)} of its region unsafe."
        if old.status == "untested":
            seen = f"{seen}, which decides nothing" if old.samples else "no validation sample lay in its region"
            use = "would test it" if change.same_measure else "may refute it, but cannot confirm it on another box"
            predicted += f" {'More samples' if old.samples else 'Samples'} under [validation] {use}."
        claims["Old bound"] = f"The old guarantee of {percent(old.risk)} risk is {old.status}: {seen}. {predicted}"
    return claims
