"""`safeset init` and `safeset demo`."""

import re
from itertools import count
from pathlib import Path

from oracle_adapters.core.errors import InputError
from verifier.cli.terminal import show
from verifier.examples import write_example
from verifier.wording import command_for_any_shell


def init(folder: Path, example: str | None, fmu: Path | None, matlab: Path | None) -> None:
    given = [flag for flag, value in {"--example": example, "--fmu": fmu, "--matlab": matlab}.items() if value]
    if len(given) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, not both.")
    if matlab is not None:
        from verifier.study.matlab_template import write_matlab_study

        study = write_matlab_study(matlab, folder)
    elif fmu is None:
        study = write_example(example or "van_der_pol", folder)
    else:
        from verifier.study.fmu_template import write_fmu_study

        study = write_fmu_study(fmu, folder)
    steps = "".join(f"\n  {command_for_any_shell(['safeset', job, str(study)])}" for job in ("check", "run"))
    show(
        f"Wrote {study}. {'Choose the parameters and the requirement in it, then' if fmu or matlab else 'Next'}:{steps}"
    )


def demo(folder: Path | None, as_json: bool) -> int:
    from verifier.cli.running import Flags, run

    if folder is None:
        names = (Path("safeset-demo" if number == 1 else f"safeset-demo-{number}") for number in count(1))
        folder = next(name for name in names if not name.exists())
    study = write_example("cl_mrac", folder)
    # The example has its validation and guarantee as comments.
    study.write_text(re.sub(r"(?m)^# (?=\[\w+\]$|\w+ = )", "", study.read_text(encoding="utf-8")), encoding="utf-8")
    return run(study, Flags(as_json=as_json))
