"""Writes a first study for a MATLAB function or a Simulink model, from its file alone: MATLAB is not started."""

import json
import os
import re
from pathlib import Path

from oracle_adapters.core.errors import InputError
from oracle_adapters.zeromq.matlab import MODELS, checked_target, code_of

_STUDY = """\
# Give each parameter its range, and write the requirement. Then: safeset check study.toml
name = {name}
{requirement}

[parameters]
{parameters}

[oracle]
kind = "matlab"
target = {target}
# setup = "init_plant.m"    # a script that runs once in each worker, and fills the base workspace
# command = ["octave-cli"]  # by default the MATLAB on the PATH, or else Octave
workers = 1
timeout = 600               # seconds for one query; starting MATLAB does not count

[sampling]
budget = 100  # labels to learn from

# For a region with a stated bound on its unsafe share:
# [guarantee]
# risk = 0.01
# confidence = 0.95
"""


def write_matlab_study(target: Path, folder: Path) -> Path:
    """The study names the file where it is, beside all that it calls. Overwrites nothing."""
    checked_target(target, "--matlab")
    if (study := folder / "study.toml").exists():
        raise InputError(f"{study} already exists. Choose another folder.")
    fields, results = ([], ["y"]) if target.suffix in MODELS else _names_in(code_of(target))
    parameters = [f"{name} = {{ min = 0, max = 1 }}" for name in fields]
    hint = "a variable, field or element that the model uses" if target.suffix in MODELS else "a field of theta"
    read = next((name for name in results if name not in ("time", "label", "robustness", "ended_early")), None)
    limit = f"max(abs({read}))" if target.suffix in MODELS or "time" in results else read
    try:
        path = Path(os.path.relpath(target.resolve(), folder.resolve()))
    except ValueError:  # it is on another drive
        path = target.resolve()
    text = _STUDY.format(
        name=json.dumps(target.stem),
        requirement=f'requirement = "{limit} <= 1"'
        if read
        else '# requirement = "max(y) <= 1"  # if it returns a trace',
        parameters="\n".join(parameters or [f'"k" = {{ min = 0, max = 1 }}  # {hint}']),
        target=json.dumps(path.as_posix(), ensure_ascii=False),
    )
    folder.mkdir(parents=True, exist_ok=True)
    study.write_text(text, encoding="utf-8")
    return study


def _names_in(code: str) -> tuple[list[str], list[str]]:
    """The fields that a function reads of its first argument, and those that it gives its first result."""
    head = re.search(r"function\s*\[?\s*(\w+)[^=\n]*=\s*\w+\s*\(\s*(\w+)", code)
    if head is None:
        raise InputError("--matlab: the function must take theta and return a result, as in `function r = f(theta)`.")
    result, theta = head.groups()
    fields = re.findall(rf"(?<![\w.]){theta}\.(\w+)", code)
    results = re.findall(rf"(?<![\w.]){result}\.(?:trace\.|values\.)?(\w+)\s*=(?!=)", code)
    for arguments in re.findall(rf"(?<![\w.]){result}(?:\.trace|\.values)?\s*=\s*struct\((.*)", code):
        results += re.findall(r"""['"](\w+)['"]\s*,""", arguments)
    return list(dict.fromkeys(fields)), [name for name in results if name not in ("trace", "values")]
