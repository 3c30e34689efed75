"""`safeset tolerances`."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from oracle_adapters.core.parameter import spelled
from verifier.assurance.tolerances import Ranges
from verifier.cli.points import assigned
from verifier.cli.reading import warn_of_the_map
from verifier.cli.terminal import note, show
from verifier.log.reader import Log
from verifier.result import Result, UnsafeDesignError
from verifier.wording import range_in_words


def tolerances(log: Path, assignments: Sequence[str], cost: float | None, as_json: bool) -> int:
    result = Result(Log.read(log), cost)
    nominal = assigned(result.space, assignments) or None
    warn_of_the_map(result)
    try:
        with warnings.catch_warnings(action="ignore"):  # they have just been shown
            ranges = result.tolerances(nominal)
    except UnsafeDesignError as refusal:
        answer = {"nominal": nominal, "ranges": None, "reason": str(refusal), "nearest_safe": refusal.nearest}
        show(json.dumps(answer, indent=2) if as_json else f"There are no tolerances, as {refusal}")
        return 1
    if as_json:
        show(json.dumps({"nominal": nominal, "ranges": ranges, "reason": "", "nearest_safe": None}, indent=2))
        return 0
    width = max(map(len, ranges))
    for parameter in result.space.parameters:
        around = f"  (nominal {spelled(nominal[parameter.name])})" if nominal else ""
        show(f"{parameter.name:{width}}  {range_in_words(*ranges[parameter.name], parameter.unit)}{around}")
    note(_standing(result, ranges))
    return 0


def _standing(result: Result, ranges: Mapping[str, tuple[Any, Any]]) -> str:
    """Whether the ranges are certified, and else how to have that done."""
    if isinstance(result.region, Ranges) and ranges == result.region.named(result.space):
        return f"These are the ranges that the run certified. {result.account.claims['Guarantee']}"
    how = "and run it with --resume"
    if result.goal.map_caveat:
        how = 'in a new run with goal = "map" and this log as `initial`'
    return (
        "All ranges apply together. They are a prediction, not a guarantee. To certify them, give the design as"
        f" `around` in the study's [guarantee], {how}."
    )
