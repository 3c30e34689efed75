"""The bundled examples. Each folder with a study.toml is one."""

import re
import shutil
from pathlib import Path

import fmus
from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.support.running.cleanup import Scratch

_HOME = Path(__file__).parent
_WORKERS = _HOME.parents[1] / "oracle_adapters" / "zeromq"


def example_names() -> list[str]:
    return sorted(study.parent.name for study in _HOME.glob("*/study.toml"))


def write_example(name: str, folder: Path) -> Path:
    """Copy an example into `folder`, build the FMUs that it names, and return its study. Overwrites nothing."""
    if name not in (names := example_names()):
        raise InputError(f'there is no example "{name}".{suggest(name, names)} The examples: {", ".join(names)}.')
    staging = Scratch()
    try:
        _stage(name, staging.path)
        files = sorted(staging.path.iterdir())
        for file in files:
            if (folder / file.name).exists():
                raise InputError(f"{folder / file.name} already exists. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    finally:
        staging.remove()
    return folder / "study.toml"


def _stage(name: str, folder: Path) -> None:
    for file in (_HOME / name).iterdir():
        if file.is_file():
            shutil.copyfile(file, folder / file.name)
    study = (folder / "study.toml").read_text(encoding="utf-8")
    settings = re.sub(r"#.*", "", study)
    for stem in set(re.findall(r'"(\w+)\.fmu"', settings)):
        fmus.build(stem, folder)
    for model in set(re.findall(r'"(\w+\.py):', settings)):
        shutil.copyfile(_HOME / "models" / model, folder / model)
    if any(folder.glob("*.m")):
        for worker in _WORKERS.glob("*.m"):
            shutil.copyfile(worker, folder / worker.name)
