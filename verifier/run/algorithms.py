"""The algorithms that derive a log's records, and their revisions.

A change to what one of them computes needs a higher revision, which tests/verifier/audit/test_revisions.py enforces.
The old one is then retired: `replay` no longer derives its records, and a resumed run does not build on its state.
"""

from verifier.assurance import box_guarantee, calibration, expected_error, guarantee, probability, validation
from verifier.learning import designs, lyapunov, make_method
from verifier.log.history import History
from verifier.log.records import Revisions
from verifier.space import Space
from verifier.strategy import Strategy

_REVISIONS = {
    "design": designs.REVISION,
    "lyapunov": lyapunov.REVISION,
    "calibration": calibration.REVISION,
    "validation": validation.REVISION,
    "guarantee": guarantee.REVISION,
    "importance": probability.REVISION,
    "ranges": box_guarantee.REVISION,
    "estimate": expected_error.REVISION,
}


def revisions(space: Space, method: str, strategy: Strategy | None = None) -> Revisions:
    """All that a run may use today. A built-in strategy states its own revision, as a user's may."""
    methods = {name: make_method(name, space).revision for name in ("auto", method)}
    return _REVISIONS | methods | ({} if strategy is None else named(strategy))


def named(strategy: Strategy) -> Revisions:
    return {f"user:{type(strategy).__name__}": int(getattr(strategy, "revision", 1))}


def made_by(history: History, *names: str) -> Revisions:
    today = revisions(history.space, history.plan.sampling.method)
    return {name: today[name] for name in names}


def unavailable(history: History, makers: Revisions) -> Revisions:
    """Those of `makers` that this release cannot run."""
    today = revisions(history.space, history.plan.sampling.method)
    return {name: revision for name, revision in makers.items() if today.get(name) != revision}
