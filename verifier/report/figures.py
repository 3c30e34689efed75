"""A run's figures as JSON values. They are for users' programs: safeset itself reads `Findings`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from verifier.claims.population import Ranges
from verifier.findings.causes import Cause, change_by_requirement
from verifier.findings.doubts import failures_by_cause
from verifier.findings.findings import Findings
from verifier.findings.insight import importance
from verifier.log.query import labels_of
from verifier.log.records import Proposed
from verifier.report.cases import repeat_command
from verifier.report.summary import Summary
from verifier.wording import first_line

_COUNTED_APART = ("failures", "no-verdict", "holes")
"""These notes have keys of their own."""


def figures_of(summary: Summary) -> dict[str, Any]:
    found = summary.found
    history, conclusion, measure = found.history, found.history.result, found.space.measure
    phases = Counter(query.phase for query in history.answered)
    labels, causes = labels_of(history.learning), failures_by_cause(history)
    folds = conclusion and conclusion.cross_validation
    limits = {each.name: [each.min, each.max] for each in found.space.parameters if each.distribution}
    return {
        "name": history.session.name,
        "goal": history.plan.sampling.goal,
        "finished": conclusion is not None,
        "acceptance": _acceptance(found),
        "claims": [_claim(found, name) for name in found.decisions],
        "causes": _causes(found, summary.causes),
        "change": _change(summary),
        "doubts": [{"kind": doubt.kind, "text": str(doubt)} for doubt in found.doubts],
        "queries": phases.total(),
        "simulations": found.simulations,
        "imported": found.imported,
        "phases": dict(phases),
        "labels": {"safe": int((labels > 0).sum()), "unsafe": int((labels < 0).sum())},
        "failures": found.failures,
        "timeouts": found.statuses["timeout"],
        "commonest_failure": first_line(causes[0][0].message) if causes else None,
        "skipped": found.statuses["skipped"],
        "pending": len(history.pending),
        "failure_probability": history.plan.level,
        "importance": importance(found) or None,
        "false_safe_cost": found.cost,
        "safe_fraction": found.safe_fraction,
        "expected_error": found.expected_error,
        "target_error": history.plan.sampling.target_error,
        "validation": found.validation and found.validation.model_dump(),
        "cross_validation": folds and folds.model_dump(),
        "guarantee": _guarantee(found),
        "carved": found.carved and asdict(found.carved),
        "requirements": {name: asdict(each) for name, each in found.requirements.items()} or None,
        "carried": found.carried and asdict(found.carried),
        "distributions": None if measure.is_uniform else {"limits": limits, "outside": measure.outside},
        "feasible_fraction": measure.feasible_share if found.space.constraints else None,
        "lyapunov": found.lyapunov and asdict(found.lyapunov),
        "numerics": found.numerics and asdict(found.numerics),
        "warnings": [each.text for each in (*summary.notes, *found.doubts) if each.kind not in _COUNTED_APART],
        "digest": found.log.digest,
    }


def _claim(found: Findings, name: str) -> dict[str, Any]:
    decision = found.decisions[name]
    counts = {"samples": len(decision.evidence), "violations": len(decision.violations)}
    return {"name": name, "outcome": decision.outcome, **counts, "text": found.verdict.checks[name].text}


def _guarantee(found: Findings) -> dict[str, Any] | None:
    history, regions = found.history, found.history.plan.regions
    was_stopped = not history.attempts and "goal" in found.verdict.checks
    if not regions or history.result is None or was_stopped:
        return None
    decision, proposed = found.decisions[regions[0]], found.proposed.get(regions[0], Proposed())
    holds, risk = decision.outcome == "shown", history.plan.limit_of(regions[0])
    figures = {
        "holds": holds,
        "risk": risk,
        "risk_bound": risk if holds else 1.0,
        "confidence": history.plan.confidence,
        "samples": sum(len(attempt.samples) for attempt in map(history.attempt, regions) if attempt),
        "certified_fraction": proposed.certified_fraction if holds else 0.0,
        "tested": len(decision.evidence),
        "violations": len(decision.violations),
        "reason": "" if holds else decision.reason,
    }
    flags = {"withheld": bool(found.open_doubts), "withdrawn": decision.withdrawn, "exhaustive": proposed.exhaustive}
    figures |= {key: True for key, is_set in flags.items() if is_set}
    if "ranges" in regions:
        box = found.shown("ranges")
        ranges = box.named(found.space).items() if isinstance(box, Ranges) else None
        figures["ranges"] = ranges and {name: list(ends) for name, ends in ranges}
    return figures


def _acceptance(found: Findings) -> dict[str, Any] | None:
    if found.history.plan.accept is None:
        return None
    checks = [{"name": each.name, "passed": each.passed, "text": each.text} for each in found.verdict.checks.values()]
    return {"passed": found.verdict.signed, "checks": checks, "confidence": found.history.plan.confidence}


def _causes(found: Findings, causes: Sequence[Cause]) -> list[dict[str, Any]]:
    return [
        {
            **{key: getattr(cause, key) for key in ("condition", "requirement", "share", "precision")},
            "example": {"id": cause.example.id, "theta": found.history.named(cause.example)},
            "command": repeat_command(found.history, cause.example, from_here=True),
        }
        for cause in causes
    ]


def _change(summary: Summary) -> dict[str, Any] | None:
    if (change := (found := summary.found).change) is None:
        return None
    each = {name: {"lost": lost, "gained": gained} for name, (lost, gained) in change_by_requirement(found).items()}
    return {
        "lost": change.lost,
        "gained": change.gained,
        "requirements": each or None,
        "causes": _causes(found, summary.causes_of_loss),
        "differences": change.differences,
        "regressions": [{"id": query.id, "theta": found.history.named(query)} for query in change.regressions],
        "old_guarantee": change.guarantee and asdict(change.guarantee),
    }
