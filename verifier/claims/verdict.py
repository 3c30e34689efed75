"""The verdict of a run, from its claims and its doubts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import suggest
from verifier.claims.claim import Claim, Decision, decide
from verifier.wording import counted, exact_percent, first_few, percent

REGIONS = ("guarantee", "ranges", "design")
"""The claims that certify points. The first of them that a run has gives `certified` and the envelope."""


@dataclass(frozen=True)
class Terms:
    """What the study asks of the verdict as a whole."""

    confidence: float = 0.95
    accepting: bool = False
    """The study has [accept], and so ends in PASSED or FAILED."""
    allowed_doubts: Sequence[str] = ()
    min_certified: float | None = None
    scope: Sequence[str] = ()
    """Sentences that limit every signed statement, such as the span of time that was judged."""


@dataclass(frozen=True)
class Check:
    """A claim or a further condition, as one line of the verdict."""

    name: str
    passed: bool
    text: str
    blamed: Sequence[int] = ()
    """The ids of the runs on which the check failed."""


@dataclass(frozen=True)
class Verdict:
    decisions: dict[str, Decision]
    checks: dict[str, Check]
    sentence: str
    """The verdict in words. It is empty where nothing is signed, refused or doubted, and the goal then speaks."""
    failed: bool
    """The command exits with 1."""
    signed: bool
    """Something was claimed, and every check passed."""

    @property
    def certified(self) -> Claim | None:
        """The claim whose population is the certified region. A run that has failed any check certifies nothing."""
        return next((self.decisions[name].claim for name in REGIONS if self.signed and name in self.decisions), None)


def open_doubts(doubts: Sequence[Diagnostic], allowed: Sequence[str]) -> list[str]:
    """The kinds of doubt that stand in the way of any signature."""
    return list(dict.fromkeys(doubt.kind for doubt in doubts if doubt.kind not in allowed))


def decide_all(claims: Sequence[Claim], blocking: Sequence[str]) -> dict[str, Decision]:
    """One decision for each name. No claim is shown while a doubt is open.

    Claims of one name are shown together or not at all. That is wrong only if the worst of them passes its own test,
    so they need not share out their significance level.
    """
    decisions = {}
    for name, group in groupby(claims, lambda claim: claim.name):
        each = sorted(map(decide, group), key=lambda one: ("refuted", "undecided", "shown").index(one.outcome))
        decision = each[0]
        if decision.outcome == "shown" and len(each) > 1:
            statement = f"{decision.claim.statement}, and so does each of the {len(each) - 1} others"
            evidence = [run for one in each for run in one.evidence]
            decision = replace(decision, claim=replace(decision.claim, statement=statement), evidence=evidence)
        if blocking and decision.outcome != "refuted":
            decision = replace(decision, outcome="undecided", reason=f"the labels are in doubt ({first_few(blocking)})")
        decisions[name] = decision
    return decisions


def conclude(
    decisions: dict[str, Decision],
    doubts: Sequence[Diagnostic],
    terms: Terms,
    *,
    finished: bool,
    certified_share: float,
    whole: str,
    goal_failure: str,
) -> Verdict:
    """Give the verdict. `certified_share` is the size of the first claim's region, as a share of the `whole`."""
    blocking = open_doubts(doubts, terms.allowed_doubts)
    allowed = list(dict.fromkeys(doubt.kind for doubt in doubts if doubt.kind in terms.allowed_doubts))
    despite = [f"It is signed despite doubts that the study allows: {first_few(allowed)}."] if allowed else []
    checks = [_check(each, terms.confidence, [*terms.scope, *despite]) for each in decisions.values()]
    region = next((decisions[name] for name in REGIONS if name in decisions), None)
    covers = f"{percent(certified_share)} of {whole}"
    if terms.min_certified:
        shown = region is not None and region.outcome == "shown"
        text = f"The guarantee covers {covers if shown else 'nothing'}, and {percent(terms.min_certified)} is asked."
        checks.append(Check("min_certified", shown and certified_share >= terms.min_certified, text))
    if terms.accepting and not decisions:
        checks.append(Check("accept", False, "[accept] names no claim to test, so nothing can pass."))
    if terms.accepting:
        checks.append(Check("doubts", not blocking, _about_doubts(blocking, allowed, terms.allowed_doubts)))
    if goal_failure:
        checks.append(Check("goal", False, goal_failure))
    failing = [check.name for check in checks if not check.passed]
    signed = finished and bool(decisions) and not failing

    if not finished:
        sentence = "NOT FINISHED: nothing is claimed yet. Resume the run."
    elif blocking:
        sentence = f"IN DOUBT: nothing is signed. {_about_doubts(blocking, allowed, terms.allowed_doubts)}"
    elif terms.accepting and failing:
        sentence = f"FAILED: {len(failing)} of {counted(len(checks), 'check')} did not pass ({', '.join(failing)})."
    elif terms.accepting:
        sentence = (
            f"PASSED: every check passed, and all hold together with {exact_percent(terms.confidence)} confidence."
        )
    elif region is None or goal_failure:
        sentence = ""
    elif failing:
        sentence = f"NO GUARANTEE: it was asked for, and {'is withdrawn' if region.withdrawn else 'cannot be given'}."
    elif region.claim.name == "design":
        sentence = "DESIGN FOUND. Its safety is certified."
    else:
        terms_in_words = (
            f"at a risk of {exact_percent(region.claim.limit)} and {exact_percent(terms.confidence)} confidence"
        )
        sentence = f"CERTIFIED: {covers}, {'by a test of every point' if _is_counted(region) else terms_in_words}."
    failed = bool(failing) and (finished or terms.accepting)
    sentence = " ".join([sentence, *despite]) if signed else sentence
    return Verdict(decisions, {check.name: check for check in checks}, sentence, failed, signed)


def _check(decision: Decision, confidence: float, scope: Sequence[str]) -> Check:
    claim = decision.claim
    if decision.outcome == "shown":
        basis = f"With {exact_percent(confidence)} confidence,"
        if _is_counted(decision):
            basis = (
                "By a test of every point, and if the model repeats itself,"
                if len(decision.evidence) > 1
                else "By its own simulation,"
            )
        return Check(claim.name, True, " ".join([f"{basis} {claim.statement}.", *scope]))
    word = "withdrawn" if decision.withdrawn else decision.outcome
    text = f"The claim that {claim.statement.partition('. ')[0]} is {word}: {decision.reason}."
    return Check(claim.name, False, text, [run.id for run in decision.violations])


def _is_counted(decision: Decision) -> bool:
    population = decision.claim.population
    return population is not None and population.points is not None


def _about_doubts(blocking: Sequence[str], allowed: Sequence[str], named: Sequence[str]) -> str:
    if not blocking:
        return f"Only allowed doubts: {first_few(allowed)}." if allowed else "Nothing gave cause to doubt the labels."
    text = (
        f"The labels may be wrong ({first_few(blocking)}). Mend the cause, or else name the kind in allow_doubts"
        " and resume."
    )
    hints = ((name, suggest(name, blocking)) for name in named if name not in allowed)
    return text + "".join(f' That list has "{name}".{hint}' for name, hint in hints if hint)
