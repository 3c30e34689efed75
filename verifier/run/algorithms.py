"""The algorithms that derive a log's records, and their revisions.

A change to what one of them computes needs a higher revision, which tests/verifier/audit/test_revisions.py enforces.
The old one is then retired: `replay` no longer derives its records, and a resumed run does not build on its state.
"""

from verifier.assurance import box_guarantee, calibration, census, expected_error, guarantee, probability, validation
from verifier.claims import claim
from verifier.goal import Goal
from verifier.learner import Strategy
from verifier.learning import designs, lyapunov, make_method
from verifier.learning.chance import Chance
from verifier.learning.transfer import Transfer
from verifier.log.history import History
from verifier.log.records import Revisions
from verifier.settings.plan import Plan
from verifier.space import Space

_REVISIONS = {
    "design": designs.REVISION,
    "lyapunov": lyapunov.REVISION,
    "calibration": calibration.REVISION,
    "claims": claim.REVISION,
    "transfer": Transfer.revision,
    "chance": Chance.revision,
    "census": census.REVISION,
    "validation": validation.REVISION,
    "guarantee": guarantee.REVISION,
    "importance": probability.REVISION,
    "ranges": box_guarantee.REVISION,
    "estimate": expected_error.REVISION,
}


def revisions(space: Space, method: str) -> Revisions:
    """The revisions of the algorithms that any goal may use, and of the built-in strategy of that name."""
    return _REVISIONS | {name: make_method(name, space).revision for name in ("auto", method)}


def available(goal: Goal, plan: Plan, space: Space, strategy: Strategy | None = None) -> Revisions:
    """The revision of each algorithm that a run may use today."""
    own = {} if strategy is None else {name_of(strategy): int(getattr(strategy, "revision", 1))}
    return revisions(space, goal.strategy(plan)) | goal.revisions | own


def name_of(strategy: Strategy) -> str:
    return f"user:{type(strategy).__name__}"


def made_by(history: History, *names: str) -> Revisions:
    """Revision 0 marks an algorithm that the session did not have, as a replay of an earlier release's log may find."""
    return {name: history.session.algorithms.get(name, 0) for name in names}
