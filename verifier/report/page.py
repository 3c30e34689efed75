"""Fills in the report's template."""

import base64
import hashlib
import re
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from oracle_adapters.core.parameter import spelled
from oracle_adapters.support.graphics import line_chart
from verifier.assurance.safe_set import model_data
from verifier.findings import insight
from verifier.findings.causes import change_by_requirement
from verifier.findings.findings import Findings
from verifier.report import cases, figure
from verifier.report.statements import cause_in_words
from verifier.report.summary import Summary
from verifier.wording import command_for_any_shell, counted, id_ranges, percent, timestamp

_HOME = Path(__file__).parent


def render(summary: Summary, inputs_digest: str = "") -> str:
    found, log, view = summary.found, summary.found.log, figure.Slice.of(summary)
    has_slices = found.space.dimension > 2
    script = (_HOME / "slices.js").read_text(encoding="utf-8")
    values: dict[str, Any] = {
        "summary": summary,
        "found": found,
        "inputs_digest": inputs_digest,
        "history": found.history,
        "session": found.history.session,
        "blocks": summary.presentation.blocks(),
        "replay": command_for_any_shell(
            ["safeset", "replay", log.path.name if log.path else "LOG", "--expect", log.digest]
        ),
        "tints": figure.tints(found),
        "slices": _slices(summary, view) if has_slices else None,
        "overviews": _overviews(summary) if has_slices and summary.goal.has_causes else [],
        "picture": None,
        "changes": change_by_requirement(found),
        "script": Markup(script),
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    if values["slices"] is None or (found.change and not values["slices"]["last"]):
        ranges = None if summary.goal.map_caveat or values["slices"] else found.ranges
        values["picture"] = Markup(figure.as_svg(figure.plot_map(found, view, ranges)))
    if found.chance:
        values["chances"] = Markup(figure.as_svg(figure.plot_chance(found, view)))
        values["importance"] = insight.importance(found) if 0 < found.safe_fraction < 1 else {}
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
    environment.globals.update(cause_in_words=cause_in_words, overview=figure.OVERVIEW)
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


def _overviews(summary: Summary) -> list[Markup]:
    """Plot the two parameters that matter most. If a third matters too, plot it against each of them."""
    shares = summary.influence
    order = np.argsort(-shares, kind="stable")[:3].tolist()
    pairs = combinations(order if shares[order[2]] > shares[order[0]] / 5 else order[:2], 2)
    return [Markup(figure.as_svg(figure.plot_overview(summary.found, [*pair]))) for pair in pairs]


def _last_version(found: Findings) -> dict[str, Any] | None:
    """The last version's map, if its parameters have the same names, units and choices as this run's."""
    if (last := found.history.previous) is None:
        return None
    old, new = (
        [(each.name, each.unit, each.choices) for each in box if not each.is_fixed]
        for box in (last.parameters, found.space)
    )
    return {key: last.safe_set[key] for key in ("space", "model", "threshold")} if old == new else None


def _slices(summary: Summary, view: figure.Slice) -> dict[str, Any]:
    """What slices.js needs to draw any slice: the page evaluates the safe set itself."""
    found = summary.found
    maps = found.by_requirement if found.requirements else None
    return found.safe_set.to_data() | {
        **({"certified": None} if found.space.tables else {}),  # only rows are, and they fill no area
        "not_feasible": figure.NOT_FEASIBLE,
        "lost": figure.LOST,
        "last": _last_version(found),
        "axes": view.axes,
        "through": view.through.tolist(),
        "focus": {"name": view.mark, "theta": view.through.tolist()} if view.mark else None,
        "limits": [
            {"colour": colour, "model": model_data(maps.maps[maps.column(name)].model)}
            for name, colour in figure.tints(found).items()
            if maps
        ],
        "queries": [[mark, query.theta] for mark, query in figure.marked_queries(found)],
        "regions": list(figure.REGIONS.values()),
        "marks": [colour for _, colour in figure.MARKS.values()],
        "slab": view.reach.tolist(),
    }
