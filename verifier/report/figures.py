"""A run's figures as JSON values. They are for users' programs: safeset itself reads `Findings`."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from verifier.assurance.tolerances import Ranges
from verifier.findings.acceptance import joint_confidence
from verifier.findings.doubts import failures_by_cause
from verifier.findings.findings import Findings
from verifier.findings.insight import importance
from verifier.log.query import labels_of
from verifier.report.summary import Summary
from verifier.wording import first_line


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
        "acceptance": _acceptance(summary),
        "change": _change(found),
        "doubts": [{"kind": doubt.kind, "text": str(doubt)} for doubt in found.doubts],
        "queries": phases.total(),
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
        "expected_error": history.expected_error,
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
        "warnings": [*(notice.text for notice in summary.notices), *map(str, found.doubts)],
        "digest": found.log.digest,
    }


def _guarantee(found: Findings) -> dict[str, Any] | None:
    if found.guarantee is None:
        return None
    inner = {"level", "evidence", "box", "proved", "design_at_fault"}
    figures = found.guarantee.model_dump(exclude=inner, exclude_defaults=True)
    if (attempt := found.history.open_attempt) and attempt.around:
        box = found.region if isinstance(found.region, Ranges) else None
        figures["ranges"] = {name: list(ends) for name, ends in box.named(found.space).items()} if box else None
    return figures


def _acceptance(summary: Summary) -> dict[str, Any] | None:
    checks = [{"name": check.name, "passed": check.passed, "text": check.text} for check in summary.checks]
    confidence = joint_confidence(summary.found.history)
    return {"passed": not summary.failed, "checks": checks, "confidence": confidence} if checks else None


def _change(found: Findings) -> dict[str, Any] | None:
    if (change := found.change) is None:
        return None
    return {
        "lost": change.lost,
        "gained": change.gained,
        "regressions": [{"id": query.id, "theta": found.history.named(query)} for query in change.regressions],
        "old_guarantee": change.guarantee and asdict(change.guarantee),
    }
