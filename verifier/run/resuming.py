"""Decides whether a log may be continued with today's study."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

from oracle_adapters.core.doubt import Doubt
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.numerics import Numerics
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.support.capabilities import refinable
from oracle_adapters.support.dependencies.programs import is_local
from verifier.log.provenance import differences
from verifier.log.reader import Log
from verifier.log.records import Session


def check_resumable(log: Log, session: Session) -> None:
    """Refuse if earlier labels or choices would mean something else under `session`."""
    before, now = _fixed(log.history.session), _fixed(session)
    if before["oracle"].get("answers") is None:
        # A person's answers may be named late: the labels so far were given as safe or unsafe.
        now["oracle"] = now["oracle"] | {"answers": None}
    own = [f"the program {name} has changed" for name in _changed(log.history.session, session) if is_local(name)]
    if changes := [*differences(before, now), *own]:
        raise InputError(
            f"{log.path} cannot be resumed, as the study has changed:\n"
            + "".join(f"  {change}\n" for change in changes[:10])
            + "Undo the change, or start a new log. If the old labels still hold, name the old log as `initial`."
        )


def changed_programs(before: Session, now: Session) -> list[Doubt]:
    """The machine's own programs change with every upgrade, so that is a doubt, and no reason to refuse."""
    text = (
        "The program {} changed before the run was resumed, so its labels come from two versions. If that can change"
        " a result, start a new log. `safeset replay --oracle` shows whether the earlier labels still hold."
    )
    return [Doubt("changed-program", text.format(name)) for name in _changed(before, now)]


def _changed(before: Session, now: Session) -> list[str]:
    return [name for name, digest in before.programs.items() if now.programs.get(name, digest) != digest]


def keep_numerics(oracle: Oracle, numerics: Numerics, session: Session) -> Numerics:
    """Give the oracle the settings of that session, where the user has set none. They are not to be chosen anew."""
    logged = session.oracle.settings
    kept = {key: value if key in numerics.given else logged.get(key, value) for key, value in numerics.start.items()}
    with suppress(ValueError):  # they do not fit today's model, which `check_resumable` will say
        refinable(oracle).use_numerics(kept)
    return numerics.held_at(kept)


def model_identity(session: Session) -> dict[str, Any]:
    """All that the log knows of what gave the labels."""
    oracle = session.oracle
    files = {f"the SHA-256 of the model file {name}": digest for name, digest in oracle.files.items()}
    return {"requirement": session.requirement, "oracle": oracle.settings, **files}


def _fixed(session: Session) -> dict[str, Any]:
    sampling = session.plan.sampling.model_dump(mode="json", exclude={"budget", "overlap", "target_error"})
    if session.given:
        sampling["initial"] = f"points with SHA-256 {session.given}"
    return {
        "the box's list of parameters": [parameter.name for parameter in session.parameters],
        "parameters": {parameter.name: asdict(parameter) for parameter in session.parameters},
        "correlations": {f"{first}, {second}": value for first, second, value in session.correlations},
        "constraints": list(session.constraints),
        **model_identity(session),
        "sampling": sampling,
    }
