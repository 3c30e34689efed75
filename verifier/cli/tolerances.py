"""`safeset tolerances`."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from oracle_adapters.core.parameter import spelled
from verifier.claims.population import Ranges
from verifier.cli.points import assigned
from verifier.cli.reading import warn_of_the_map
from verifier.cli.terminal import note, show
from verifier.log.reader import Log
from verifier.report.summary import Summary
from verifier.result import Result, UnsafeDesignError, summary_of
from verifier.wording import range_in_words


def tolerances(log: Path, assignments: Sequence[str], cost: float | None, as_json: bool) -> int:
    summary = summary_of(Log.read(log), cost)
    space = summary.found.space
    nominal = assigned(space, assignments) or None
    warn_of_the_map(summary)
    try:
        with warnings.catch_warnings(action="ignore"):  # they have just been shown
            ranges = Result(summary).tolerances(nominal)
    except UnsafeDesignError as refusal:
        answer = {"nominal": nominal, "ranges": None, "reason": str(refusal), "nearest_safe": refusal.nearest}
        show(json.dumps(answer, indent=2) if as_json else f"There are no tolerances, as {refusal}")
        return 1
    if as_json:
        show(json.dumps({"nominal": nominal, "ranges": ranges, "reason": "", "nearest_safe": None}, indent=2))
        return 0
    width = max(map(len, ranges))
    for parameter in space.parameters:
        around = f"  (nominal {spelled(nominal[parameter.name])})" if nominal else ""
        show(f"{parameter.name:{width}}  {range_in_words(*ranges[parameter.name], parameter)}{around}")
    note(_standing(summary, ranges))
    return 0


def _standing(summary: Summary, ranges: Mapping[str, tuple[Any, Any]]) -> str:
    """Whether the ranges are certified, and else how to have that done."""
    found = summary.found
    if found.verdict.signed and isinstance(box := found.shown("ranges"), Ranges) and ranges == box.named(found.space):
        return f"These are the ranges that the run certified. {found.verdict.checks['ranges'].text}"
    how = "and run it with --resume"
    if summary.goal.map_caveat:
        how = 'in a new run with goal = "map" and this log as `initial`'
    return (
        "All ranges apply together. They are a prediction, not a guarantee. To certify them, give the design as"
        f" `around` in the study's [guarantee], {how}."
    )
