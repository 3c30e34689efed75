"""goal = "map": where in the box the requirement holds."""

from collections.abc import Iterator, Sequence

import numpy as np

from verifier.assurance.safe_set import share_of
from verifier.assurance.validation import ErrorRates
from verifier.findings.findings import Findings
from verifier.findings.insight import settling
from verifier.goal import Bar, Block, Chart, Goal, Points, Presentation
from verifier.learning import Method
from verifier.learning.transfer import Transfer
from verifier.log.previous import LastVersion
from verifier.log.query import labels_of
from verifier.log.reader import Log
from verifier.report.statements import map_error
from verifier.settings.plan import Plan
from verifier.wording import first_few, percent, range_in_words, setting, with_interval

_STILL_MOVING = 0.005
"""The share of the box that may change side over the last fifth of the queries, in a map that has settled."""


class Map(Goal):
    def guided_design(self, log: Log, last: LastVersion, count: int, rng: np.random.Generator) -> Points:
        if log.history.criterion.stochastic:
            return super().guided_design(log, last, count, rng)
        # The related model may turn out useless, and the run is then just what it would have been without it.
        spread = self.first_design(log, count, rng)
        return Points(spread.theta, [*spread.made_by, "transfer"])

    def method(self, log: Log) -> tuple[Method, Sequence[str]]:
        if (
            (last := log.last_version()) is None
            or log.history.criterion.stochastic
            or not self.estimates_error(log.history.plan)
        ):
            return super().method(log)
        transfer = self.remembered("transfer", last, lambda: Transfer(log.history.space, last.data, last.score))
        return transfer, ["auto", "transfer"]

    def estimates_error(self, plan: Plan) -> bool:
        return plan.sampling.strategy == "auto" and not plan.level

    def present(self, found: Findings) -> Presentation:
        verdict = (
            f"MAP ONLY: {percent(found.safe_fraction)} of {found.whole} is predicted safe, and no bound is signed."
        )
        details = {"Safe share": _safe_share(found), "Map error": map_error(found)}
        if found.requirements:
            details["Limited by"] = _limits(found)
        statements = {"Map": _in_brief(found)}
        return Presentation(
            verdict, statements, details=details, advice=_advice(found), blocks=lambda: [*_blocks(found)]
        )


def _in_brief(found: Findings) -> str:
    text = f"{percent(found.safe_fraction)} of {found.whole} is predicted safe." * bool(found.verdict.sentence)
    if isinstance(rates := found.validation, ErrorRates):
        wrong, false_safe = (round(rates.samples * each) for each in (rates.error, rates.false_safe))
        called = f", and called {false_safe} of those safe" * bool(wrong)
        return f"{text} The map was wrong on {wrong} of {rates.samples} random samples{called}.".lstrip()
    return "" if found.verdict.certified and not rates else f"{text} {map_error(found)}".lstrip()


def _advice(found: Findings) -> str:
    history, in_a_study = found.history, bool(found.history.session.study_file)
    if history.result is None or history.plan.claims or found.open_doubts:
        return ""
    certify = f"To certify a region, set {setting('guarantee', 'risk', 0.01, in_a_study=in_a_study)}."
    measure = f"To measure the map's error, set {setting('validation', 'samples', 200, in_a_study=in_a_study)}. "
    resume = " Then resume the run, which keeps every label." * bool(found.log.path)
    return f"{measure * (not found.validation and not found.learning.exhausted)}{certify}{resume}"


def _safe_share(found: Findings) -> str:
    text = f"{percent(found.safe_fraction)} of {found.whole} is predicted safe"
    level = found.history.criterion.level
    if level and found.history.session.by_people:
        text += f": at least {percent(1 - level)} of people are predicted to accept each such point"
    elif level:
        text += f": a run at each such point is predicted to violate with a chance of at most {percent(level)}"
    if found.cost != 1:
        text += f", with a false safe costing {found.cost:g} times a false unsafe"
    if isinstance(rates := found.validation, ErrorRates):
        share = with_interval(rates.safe_fraction, *rates.intervals["safe_fraction"])
        text += f". Independent samples put the true share at {share}"
    return f"{text}."


def _limits(found: Findings) -> str:
    ranked = sorted(found.requirements.items(), key=lambda item: -item[1].unsafe_fraction)
    failing = [f"{name} on {percent(each.unsafe_fraction)}" for name, each in ranked if each.violations]
    never = [name for name, each in ranked if not each.violations]
    fail = f"fail in over {percent(level)} of the runs" if (level := found.history.criterion.level) else "fail"
    text = f"Each requirement is predicted to {fail} in this share of {found.whole}: {first_few(failing)}. "
    return (text * bool(failing) + f"No query violated {first_few(never)}." * bool(never)).strip()


def _blocks(found: Findings) -> Iterator[Block]:
    if found.space.dimension > 2:
        shares = found.map.influence
        rows = [
            (found.space.names[at], f"{shares[at]:.1%}", Bar(shares[at] / (shares.max() or 1)))
            for at in np.argsort(-shares, kind="stable").tolist()
        ]
        text = "How often the predicted verdict flips when one parameter is drawn anew and the others stay."
        yield Block("Which parameters matter", text, "influence", [("Parameter", "Flips", ""), *rows])
    if found.requirements:
        yield _requirements(found)
    yield _tolerances(found)
    yield _settling(found)


def _requirements(found: Findings) -> Block:
    text = (
        f"The two shares are predictions, and shares of {found.whole}. Where several requirements fail, the one that is"
        " likeliest to fail limits, and gives the map its colour."
    )
    if level := found.history.criterion.level:
        text += f" A requirement fails at a point if over {percent(level)} of the runs there violate it."
    table = [("Requirement", "Fails on", "Limits on", "Violations", "Least margin")]
    for name, each in found.requirements.items():
        shares = percent(each.unsafe_fraction), percent(each.limiting_fraction)
        least = "" if each.least_margin is None else f"{each.least_margin:.4g}"
        table.append((name, *shares, str(each.violations or "none"), least))
    return Block("Which requirement limits", text, "requirements", table)


def _tolerances(found: Findings) -> Block:
    if (box := found.ranges) is None:
        return Block("Tolerances", "The map is confident of no design, so there are no ranges to give.")
    share = f"{percent(share_of(box, found.map))} of {found.whole}"
    text = f"The guarantee holds for these ranges, which apply together. They cover {share}."
    is_certified = found.verdict.signed and box is found.shown("ranges")
    if not is_certified:
        text = (
            "These are the widest ranges that were found in which the map is confident of every point. They apply"
            f" together, and cover {share}. They are a prediction, not a guarantee. `safeset tolerances` gives ranges"
            " round your own design, and `around` in the study's `[guarantee]` certifies them."
        )
    ends = box.named(found.space)
    rows = [(each.name, range_in_words(*ends[each.name], each), each.extent) for each in found.space.parameters]
    header = "Parameter", "Certified" if is_certified else "Predicted safe", "Studied"
    return Block("Tolerances", text, "ranges", [header, *rows])


def _settling(found: Findings) -> Block:
    if (rounds := settling(found)) is None:
        return Block("How the map settled", "There have been too few rounds to tell.")
    span, moved = rounds.lately
    advice = "The known boundary has largely settled, so more budget would mainly search for regions not yet found."
    if not {-1, 1} <= set(labels_of(found.history.learning).tolist()):
        advice = "That says little, as only one class has been seen."
    elif moved > _STILL_MOVING:
        advice = "The map is still moving, so more budget would likely help."
    text = (
        f"Over the last {span} queries, {percent(moved)} of {found.whole} changed side. {advice} A settled map can"
        " still be wrong: only validation measures the error."
    )
    curves = {"differs from the last map": rounds.distance, "predicted safe": rounds.safe_share}
    charts = [Chart(rounds.queries, 100 * y, f"{name}, % of {found.whole}", "queries") for name, y in curves.items()]
    return Block("How the map settled", text, charts=charts)
