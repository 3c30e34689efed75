"""`safeset replay`."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oracle_adapters.core.errors import InputError
from oracle_adapters.support.running.runner import RunOptions
from verifier.audit.replay import replay
from verifier.audit.rerun import rerun
from verifier.cli.terminal import note, show
from verifier.log.reader import Log
from verifier.log.records import Session
from verifier.progress import progress_bar
from verifier.study.loader import read_study
from verifier.wording import counted

_VERDICTS = {1: "safe", -1: "unsafe", None: "failed"}
_TITLES = {"altered": "Altered", "environment": "Not reproduced", "digest": "Wrong digest"}


@dataclass(frozen=True)
class Rerun:
    study: Path | None
    sample: int | None
    workers: int | None


def audit(path: Path, expect: str | None, again: Rerun | None, as_json: bool) -> int:
    if expect is not None and not re.fullmatch(r"[0-9a-f]{64}", expect := expect.strip().lower()):
        raise InputError(f'--expect takes the 64 hexadecimal digits that the run printed, but got "{expect}".')
    with progress_bar() as update:
        found: dict[str, Any] = {**replay(path, expect, update), "oracle": None}
    if not as_json:
        show(_describe(found, expect))
    if again is not None and (found["ok"] or found["difference"]["kind"] == "environment"):
        found["oracle"] = _rerun(path, again)
        found["ok"] = found["ok"] and not found["oracle"]["changed"]
        if not as_json:
            show(_describe_changes(found["oracle"]))
    if as_json:
        show(json.dumps(found, indent=2))
    return 0 if found["ok"] else 1


def _rerun(path: Path, again: Rerun) -> dict[str, Any]:
    history = Log.read(path).history
    study = read_study(again.study or _own_study(path, history.session), budget=history.plan.sampling.budget)
    note(f"Asking the oracle of {study.path} again.")
    options = RunOptions(again.workers or study.table.workers, study.table.timeout)
    with study.open_oracle() as oracle, progress_bar(enabled=study.table.kind != "human") as update:
        return rerun(history, oracle, study.task.joint, options, again.sample, update)


def _own_study(log: Path, session: Session) -> Path:
    """The run's study; or its copy beside the log, if the two were copied or moved together."""
    cause = "this run was started from Python"
    if recorded := session.study_file:
        beside = log.resolve().with_name(re.split(r"[\\/]", recorded)[-1])
        found = list(dict.fromkeys(path.resolve() for path in (beside, Path(recorded)) if path.is_file()))
        if len(found) == 1 or (found and read_study(beside, budget=1).task.study == session.study):
            return found[0]
        cause = f"it could be {beside} or {recorded}" if found else f"{recorded} is gone"
    raise InputError(f"--oracle needs a study, but {cause}. Name one: safeset replay LOG --oracle STUDY")


def _describe(found: dict[str, Any], expect: str | None) -> str:
    if difference := found["difference"]:
        return f"{_TITLES[difference['kind']]}: {difference['message']}"
    unfinished = "" if found["finished"] else " The run is not finished."
    matches = (
        "is the expected one" if expect else "proves something only if it matches a copy kept elsewhere (--expect)"
    )
    size = f"{counted(found['rounds'], 'round')} and {found['queries']} queries"
    steps = f"every step of {size} comes out the same again."
    if found["not_rederived"]:
        steps = (
            f"the figures agree with the labels of its {size}. Steps by algorithms that this release does not have were"
            f" not re-derived: {'; '.join(found['not_rederived'])}. All others come out the same again."
        )
    if carried := found["carried"]:
        steps += f" The {carried['queries']} answers taken from {carried['log']} " + (
            "agree with it." if carried["compared"] else "were not compared with it, as it is not beside this log."
        )
    return f"The chain is intact, and {steps}{unfinished}\nDigest: {found['digest']}\nThe digest {matches}."


def _describe_changes(found: dict[str, Any]) -> str:
    lines = [f"{len(found['changed'])} of {found['queries']} labels changed."]
    for change in found["changed"]:
        place = " ".join(f"{name}={value!r}" for name, value in change["theta"].items())
        cause = f" ({change['message'].splitlines()[0]})" if change["message"] else ""
        lines.append(
            f"  query {change['query']}: {_VERDICTS[change['was']]} -> {_VERDICTS[change['now']]} at {place}{cause}"
        )
    return "\n".join(lines)
