"""The map as a matplotlib figure: a strip, a plane, or one slice of a larger box."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import Parameter, in_words, spelled
from verifier.assurance.tolerances import Ranges
from verifier.findings.findings import Findings
from verifier.findings.insight import influence, slab, slice_through
from verifier.log.query import FAILED, LEARNING, Query
from verifier.space import Floats

# Blue against orange, from Okabe and Ito's palette. The three regions also differ in lightness, for grey print.
REGIONS = {"predicted unsafe": "#fdeedc", "predicted safe": "#bcdcf2", "certified": "#7db4dc"}
NOT_FEASIBLE = "#ffffff"
_TINTS = ("#fdd9b0", "#efc3dc", "#f7f2a1", "#d4d4d4", "#c4e8d0", "#d9c6a5", "#d5ccf2")
MARKS = {
    "safe query": ("o", "#00507d"),
    "unsafe query": ("x", "#c74e00"),
    "failed or no verdict": ("^", "#000000"),
}


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook draws a bare Figure only once pyplot is loaded."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def tints(found: Findings) -> dict[str, str]:
    """The colour of each requirement's part of the unsafe region, the largest part first. The last ones share one."""
    violated = [name for name, each in found.requirements.items() if each.violations]
    violated.sort(key=lambda name: -found.requirements[name].limiting_fraction)
    return {name: _TINTS[min(rank, len(_TINTS) - 1)] for rank, name in enumerate(violated)}


def mark_of(query: Query) -> int:
    """The query's place in MARKS."""
    return 2 if query.status in FAILED or not query.label else int(query.label < 0)


def shown_queries(found: Findings) -> list[Query]:
    """Those that were learned from, and any other that speaks against the safe side."""
    answered = [query for query in found.history.queries if query.status != "pending"]
    safe_side = found.map.score(found.history.theta(answered)) > 0
    pairs = zip(answered, safe_side, strict=True)
    return [query for query, safe in pairs if query.phase in LEARNING or (safe and query.label <= 0)]


def plot_map(
    found: Findings, x: str | None, y: str | None, at: Mapping[str, Any], ranges: Ranges | None = None
) -> Figure:
    space = found.space
    for name in (x, y, *at):
        if name is not None and name not in space.names:
            raise InputError(f'"{name}" is not a parameter.{suggest(name, space.names)}')
    if x is not None and x == y:
        raise InputError(f'x and y are both "{x}".')
    shares = influence(found.map) if space.dimension > 2 else np.ones(space.dimension)
    free = [int(index) for index in np.argsort(-shares, kind="stable") if space.names[index] not in (x, y)]
    free.sort(key=lambda index: space.names[index] in at)
    axes = [free.pop(0) if name is None else space.names.index(name) for name in (x, y)[: space.dimension]]
    through = space.as_points({**space.values(slice_through(found.map)), **at})[0]
    figure = _NotebookFigure((8, 2.3 if len(axes) == 1 else 6.2), layout="constrained")
    plot = figure.add_subplot()
    handles = [
        *_draw_regions(plot, found, axes, through),
        *_draw_queries(plot, found, axes, through, slab(shares)),
    ]
    if ranges and ranges is not found.region and len(axes) == 2:
        half = 0.5 * space.integer
        (left, bottom), (width, height) = (ranges.low - half)[axes], (ranges.high - ranges.low + 2 * half)[axes]
        outline = Rectangle((left, bottom), width, height, fill=False, linestyle=":", linewidth=1.6, label="tolerances")
        handles.append(plot.add_patch(outline))
    for index, axis in zip(axes, (plot.xaxis, plot.yaxis), strict=False):
        axis.set_label_text(space.parameters[index].title, parse_math=False)
        if choices := space.parameters[index].choices:
            axis.set_ticks(range(len(choices)), list(map(spelled, choices)), parse_math=False)
        elif space.integer[index] and space.parameters[index].scale == "linear":
            axis.set_major_locator(MaxNLocator(integer=True))
    if held := {name: value for name, value in space.values(through).items() if space.names.index(name) in free}:
        plot.set_title(f"at {in_words(held, '.4g')}", fontsize=9, wrap=True, parse_math=False)
    legend = figure.legend(handles=handles, loc="outside lower center", ncols=4 + (len(handles) == 5), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def as_svg(figure: Figure) -> str:
    text = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "safeset"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _axis_values(parameter: Parameter, count: int) -> Floats:
    half = 0.5 if parameter.type == "int" else 0
    spread = np.geomspace if parameter.scale == "log" else np.linspace
    return np.asarray(spread(parameter.min - half, parameter.max + half, count))


def _draw_regions(plot: Axes, found: Findings, axes: list[int], through: Floats) -> list[Any]:
    space, strip = found.space, len(axes) == 1
    parameters = [space.parameters[index] for index in axes]
    across = _axis_values(parameters[0], 2000 if strip else 240)
    up = np.array([-2.0, 2.0]) if strip else _axis_values(parameters[1], 240)
    theta = np.tile(through, (len(across) * len(up), 1))
    for index, values in zip(axes, np.meshgrid(across, up), strict=False):
        whole = np.rint(values) if space.integer[index] else values
        theta[:, index] = np.clip(whole, space.low[index], space.high[index]).ravel()
    scores = np.clip(found.map.score(theta), -1e9, 1e9).reshape(len(up), -1)
    plot.set(xscale=parameters[0].scale, xlim=across[[0, -1]], ylim=up[[0, -1]], facecolor=REGIONS["predicted unsafe"])
    if strip:
        plot.set_yticks([-1, 0, 1], ["unsafe", "no verdict", "safe"])
    else:
        plot.set_yscale(parameters[1].scale)
    regions = {}
    if colours := tints(found):
        own = np.clip([each.score(theta) for each in found.by_requirement.maps], -1e9, 1e9)
        own = own[[found.by_requirement.column(name) for name in colours]]
        for rank, (name, colour) in enumerate(colours.items()):
            lead = np.delete(own, rank, axis=0).min(axis=0, initial=1e9) - own[rank]
            regions[f"fails {name}"] = colour, lead.reshape(scores.shape)
    else:
        regions["predicted unsafe"] = REGIONS["predicted unsafe"], -scores
    regions["predicted safe"] = REGIONS["predicted safe"], scores
    if found.region:
        regions["certified"] = REGIONS["certified"], _depth(found, theta).reshape(scores.shape)
    if space.constraints:
        regions["not feasible"] = NOT_FEASIBLE, np.where(space.contains(theta), -1.0, 1.0).reshape(scores.shape)
    handles: list[Any] = []
    for name, (colour, depth) in regions.items():
        plot.contourf(across, up, depth, [0, 4e9], colors=[colour])
        handles.append(Patch(facecolor=colour, edgecolor="#999999" if colour == NOT_FEASIBLE else colour, label=name))
    if scores.min() < 0 < scores.max():
        plot.contour(across, up, scores, [0], colors="#222222", linewidths=1)
        handles.append(Line2D([], [], color="#222222", linewidth=1, label="boundary"))
    if found.lyapunov and (function := found.log.lyapunov_function()):
        plot.contour(
            across, up, function(theta).reshape(scores.shape), [found.lyapunov.level], colors="#5b2a86", linestyles="--"
        )
        handles.append(Line2D([], [], color="#5b2a86", linestyle="--", label="V ≤ β, simulation-checked"))
    return handles


def _depth(found: Findings, theta: Floats) -> Floats:
    """Positive inside the certified region."""
    region = found.region
    assert region is not None
    if isinstance(region, Ranges):
        low, high, unit = map(found.space.measure.scale.to_unit, (region.low, region.high, theta))
        return np.asarray(np.minimum(unit - low, high - unit).min(axis=1) + 1e-9)
    scores = np.clip(region.frozen.score(theta), -1e9, 1e9)
    own = scores if region.ranking is None else region.ranking.decision(found.space.to_unit(theta))
    return np.minimum(scores, own - region.level)


def _draw_queries(plot: Axes, found: Findings, axes: list[int], through: Floats, reach: Floats) -> list[Any]:
    queries = shown_queries(found)
    theta, marks = found.history.theta(queries), np.array([mark_of(query) for query in queries])
    encoding, choices = found.space.encoding, ~found.space.ordered
    offsets = np.where(choices, theta != through, encoding.to_unit(theta) - encoding.to_unit(through))
    offsets = np.delete(offsets, axes, axis=1)
    near = (np.abs(offsets) <= np.delete(reach, axes)).all(axis=1)
    handles = []
    for number, (name, (marker, colour)) in enumerate(MARKS.items()):
        points = theta[near & (marks == number)]
        heights = points[:, axes[1]] if len(axes) == 2 else np.full(len(points), (1, -1, 0)[number])
        if len(points):
            size = 4.5 if marker != "o" else 3
            handles += plot.plot(points[:, axes[0]], heights, marker, color=colour, markersize=size, label=name)
    return handles
