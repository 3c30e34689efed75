"""Fills in the report's template."""

import base64
import hashlib
import re
import shlex
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from oracle_adapters.core.parameter import spelled
from oracle_adapters.support.graphics import line_chart
from verifier.assurance.safe_set import model_data
from verifier.findings import insight
from verifier.report import cases, figure
from verifier.report.summary import Summary
from verifier.wording import counted, id_ranges, percent, timestamp

_HOME = Path(__file__).parent


def render(summary: Summary, inputs_digest: str = "") -> str:
    found, log = summary.found, summary.found.log
    script = (_HOME / "slices.js").read_text(encoding="utf-8")
    values: dict[str, Any] = {
        "summary": summary,
        "found": found,
        "inputs_digest": inputs_digest,
        "history": found.history,
        "session": found.history.session,
        "blocks": summary.presentation.blocks(),
        "replay": shlex.join(["safeset", "replay", log.path.name if log.path else "LOG", "--expect", log.digest]),
        "tints": figure.tints(found),
        "slices": _slices(summary) if found.space.dimension > 2 else None,
        "script": Markup(script),
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    view = figure.Slice.of(summary)
    if values["slices"] is None or found.change:
        ranges = None if summary.goal.map_caveat or values["slices"] else found.ranges
        values["picture"] = Markup(figure.as_svg(figure.plot_map(found, view, ranges)))
    if found.chance:
        values["chances"] = Markup(figure.as_svg(figure.plot_chance(found, view)))
        values["importance"] = insight.importance(found)
    return _template().render(values)


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(_HOME), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        counted=counted,
        timestamp=timestamp,
        percent=percent,
        id_ranges=id_ranges,
        spelled=spelled,
        with_code=_with_code,
    )
    environment.globals.update(line_chart=line_chart, cases=cases, regions=figure.REGIONS, marks=figure.MARKS)
    return environment.get_template("report.html.j2")


def _with_code(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def render_for_notebook(summary: Summary) -> str:
    """The verdict and the map."""
    row = Markup('<tr><th>{}</th><td style="text-align: left">{}</td></tr>')
    table = Markup().join(row.format(*each) for each in summary.rows())
    picture = Markup(figure.as_svg(figure.plot_map(summary.found, figure.Slice.of(summary))))
    name = summary.found.history.session.name or "Safe set"
    return Markup("<h3>{}</h3><table>{}</table>{}").format(name, table, picture)


def _slices(summary: Summary) -> dict[str, Any]:
    """What slices.js needs to draw any slice: the page evaluates the safe set itself."""
    found = summary.found
    shares, maps = insight.influence(found.map), found.by_requirement if found.requirements else None
    return found.safe_set.to_data() | {
        "not_feasible": figure.NOT_FEASIBLE,
        "axes": np.argsort(~found.space.ordered - shares, kind="stable")[:2].tolist(),
        "through": summary.focus or insight.slice_through(found.map).tolist(),
        "limits": [
            {"colour": colour, "model": model_data(maps.maps[maps.column(name)].model)}
            for name, colour in figure.tints(found).items()
            if maps
        ],
        "queries": [[mark, query.theta] for mark, query in figure.marked_queries(found)],
        "regions": list(figure.REGIONS.values()),
        "marks": [colour for _, colour in figure.MARKS.values()],
        "slab": insight.slab(shares).tolist(),
    }
