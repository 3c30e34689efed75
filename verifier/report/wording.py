"""A run's summary in plain words, for the terminal and the report alike."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from oracle_adapters.core.numerics import in_words
from oracle_adapters.core.parameter import in_words as point_in_words
from oracle_adapters.core.parameter import spelled


def percent(share: float) -> str:
    """Three digits at most, and never 0% or 100% for what is not."""
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{float(f'{100 * share:.3g}'):g}%"


def timestamp(seconds: float) -> str:
    return "" if math.isnan(seconds) else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed_ids(ids: Sequence[int]) -> str:
    more = f" and {len(ids) - 10} more" if len(ids) > 10 else ""
    return f"{'id' if len(ids) == 1 else 'ids'} {', '.join(map(str, ids[:10]))}{more}"


def range_in_words(low: float | str, high: float | str, unit: str = "") -> str:
    ends = dict.fromkeys(spelled(end, ".12g") for end in (low, high))
    return f"{' to '.join(ends)} {unit}".rstrip()


def other_warnings(summary: Mapping[str, Any]) -> list[str]:
    """Those that are not doubts, which are shown apart."""
    doubts = {doubt["text"] for doubt in summary["doubts"]}
    return [warning for warning in summary["warnings"] if warning not in doubts]


def statements(summary: Mapping[str, Any]) -> dict[str, str]:
    """The verdict, a sentence or two under each heading."""
    if summary["probability"]:
        found = _probability(summary["probability"], len(summary["doubts"]))
    elif summary["goal"] == "counterexample":
        found = _search(summary) | ({"Map error": _error(summary)} if summary["validation"] else {})
    else:
        found = {"Safe share": _safe_share(summary), "Map error": _error(summary)}
    if summary["guarantee"] or summary["goal"] == "map":
        found["Guarantee"] = _guarantee(summary)
    if summary["requirements"] and summary["goal"] == "map":
        found["Limited by"] = _limits(summary)
    if carved := summary["carved"]:
        size = f"take at most {percent(carved['share'])} of {whole(summary)}"
        if summary["distributions"]:
            size = f"have a probability of at most {carved['share']:.2g}"
        found["Carved out"] = (
            f"The model alone would call {counted(carved['points'], 'known violation')} safe. A small hole round such"
            f" a point is neither called safe nor certified. The holes {size}."
        )
    if carried := summary["carried"]:
        found["Carried"] = _carried(carried)
    found["Failures"] = _failures(summary)
    if summary["distributions"]:
        found["Weighting"] = _measure(summary["distributions"])
    if share := summary["feasible_fraction"]:
        found["Feasible"] = (
            f"The constraints leave about {percent(share)} of {whole({**summary, 'feasible_fraction': None})}. Every"
            " share, error and bound is of that part, and nothing else is simulated or called safe."
        )
    if summary["numerics"]:
        found["Numerics"] = _numerics(
            summary["numerics"], any(doubt["kind"] == "numerics" for doubt in summary["doubts"])
        )
    if folds := summary["cross_validation"]:
        method = f"{folds['folds']}-fold" if isinstance(folds["folds"], int) else "Leave-one-out"
        bias = " It is biased, as actively chosen points crowd the boundary." if folds["biased"] else ""
        found["Estimate"] = f"{method} cross-validation gives an error of {percent(folds['error'])}.{bias}"
    if lyapunov := summary["lyapunov"]:
        found["Lyapunov"] = (
            f"The region V ≤ {lyapunov['level']:.4g} covers {percent(lyapunov['checked_fraction'])} of"
            f" {whole(summary)}. It is simulation-checked, not proved."
        )
    return found


def _query_count(summary: Mapping[str, Any]) -> str:
    labels, phases = summary["labels"], summary["phases"]
    purposes = {"validation": "validation", "guarantee": "the guarantee"}
    further = "".join(f", {phases[phase]} for {purpose}" for phase, purpose in purposes.items() if phase in phases)
    learning = phases.get("initial", 0) + phases.get("active", 0)
    without = f", {count} without a label" if (count := learning - labels["safe"] - labels["unsafe"]) > 0 else ""
    learned = f"{learning} to learn from ({labels['safe']} safe, {labels['unsafe']} unsafe{without})"
    return f"{summary['queries']} in all: {learned}{further}." if further else f"{learned}."


def summary_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [("Doubt", doubt["text"]) for doubt in summary["doubts"]]
    rows += [("Queries", _query_count(summary)), *statements(summary).items()]
    return [*rows, *(("Warning", warning) for warning in other_warnings(summary)), ("Digest", summary["digest"])]


def closing_summary(summary: Mapping[str, Any]) -> str:
    lines = [f"{title + ':':12}{text}" for title, text in summary_rows(summary)]
    return "\n".join([summary["name"], *lines] if summary["name"] else lines)


def whole(summary: Mapping[str, Any]) -> str:
    """What a share is a share of."""
    if summary["distributions"]:
        return "the probability"
    return "the feasible part" if summary["feasible_fraction"] else "the box"


def _search(summary: Mapping[str, Any]) -> dict[str, str]:
    if case := summary["counterexample"]:
        named = [name for name in case["violated"] if name != "requirement"]
        lines = {"Violation": f"Query {case['id']} violates {', '.join(named) or 'the requirement'}, {_at(case)}."}
        if case["failure"] is not None:
            lines["Violation"] = (
                f"Query {case['id']} failed {_at(case)}, and a failure counts as unsafe. To search on past failures,"
                ' set on_failure = "skip".'
            )
    else:
        count = summary["queries"] - summary["failures"] - summary["skipped"]
        lines = {
            "Violation": f"None was found in {counted(count, 'test')}. That proves nothing: there may still be one."
        }
        if case := summary["closest_call"]:
            lines["Closest"] = f"The closest call was query {case['id']}, {_at(case)}."
    return lines | ({"Repeat": case["command"]} if case and case["command"] else {})


def _at(case: Mapping[str, Any]) -> str:
    place = point_in_words(case["theta"])
    return f"at {place}" + ("" if case["robustness"] is None else f", with a robustness of {case['robustness']:.4g}")


def _probability(found: Mapping[str, Any], doubts: int) -> dict[str, str]:
    interval = f"{percent(found['confidence'])} interval: {found['low']:.3g} to {found['high']:.3g}"
    estimate = f"A violation has a probability of about {found['estimate']:.3g} ({interval})."
    if not found["estimate"]:
        estimate = f"The model predicts no violation ({interval}). That does not show that there is none."
    if found["samples"]:
        basis = (
            f"{found['samples']} importance samples checked the model. It was wrong on"
            f" {found['misjudged'] or 'none'} of them{', and the estimate allows for that' * bool(found['misjudged'])}."
            " The interval is approximate, and is no guarantee: it assumes that no likely way to fail was missed by"
            " both the model and the samples."
        )
    else:
        basis = (
            "The interval rests on the model alone, which can be confidently wrong, as when it has missed a way to"
            " fail. To check it, add [validation] with samples = 100 and run with --resume (in Python: validation=100)."
        )
    lines = {"Violation": estimate + _caveat(doubts), "Basis": basis}
    if modes := found["modes"]:
        place = point_in_words(modes[0]["theta"], ".5g")
        others = f" It has found {len(modes)} separate ways to fail." * (len(modes) > 1)
        lines["Likeliest"] = f"The model's most likely violation is at {place}.{others}"
    return lines


def _limits(summary: Mapping[str, Any]) -> str:
    ranked = sorted(summary["requirements"].items(), key=lambda item: -item[1]["unsafe_fraction"])
    failing = [f"{name} on {percent(each['unsafe_fraction'])}" for name, each in ranked if each["violations"]]
    never = [name for name, each in ranked if not each["violations"]]
    text = f"Requirements are predicted to fail on these shares of {whole(summary)}: {_some(failing)}. " * bool(failing)
    return (text + f"No query violated {_some(never)}." * bool(never)).strip()


def _some(items: Sequence[str]) -> str:
    return ", ".join(items[:8]) + f" and {len(items) - 8} more" * (len(items) > 8)


def _carried(carried: Mapping[str, Any]) -> str:
    how = "judged again from their traces" if carried["judged"] else "taken with their labels"
    again = f" {carried['asked']} more had to be asked again." * bool(carried["asked"])
    return f"{carried['judged'] + carried['kept']} queries of {carried['log']} were {how}.{again}"


def _measure(distributions: Mapping[str, Any]) -> str:
    text = "Every share, error and bound is a probability under the parameters' distributions."
    if not distributions["outside"]:
        return text
    limits = ", ".join(
        f"{name} {low:.5g} to {high:.5g}" for name, (low, high) in [*distributions["limits"].items()][:6]
    )
    more = ", …" * (len(distributions["limits"]) > 6)
    return (
        f"{text} Nothing is simulated or called safe past these limits, which leave out a probability of"
        f" {distributions['outside']:.2g}: {limits}{more}."
    )


def _caveat(doubts: int) -> str:
    return f" That holds only if the labels are right: see the doubt{'s' * (doubts > 1)} above." * bool(doubts)


def _safe_share(summary: Mapping[str, Any]) -> str:
    text = f"{percent(summary['safe_fraction'])} of {whole(summary)} is predicted safe"
    if summary["false_safe_cost"] != 1:
        text += f", with a false safe costing {summary['false_safe_cost']:g} times a false unsafe"
    if validation := summary["validation"]:
        text += f". Independent samples put the true share at {_with_interval(validation, 'safe_fraction')}"
    return f"{text}."


def _error(summary: Mapping[str, Any]) -> str:
    validation, expected, target = summary["validation"], summary["expected_error"], summary["target_error"]
    estimate = ""
    if expected is not None:
        estimate = f"The model's own estimate is that the map is wrong on {percent(expected)} of {whole(summary)}"
        if target is not None and summary["finished"]:
            met = "which met" if expected <= target else "so the budget ran out before"
            estimate += f", {met} the target of {percent(target)}"
        estimate += "."
    if validation is None and not summary["finished"]:
        return f"{estimate} The error has not been measured.".lstrip()
    if validation is None:
        return (
            f"{estimate} The error was not measured. To measure it, add [validation] with samples = 200 to the study"
            " and run it with --resume (in Python: validation=200)."
        ).lstrip()
    return (
        f"The map is wrong on {_with_interval(validation, 'error')} of {validation['samples']} independent samples:"
        f" {_with_interval(validation, 'false_safe')} are unsafe but called safe, and"
        f" {_with_interval(validation, 'false_unsafe')} are safe but called unsafe. The ranges in brackets are exact"
        f" {percent(validation['confidence'])} confidence intervals. {estimate}"
    ).rstrip()


def _with_interval(validation: Mapping[str, Any], name: str) -> str:
    low, high = validation["intervals"][name]
    # Rounded outwards, so that the printed interval still holds.
    digits = 1000 if high > 0.01 else 100_000
    span = f"{100 * math.floor(low * digits) / digits:g}% to {100 * math.ceil(high * digits) / digits:g}%"
    return f"{percent(validation[name])} ({span})"


def _numerics(numerics: Mapping[str, Any], in_doubt: bool) -> str:
    text = f"Simulated with {in_words(numerics['settings'])}."
    if numerics["chosen"]:
        text += f" safeset chose the {' and '.join(numerics['chosen'])}, as the defaults disagreed with finer settings."
    if numerics["rechecked"]:
        flipped = numerics["flipped"]
        harmless = ", within numerical error of the boundary" if flipped and not in_doubt else ""
        changed = counted(flipped, "verdict") if flipped else "no verdict"
        text += f" Finer settings were tried on {numerics['rechecked']} of the queries, and {changed} changed"
        text += f"{harmless}."
    return text


def _guarantee(summary: Mapping[str, Any]) -> str:
    if (guarantee := summary["guarantee"]) is None:
        if not summary["finished"]:
            return "There is none, as the run is not finished."
        return (
            "None was asked for. For a region with a bound on its unsafe share, add [guarantee] to the study and run it"
            " with --resume (in Python: risk=0.01)."
        )
    confidence, risk = f"{100 * guarantee['confidence']:.10g}%", f"{100 * guarantee['risk']:.10g}%"
    if guarantee["holds"]:
        region = "the certified region"
        if ranges := guarantee.get("ranges"):
            region = f"the region with {', '.join(f'{name} {range_in_words(*ends)}' for name, ends in ranges.items())}"
        claim = f"at most {risk} of {region} is unsafe"
        if summary["distributions"]:
            claim = f"a random case that falls in {region} is unsafe with a probability of at most {risk}"
        return (
            f"With {confidence} confidence, {claim}. It covers"
            f" {percent(guarantee['certified_fraction'])} of {whole(summary)}.{_caveat(len(summary['doubts']))}"
        )
    if guarantee.get("withheld"):
        return f"The guarantee is withheld, as {guarantee['reason']}. The doubt above names the settings to use."
    text = f"No guarantee can be given at {risk} risk and {confidence} confidence: {guarantee['reason']}."
    if guarantee["reason"].startswith("the nominal design"):
        return text
    mending = "mending the failed simulations, " * bool(summary["failures"])
    return f"{text} What would help: {mending}a larger budget to learn from, more guarantee samples, or a higher risk."


def _failures(summary: Mapping[str, Any]) -> str:
    text = "No simulation failed."
    if summary["failures"]:
        late = f", {summary['timeouts']} by timeout" if summary["timeouts"] else ""
        text = f"{counted(summary['failures'], 'simulation')} failed{late}. A failure never counts as safe."
        text += f" The commonest cause: {summary['commonest_failure'].rstrip('.')}."
    return text + (f" {counted(summary['skipped'], 'case')} got “can't tell”." if summary["skipped"] else "")
