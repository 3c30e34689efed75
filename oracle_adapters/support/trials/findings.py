"""What the trials of `safeset check` found, kept in the user's cache for a run of the same model to take over.

No outcome is kept, so every label of a run comes from a simulation of its own.
"""

import hashlib
import json
import os
import platform
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.support.cache import cache_folder
from oracle_adapters.support.capabilities import Reuse, programs_of
from oracle_adapters.support.trials.convergence import Convergence

_LIFETIME = 7 * 86_400


@dataclass(frozen=True)
class TrialFindings:
    convergence: Convergence | None
    reuse: Reuse | None
    diagnostics: Sequence[Diagnostic]


def fingerprint(oracle: Oracle, domain: Domain, *settings: object) -> str:
    """Of all that the findings rest on, as far as safeset knows it."""
    from importlib.metadata import version  # a worker has no need of it

    facts = [version("safeset"), platform.node(), oracle.label_settings(), [*domain], domain.constraints, *settings]
    digest = hashlib.sha256(json.dumps(facts, default=repr).encode())
    for path in (oracle.model_files() | programs_of(oracle)).values():
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            with suppress(OSError), file.open("rb") as stream:
                digest.update(os.fsencode(file.resolve()) + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def keep(key: str, findings: TrialFindings) -> None:
    """A cache that cannot be used is done without."""
    with suppress(OSError):
        (folder := cache_folder() / "trials").mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / f"{key}.json").write_text(json.dumps(asdict(findings)))
        for stale in filter(_is_stale, folder.glob("*.json")):
            stale.unlink()


def recall(key: str) -> TrialFindings | None:
    path = cache_folder() / "trials" / f"{key}.json"
    with suppress(OSError, ValueError, TypeError, KeyError):
        if not _is_stale(path):
            kept = json.loads(path.read_text())
            if found := kept["convergence"]:
                diagnostic = found["diagnostic"] and Diagnostic(**found["diagnostic"])
                found = Convergence(**found | {"robustness": tuple(found["robustness"]), "diagnostic": diagnostic})
            return TrialFindings(found, kept["reuse"], [Diagnostic(**each) for each in kept["diagnostics"]])
    return None


def _is_stale(path: Path) -> bool:
    return time.time() - path.stat().st_mtime > _LIFETIME
