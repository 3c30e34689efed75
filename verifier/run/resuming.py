"""Decides whether a log may be continued with today's study."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.numerics import Numerics
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.support.capabilities import refinable
from oracle_adapters.support.dependencies import is_local
from verifier.log.history import History
from verifier.log.provenance import differences
from verifier.log.reader import Log
from verifier.log.records import Session


def check_resumable(log: Log, session: Session) -> None:
    """Refuse if earlier labels or choices would mean something else under `session`."""
    before, now = _fixed(log.history.session), _fixed(as_resumed(session, log.history)[0])
    if before["oracle"].get("answers") is None:
        # A person's answers may be named late: the labels so far were given as safe or unsafe.
        now["oracle"] = now["oracle"] | {"answers": None}
    if log.history.sessions[0].format_version < 3:  # later releases find more of a model's files
        now = {key: value for key, value in now.items() if key in before}
    own = [f"the program {name} has changed" for name in _changed(log.history.session, session) if is_local(name)]
    if changes := [*differences(before, now), *own]:
        raise InputError(
            f"{log.path} cannot be resumed, as the study has changed:\n"
            + "".join(f"  {change}\n" for change in changes[:10])
            + "Undo the change, or start a new log. If the old labels still hold, name the old log as `initial`."
        )


def as_resumed(session: Session, history: History) -> tuple[Session, list[Diagnostic]]:
    """The session as it continues this log, and the doubts about what has changed and is no reason to refuse."""
    # The machine's own programs change with every upgrade.
    text = (
        "The program {} changed before the run was resumed, so its labels come from two versions. If that can change"
        " a result, start a new log. `safeset replay --oracle` shows whether the earlier labels still hold."
    )
    doubts = [Diagnostic("changed-program", text.format(name)) for name in _changed(history.session, session)]
    logged = {each.name: each for each in history.sessions[0].parameters if history.sessions[0].format_version < 3}
    kept = {each.name: old for each in session.parameters if (old := logged.get(each.name)) and _was_rounded(old, each)}
    text = (
        "safeset 0.2.0 began this log, and gave the end values of {} too little weight, so its shares and bounds are"
        " for another distribution than the study's. Start a new log, with this one as `initial`."
    )
    doubts += [Diagnostic("measure", text.format(name)) for name in kept]
    parameters = tuple(kept.get(each.name, each) for each in session.parameters)
    return session.model_copy(update={"parameters": parameters}), doubts


def _was_rounded(old: Parameter, new: Parameter) -> bool:
    """Whether two parameters differ only in how a distribution meets the steps, which format 3 corrected."""
    if old == new or not (old.distribution and new.distribution and new.spacing):
        return False
    laws = [replace(each, outside=0) for each in (old.distribution, new.distribution)]
    same_law = laws[0] == laws[1] or laws[0].name == laws[1].name == "uniform"
    near = max(abs(old.min - new.min), abs(old.max - new.max)) <= 1.001 * new.spacing * (laws[0].name != "uniform")
    return same_law and near and replace(new, min=old.min, max=old.max, distribution=old.distribution) == old


def _changed(before: Session, now: Session) -> list[str]:
    return [name for name, digest in before.programs.items() if now.programs.get(name, digest) != digest]


def keep_numerics(oracle: Oracle, numerics: Numerics, logged: Mapping[str, Any]) -> Numerics:
    """Give the oracle the `logged` settings, where the user has set none. They are not to be chosen anew."""
    kept = {key: value if key in numerics.given else logged.get(key, value) for key, value in numerics.start.items()}
    with suppress(ValueError):  # they do not fit today's model, which `check_resumable` will say
        refinable(oracle).use_numerics(kept)
    return numerics.held_at(kept)


def model_identity(session: Session) -> dict[str, Any]:
    """All that the log knows about the model that gave its labels."""
    oracle = session.oracle
    files = {f"the SHA-256 of the model file {name}": digest for name, digest in oracle.files.items()}
    return {"requirement": session.requirement, "oracle": oracle.settings, **files}


def _fields(parameter: Parameter) -> dict[str, Any]:
    return {"the SHA-256 of its column" if key == "digest" else key: value for key, value in asdict(parameter).items()}


def _fixed(session: Session) -> dict[str, Any]:
    sampling = session.plan.sampling.model_dump(mode="json", exclude={"budget", "overlap", "target_error", "baseline"})
    if session.given:
        sampling["previous" if sampling["previous"] else "initial"] = f"points with SHA-256 {session.given}"
    return {
        "the box's list of parameters": [parameter.name for parameter in session.parameters],
        "parameters": {parameter.name: _fields(parameter) for parameter in session.parameters},
        "correlations": {f"{first}, {second}": value for first, second, value in session.correlations},
        "uncertain": {each.name: _fields(each) for each in session.uncertain} | dict.fromkeys(session.seeds, "seed"),
        "the uncertain parameters' order and correlations": [
            [*(each.name for each in session.uncertain), *session.seeds],
            list(map(list, session.uncertain_correlations)),
        ],
        "decision.failure_probability": session.plan.level,
        "constraints": list(session.constraints),
        **model_identity(session),
        "sampling": sampling,
    }
