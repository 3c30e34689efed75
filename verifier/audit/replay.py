"""Audits a log with no oracle: checks its chain, then derives every step again from the records before it.

A step whose algorithm this release does not have is not derived again. The figures are then recounted from the labels.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from verifier.assurance.safe_map import SafeMap
from verifier.assurance.safe_set import Region, share_of
from verifier.audit.origins import earlier_log, misfits
from verifier.claims.claim import decide
from verifier.findings.claims import Claims
from verifier.findings.doubts import doubts_in
from verifier.findings.findings import validate
from verifier.goals import goal_named
from verifier.learning import Model
from verifier.log.chain import AlteredLogError, Arrays, Entry
from verifier.log.learning import Learning
from verifier.log.provenance import NUMERICAL, differences, environment
from verifier.log.query import origins_of
from verifier.log.reader import Log
from verifier.log.records import Answered, Asked, Conclusion, Derived, Fitted, Proposed, Record, Verdict
from verifier.run.algorithms import available
from verifier.run.loop import steps
from verifier.space import Floats

_TOLERANCE = 1e-6

Progress: TypeAlias = Callable[[int, int], None]
"""It is told how many queries have been audited, and how many the log holds."""


@dataclass(frozen=True)
class Difference:
    kind: Literal["altered", "environment", "digest"]
    message: str


def replay(path: Path, expect: str | None = None, progress: Progress = lambda *_: None) -> dict[str, Any]:
    """Audit a log. In the result, `difference` is the first sign of altered data, or else the first of any kind."""
    try:
        log = Log.read(path)
        for _ in log.arrays_of(log.records):
            pass
    except AlteredLogError as error:
        return {"ok": False, "digest": None, "difference": asdict(Difference("altered", str(error)))}
    earlier = earlier_log(log)
    found = [Difference("altered", f"{misfit}, though the chain is intact.") for misfit in misfits(log, earlier)]
    retired: set[tuple[str, int]] = set()
    found += [*_derive_again(log, retired, progress), *_check_digest(log, expect)]
    origins = origins_of(log.history.queries)
    first = next((each for each in found if each.kind != "environment"), found[0] if found else None)
    return {
        "ok": first is None,
        "digest": log.digest,
        "difference": first and asdict(first),
        "not_rederived": sorted(f"{name}, revision {number}" for name, number in retired),
        "carried": {"log": origins[0].log, "queries": len(origins), "compared": bool(earlier)} if origins else None,
        "finished": log.history.finished,
        "records": len(log.links),
        "queries": len(log.history.queries),
        "rounds": log.history.rounds,
    }


def _check_digest(log: Log, expect: str | None) -> Iterator[Difference]:
    if expect is not None and expect != log.digest:
        hashes = [digest for _, digest in log.links]
        cause = "This is another log, or it was rewritten or cut short."
        if expect in hashes:
            cause = f"The expected digest is that of record {hashes.index(expect)}: the log is intact up to there, and"
            cause += " was added to afterwards."
        yield Difference("digest", f"the log's digest is {log.digest}, not {expect}. {cause}")


def _derive_again(log: Log, retired: set[tuple[str, int]], progress: Progress) -> Iterator[Difference]:
    """Each step starts from the stored steps before it, so one difference does not spread to later rounds.

    The algorithms of the steps that it has to pass over are added to `retired`.
    """
    rebuilt, goal = log.without_records(), goal_named(log.history.plan.sampling.goal)
    today = available(goal, log.history.plan, log.history.space)
    algorithm, other_samples = steps(rebuilt, goal), False
    # Traces may not fit in memory together, so they stay in the file until a step needs one.
    kept = log.arrays_of(record for record in log.records if not isinstance(record, Answered))
    for (text, _), record in zip(log.links, log.records, strict=True):
        arrays = {} if isinstance(record, Answered) else next(kept)
        stored = Entry(record, dict(zip(record.arrays, arrays.values(), strict=False)))
        if isinstance(record, Derived) and not _is_brought(record, rebuilt):
            if (rebuilt.history.pending and not _overlaps(record, rebuilt)) or rebuilt.history.finished:
                where = record.title
            elif record.made_by.items() <= today.items() and _was_known(derived := next(algorithm)):
                where = _compare(rebuilt, stored, derived)
            else:
                retired |= (record.made_by.items() - today.items()) or record.made_by.items()
                where = _recount(rebuilt, record, arrays) if isinstance(record, Conclusion) else ""
            if where:
                # Counting a stored model's errors on the same samples does not hang on rounding, as choices may.
                excusable = not isinstance(record, Conclusion | Verdict) or (
                    isinstance(record, Conclusion)
                    and bool(other_samples or arrays or record.goal or record.cross_validation)
                    and not _recount(rebuilt, record, arrays)
                )
                difference = _explain(rebuilt, where, excusable)
                other_samples |= isinstance(record, Asked) and record.phase == "guarantee"
                yield difference
                if difference.kind == "altered":
                    return
        rebuilt.append_stored(text, stored.arrays)
        progress(len(rebuilt.history.queries), len(log.history.queries))


def _was_known(derived: Entry | None) -> bool:
    """False if today's step takes an algorithm that the run did not have."""
    return derived is None or not isinstance(derived.record, Derived) or all(derived.record.made_by.values())


def _overlaps(record: Record, log: Log) -> bool:
    """The order of the records says which answers such a step saw."""
    learns = isinstance(record, Fitted) or (isinstance(record, Asked) and record.phase == "active")
    return learns and log.history.plan.sampling.overlap


def _is_brought(record: Record, log: Log) -> bool:
    return isinstance(record, Asked) and (record.volunteered or (record.given and not log.history.queries))


def _recount(log: Log, stored: Conclusion, arrays: Arrays) -> str:
    """Which of its figures the labels do not bear out; empty if they bear out all."""
    history, frozen = log.history, log.safe_map(stored.threshold)
    rates = validate(frozen, history)
    wanted = 0 if goal_named(history.plan.sampling.goal).is_reached(history) else history.plan.validation.samples
    if len(history.validation_samples) < wanted or not _close(
        stored.validation and stored.validation.model_dump(exclude_unset=True), rates and rates.model_dump()
    ):
        return "the result (validation)"
    regions, claims = log.regions(stored, arrays), Claims(log, doubts_in(history))
    for name, proposed in stored.proposed.items():
        if proposed.holds and not _is_borne_out(log, claims, name, proposed, regions.get(name), frozen):
            return f"the result ({name})"
    return "" if _close(stored.safe_fraction, frozen.share_above(0)) else "the result (safe_fraction)"


def _is_borne_out(
    log: Log, claims: Claims, name: str, proposed: Proposed, region: Region | None, frozen: SafeMap
) -> bool:
    """Its samples pass the test of its attempt. To miss what later rules ask beyond that is no forgery."""
    if region is None or (attempt := log.history.attempt(name)) is None:
        return False
    claim = replace(claims.on_region(name, proposed, region), limit=attempt.terms.risk, allowance=1, challengers=())
    passes = proposed.exhaustive or decide(claim).outcome == "shown"
    return passes and _close(proposed.certified_fraction, share_of(region, frozen))


def _explain(log: Log, where: str, excusable: bool) -> Difference:
    logged = log.history.session.environment
    then, now = ({key: each.get(key) for key in NUMERICAL if key in logged} for each in (logged, environment()))
    changes = "; ".join(differences(then, now))
    if changes and excusable:
        return Difference(
            "environment",
            f"{where} comes out otherwise here. The chain is intact, and the software or processor differs from the"
            f" run's, which can explain it: {changes}. Replay with the run's versions, or check the digest with"
            " --expect.",
        )
    return Difference("altered", f"{where} does not follow from the records before it, though the chain is intact.")


def _compare(log: Log, stored: Entry, derived: Entry | None) -> str:
    """Where the stored step differs from the derived one; empty if nowhere."""
    if derived is None:
        return stored.record.title
    record, again = stored.record, derived.record
    if isinstance(record, Asked) and isinstance(again, Asked):
        return _compare_points(log, record, again)
    if type(record) is not type(again):
        return record.title
    # A field that the stored record lacks was added since it was written.
    expected = again.model_dump()
    for key, value in record.model_dump(exclude_unset=True, exclude={"arrays"}).items():
        if not _close(value, expected[key]):
            return f"{record.title} ({key})"
    if stored.arrays.keys() == derived.arrays.keys() and all(
        np.array_equal(array, derived.arrays[name], equal_nan=True) for name, array in stored.arrays.items()
    ):
        return ""
    ours, theirs = (_numbers(log, each) for each in (stored, derived))
    scale = np.abs(theirs).max(initial=0)
    return "" if ours.shape == theirs.shape and np.allclose(ours, theirs, 0, _TOLERANCE * scale) else record.title


def _compare_points(log: Log, stored: Asked, derived: Asked) -> str:
    if (stored.phase, stored.batch, stored.answers) != (derived.phase, derived.batch, ()):
        return stored.title
    ours, theirs = (log.history.space.to_unit(np.array(each.theta)) for each in (stored, derived))
    if not _close([stored.weights, stored.uncertain], [derived.weights, derived.uncertain]):
        return stored.title
    shared = min(len(ours), len(theirs))
    rows = np.flatnonzero(np.abs(ours[:shared] - theirs[:shared]).max(axis=1) > _TOLERANCE)
    if len(rows) or len(ours) != len(theirs):
        return f"query {stored.first + (rows[0] if len(rows) else shared)}, in round {stored.batch},"
    return ""


def _numbers(log: Log, entry: Entry) -> Floats:
    """What the entry's arrays amount to. Weights can differ widely between models that predict the same."""
    arrays: Arrays = {path.rpartition("/")[2]: array for path, array in sorted(entry.arrays.items())}
    if "centres" not in arrays:
        return np.concatenate([np.zeros(0), *(array.ravel() for array in arrays.values())])
    space = log.history.space
    probes = np.random.default_rng(0).random((256, space.width))
    return Model.from_arrays(arrays).decision(
        np.vstack([probes, space.to_unit(Learning(log.history).data_set().theta)])
    )


def _close(stored: object, derived: object) -> bool:
    if isinstance(stored, dict) and isinstance(derived, dict):
        return all(_close(value, derived.get(key)) for key, value in stored.items())
    if isinstance(stored, list | tuple) and isinstance(derived, list | tuple):
        return len(stored) == len(derived) and all(map(_close, stored, derived))
    if isinstance(stored, float) and isinstance(derived, float):
        return math.isclose(stored, derived, rel_tol=_TOLERANCE, abs_tol=1e-15)
    return stored == derived
