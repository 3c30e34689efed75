"""Fills in the report's template."""

import base64
import hashlib
import shlex
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup

from oracle_adapters.core.parameter import spelled
from oracle_adapters.support.graphics.chart import line_chart
from verifier.assurance.tolerances import Ranges
from verifier.learning import Model
from verifier.report import cases, figure, insight, script_space
from verifier.report.wording import (
    counted,
    other_warnings,
    percent,
    range_in_words,
    statements,
    summary_rows,
    timestamp,
    whole,
)
from verifier.space import Floats

if TYPE_CHECKING:
    from verifier.result import Result

_HOME = Path(__file__).parent
_EVIDENCE, _RESERVATIONS = ("Estimate", "Carried", "Numerics"), ("Failures", "Carved out")


def render(result: "Result") -> str:
    history, space = result.history, result.space
    summary, said, log = result.summary, statements(result.summary), result.log.path
    box = result.region if isinstance(result.region, Ranges) else None
    if box is None and summary["goal"] == "map":
        box = result.range_search.anywhere()
    settling = insight.settling(result)
    script = (_HOME / "slices.js").read_text(encoding="utf-8")
    values: dict[str, Any] = {
        "summary": summary,
        "claims": {title: text for title, text in said.items() if title not in _EVIDENCE + _RESERVATIONS},
        "evidence": {title: said[title] for title in _EVIDENCE if title in said},
        "reservations": {title: said[title] for title in _RESERVATIONS if title in said},
        "warnings": other_warnings(summary),
        "whole": whole(summary),
        "spending": cases.spending(history),
        "replay": shlex.join(["safeset", "replay", log.name if log else "LOG", "--expect", summary["digest"]]),
        "history": history,
        "session": history.session,
        "box": box and {"share": box.share(result.map), "certified": box is result.region},
        "ranges": box and [range_in_words(*box.named(space)[each.name], each.unit) for each in space.parameters],
        "tints": figure.tints(result),
        "counterexamples": cases.counterexamples(result),
        "sought": cases.outcome_of_search(result),
        "failures": cases.failures(result),
        "settling": settling,
        "estimates": insight.estimates(result),
        "by_people": "question" in history.session.oracle.settings,
        "slices": None,
        "script": Markup(script),
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    if space.dimension <= 2:
        values["picture"] = Markup(figure.as_svg(figure.plot_map(result, None, None, {}, box)))
    else:
        shares = insight.influence(result.map)
        values["ranking"] = [(space.names[index], shares[index]) for index in np.argsort(-shares, kind="stable")]
        values["slices"] = _slices(result, shares)
    return _template().render(values)


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(_HOME), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(counted=counted, percent=percent, timestamp=timestamp, spelled=spelled)
    environment.globals.update(line_chart=line_chart, cases=cases, regions=figure.REGIONS, marks=figure.MARKS)
    return environment.get_template("report.html.j2")


def render_for_notebook(result: "Result") -> str:
    """The verdict and the map."""
    row = Markup('<tr><th>{}</th><td style="text-align: left">{}</td></tr>')
    table = Markup().join(row.format(*each) for each in summary_rows(result.summary))
    picture = Markup(figure.as_svg(figure.plot_map(result, None, None, {})))
    return Markup("<h3>{}</h3><table>{}</table>{}").format(result.summary["name"] or "Safe set", table, picture)


def _slices(result: "Result", influence: Floats) -> dict[str, Any]:
    """What slices.js needs to draw any slice: the page evaluates the model itself."""
    space, tints = result.space, figure.tints(result)
    queries, attempt = figure.shown_queries(result), result.history.open_attempt
    return {
        "parameters": script_space.parameters(space),
        "constraints": script_space.constraints(space),
        "not_feasible": figure.NOT_FEASIBLE,
        "axes": np.argsort([bool(each.choices) for each in space.parameters] - influence, kind="stable")[:2].tolist(),
        "through": (attempt.around if attempt else None) or insight.slice_through(result.map).tolist(),
        "model": _for_script(result.map.model),
        "limits": [
            {
                "colour": colour,
                "model": _for_script(result.by_requirement.maps[result.by_requirement.column(name)].model),
            }
            for name, colour in tints.items()
        ],
        "threshold": result.map.threshold,
        "certified": _certified(result),
        "queries": [[figure.mark_of(query), query.theta] for query in queries],
        "regions": list(figure.REGIONS.values()),
        "marks": [colour for _, colour in figure.MARKS.values()],
        "slab": insight.slab(influence).tolist(),
    }


def _for_script(model: Model) -> dict[str, Any]:
    arrays = replace(model.without_state(), parts=()).to_arrays()
    return {name: array.tolist() for name, array in arrays.items()} | {"parts": list(map(_for_script, model.parts))}


def _certified(result: "Result") -> dict[str, Any] | None:
    if (region := result.region) is None:
        return None
    if isinstance(region, Ranges):
        return {"box": [region.low.tolist(), region.high.tolist()]}
    shift = region.frozen.threshold - result.map.threshold
    if region.ranking is None:
        return {"above": region.level + shift}
    return {"above": shift, "ranking": _for_script(replace(region.ranking, bias=region.ranking.bias - region.level))}
