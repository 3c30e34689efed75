"""The map as a matplotlib figure: a strip, a plane, or one slice of a larger box."""

import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import in_words
from verifier.claims.population import Ranges
from verifier.findings.findings import Findings
from verifier.findings.insight import influence_on_the_loss, safest_and_least_safe, slab, slice_through
from verifier.log.query import LEARNING, Query
from verifier.report.summary import Summary
from verifier.space import Floats, Space

# Blue against orange, from Okabe and Ito's palette. The three regions also differ in lightness, for grey print.
REGIONS = {"predicted unsafe": "#fdeedc", "predicted safe": "#bcdcf2", "certified": "#7db4dc"}
OVERVIEW = {
    "nothing is safe": "#f0a35e",
    "it depends on the others": "#f3f0e4",
    "the others can be anything": "#bcdcf2",
}
NOT_FEASIBLE, LOST = "#ffffff", "#c58ad1"
_TINTS = ("#fdd9b0", "#efc3dc", "#f7f2a1", "#d4d4d4", "#c4e8d0", "#d9c6a5", "#d5ccf2")
MARKS = {
    "safe query": ("o", "#00507d"),
    "unsafe query": ("x", "#c74e00"),
    "failed or no verdict": ("^", "#000000"),
    "violation inside": ("X", "#b00020"),
}
_MARK_STYLES: dict[str, dict[str, Any]] = {
    "o": {"markersize": 2.4},
    "X": {"markersize": 7, "markeredgecolor": "white", "markeredgewidth": 0.5},
}
_OLD_BOUNDARY = "#7a0f8e"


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


def marked_queries(found: Findings) -> list[tuple[int, Query]]:
    """Those that were learned from, and every other that is not safe on the model's safe side; each by its mark."""
    answered, refuted = found.history.answered, set(found.evidence.refuted)
    inside = found.frozen.decision(found.history.theta(answered)) > 0
    marked = []
    for query, is_inside in zip(answered, inside, strict=True):
        mark = 2 if query.status != "ok" else 0 if query not in refuted else 3 if is_inside and not found.chance else 1
        if query.phase in LEARNING or (is_inside and mark):
            marked.append((mark, query))
    return marked


@dataclass(frozen=True, eq=False)
class Slice:
    """One or two parameters vary, and the others stay as in `through`."""

    axes: list[int]
    through: Floats
    reach: Floats
    """How far off it a query is still marked, for each parameter."""
    mark: str
    """The name of the point `through`, if it has one."""

    @classmethod
    def of(
        cls, summary: Summary, x: str | None = None, y: str | None = None, at: Mapping[str, Any] | None = None
    ) -> "Slice":
        found, space, focus, at = summary.found, summary.found.space, summary.focus, at or {}
        for name in (x, y, *at):
            if name is not None and name not in space.names:
                raise InputError(f'"{name}" is not a parameter.{suggest(name, space.names)}')
        if x is not None and x == y:
            raise InputError(f'x and y are both "{x}".')
        shares, is_loss = summary.influence, summary.shows_the_loss
        order = influence_on_the_loss(found) + shares / 1000 if is_loss and space.dimension > 2 else shares
        if space.dimension > 2:  # a choice makes a coarse picture, and is drawn only if it matters far more
            order = np.where(space.ordered, order + 1e-9, order / 4)
        free = [int(index) for index in np.argsort(-order, kind="stable") if space.names[index] not in (x, y)]
        free.sort(key=lambda index: space.names[index] in at)
        axes = [free.pop(0) if name is None else space.names.index(name) for name in (x, y)[: space.dimension]]
        point = space.values(slice_through(found, axes, on_the_loss=is_loss) if focus is None else focus)
        mark = summary.presentation.focus_name if summary.presentation.focus and not at else ""
        return cls(axes, space.as_points({**point, **at})[0], slab(shares), mark)

    def grid(self, space: Space, nodes: int) -> tuple[Floats, Floats, Floats]:
        """The values across and up, and at each node the nearest point that may be asked."""
        strip, first, last = len(self.axes) == 1, space.parameters[self.axes[0]], space.parameters[self.axes[-1]]
        across = first.spread(2000 if strip else nodes, first.reach)
        up = np.array([-2.0, 2.0]) if strip else last.spread(nodes, last.reach)
        theta = np.tile(self.through, (len(across) * len(up), 1))
        for index, values in zip(self.axes, np.meshgrid(across, up), strict=False):
            theta[:, index] = values.ravel()
        theta[:, self.axes] = space.scale.rounded(theta)[:, self.axes]
        return across, up, theta

    def figure(self, space: Space, size: tuple[float, float] = (5.2, 5.0)) -> tuple[Figure, Axes]:
        """It is small, so that its text can still be read on a phone."""
        figure = _NotebookFigure((5.2, 2.3) if len(self.axes) == 1 else size, layout="constrained")
        plot = figure.add_subplot()
        for index, axis in zip(self.axes, (plot.xaxis, plot.yaxis), strict=False):
            parameter = space.parameters[index]
            (plot.set_xscale if axis is plot.xaxis else plot.set_yscale)(parameter.scale)
            axis.set_label_text(parameter.title, parse_math=False)
            if not parameter.is_ordered:
                axis.set_ticks(range(len(parameter.texts)), parameter.texts, parse_math=False)
            elif space.integer[index] and parameter.scale == "linear":
                axis.set_major_locator(MaxNLocator(integer=True))
        drawn = [space.names[index] for index in self.axes]
        held = {name: value for name, value in space.values(self.through).items() if name not in drawn}
        if held:
            plot.set_title(f"at {in_words(held, '.4g')}", fontsize=10, wrap=True, parse_math=False)
        return figure, plot


def plot_map(found: Findings, view: Slice, ranges: Ranges | None = None) -> Figure:
    figure, plot = view.figure(found.space)
    handles = [*_draw_regions(plot, found, view), *_draw_queries(plot, found, view)]
    if view.mark:
        across, up = [*view.through[view.axes], 1.6][:2]  # in a strip, above the queries
        handles += plot.plot(across, up, "*", markersize=12, color="#222222", fillstyle="none", label=view.mark)
    if ranges and ranges is not found.region and len(view.axes) == 2:
        low, high = found.space.scale.stretch(ranges.low, ranges.high)[:, view.axes]
        outline = Rectangle(tuple(low), *(high - low), fill=False, linestyle=":", linewidth=1.6, label="tolerances")
        handles.append(plot.add_patch(outline))
    legend = figure.legend(
        handles=handles, loc="outside lower center", ncols=3, frameon=False, columnspacing=0.8, handlelength=1.3
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def plot_overview(found: Findings, axes: list[int]) -> Figure:
    """The whole box on two of its parameters: what the map says for any values of the others."""
    space, view = found.space, Slice(axes, found.space.low, found.space.low, "")
    across, up, plane = view.grid(space, 24)
    highest, lowest = (each.reshape(len(up), -1) for each in safest_and_least_safe(found, plane, axes))
    figure, plot = view.figure(space, size=(4.2, 3.6))
    plot.set(title="", xlim=across[[0, -1]], ylim=up[[0, -1]])
    violations = found.map.refuted[:, axes]
    # No cell with a known violation may look safe whatever the others are.
    columns, rows = (
        np.abs(each - values[:, None]).argmin(axis=1) for each, values in zip((across, up), violations.T, strict=True)
    )
    lowest[rows, columns] = np.fmin(lowest[rows, columns], -np.nanmedian(np.abs(lowest)) / 4)
    for colour, depth in zip(OVERVIEW.values(), (np.abs(highest) + 1, highest, lowest), strict=True):
        plot.contourf(across, up, depth.clip(-1e9, 1e9), [0, 4e9], colors=[colour])
    plot.plot(*violations[:: len(violations) // 300 + 1].T, "x", color=MARKS["unsafe query"][1], markersize=3.6)
    return figure


def plot_chance(found: Findings, view: Slice) -> Figure:
    """The chance that a run violates, in bands about the level."""
    level, (figure, plot) = found.history.criterion.level or 0.5, view.figure(found.space)
    title = "share of people who do not accept" if found.history.session.by_people else "chance that a run violates"
    across, up, theta = view.grid(found.space, 120)
    chance = np.where(found.space.contains(theta), found.p_fail(theta), np.nan).reshape(len(up), -1)
    if len(view.axes) == 1:
        plot.semilogy(across, chance[0].clip(level / 1000), color="#00507d")
        plot.axhline(level, color="#222222", linewidth=1)
        plot.set_ylabel(title)
        return figure
    above = (each for each in (3 * level, 10 * level) if each < 0.5)
    edges = [0, level / 10, level / 3, level, *above, 0.5 + (level == 0.5) / 4, 1]
    colours = ["#7db4dc", "#bcdcf2", "#e6f2fb", *["#fdeedc", "#fbcf9d", "#f0a35e"][: len(edges) - 5], "#c74e00"]
    bands = plot.contourf(across, up, chance.clip(1e-300), edges, colors=colours)
    if np.nanmin(chance) < level < np.nanmax(chance):
        plot.contour(across, up, chance, [level], colors="#222222", linewidths=1)
    bar = figure.colorbar(bands, location="bottom", label=title)
    bar.set_ticks(edges, labels=[f"{100 * each:.2g}%" if each < 1 else "100%" for each in edges])
    return figure


def as_svg(figure: Figure) -> str:
    text = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "safeset"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _draw_regions(plot: Axes, found: Findings, view: Slice) -> list[Any]:
    space, (across, up, theta) = found.space, view.grid(found.space, 240)
    scores = np.clip(found.map.score(theta), -1e9, 1e9).reshape(len(up), -1)
    plot.set(xlim=across[[0, -1]], ylim=up[[0, -1]], facecolor=REGIONS["predicted unsafe"])
    if len(view.axes) == 1:
        plot.set_yticks([-1, 0, 1], ["unsafe", "no verdict", "safe"])
    regions = {}
    if colours := tints(found):
        own = np.clip([each.score(theta) for each in found.by_requirement.maps], -1e9, 1e9)
        own = own[[found.by_requirement.column(name) for name in colours]]
        for rank, (name, colour) in enumerate(colours.items()):
            lead = np.delete(own, rank, axis=0).min(axis=0, initial=1e9) - own[rank]
            regions[f"fails {name}"] = colour, lead.reshape(scores.shape)
    else:
        regions["predicted unsafe"] = REGIONS["predicted unsafe"], -scores
    if last := found.log.last_version():
        before = last.score(theta).clip(-1e9, 1e9)
        regions["lost"] = LOST, np.minimum(before.reshape(scores.shape), -scores)
    regions["predicted safe"] = REGIONS["predicted safe"], scores
    if found.region and (certified := _depth(found, theta)).max() > 0:
        regions["certified"] = REGIONS["certified"], certified.reshape(scores.shape)
    if space.constraints:
        regions["not feasible"] = NOT_FEASIBLE, np.where(space.contains(theta), -1.0, 1.0).reshape(scores.shape)
    handles: list[Any] = []
    for name, (colour, depth) in regions.items():
        plot.contourf(across, up, depth, [0, 4e9], colors=[colour])
        handles.append(Patch(facecolor=colour, edgecolor="#999999" if colour == NOT_FEASIBLE else colour, label=name))

    def outline(name: str, values: Floats, level: float, colour: str, style: Any, width: float) -> None:
        plot.contour(
            across, up, values.reshape(scores.shape), [level], colors=colour, linestyles=style, linewidths=width
        )
        handles.append(Line2D([], [], color=colour, linestyle=style, linewidth=width, label=name))

    if scores.min() < 0 < scores.max():
        outline("boundary", scores, 0, "#222222", "-", 1)
    if last and before.min() < 0 < before.max():
        outline("last version", before, 0, _OLD_BOUNDARY, "--", 1.3)
    if found.lyapunov and (function := found.log.lyapunov_function()):
        outline("V ≤ β, simulation-checked", function(theta), found.lyapunov.level, "#5b2a86", "--", 1.5)
    return handles


def _depth(found: Findings, theta: Floats) -> Floats:
    """Positive just where a point is certified, and smooth across the region's edge, so that its outline is."""
    region = found.region
    assert region is not None
    if isinstance(region, Ranges):
        low, high, unit = map(found.space.scale.to_unit, (region.low, region.high, theta))
        depth = np.minimum(unit - low, high - unit).min(axis=1)
    else:
        scores = np.clip(region.frozen.score(theta), -1e9, 1e9)
        own = scores if region.ranking is None else region.ranking.decision(found.space.to_unit(theta))
        depth = np.minimum(scores, own - region.level)
    return np.asarray(np.where(found.safe_set.certified(theta), 1, -1) * (np.abs(depth) + 1e-9))


def _draw_queries(plot: Axes, found: Findings, view: Slice) -> list[Any]:
    """One from off the slice is marked only if the slice has it on the side of the boundary that it is on."""
    space, axes, marked = found.space, view.axes, marked_queries(found)
    theta, marks = found.history.theta([query for _, query in marked]), np.array([mark for mark, _ in marked])
    apart = space.encoding.to_unit(theta) - space.encoding.to_unit(view.through)
    offsets = np.where(space.ordered, apart, 9 * (theta != view.through))
    near = (np.abs(np.delete(offsets, axes, axis=1)) <= np.delete(view.reach, axes)).all(axis=1)
    projected = np.where(np.isin(np.arange(space.dimension), axes), theta, view.through)
    there, here = (found.frozen.decision(each) > 0 for each in (theta, projected))
    handles = []
    for number, (name, (marker, colour)) in enumerate(MARKS.items()):
        points = theta[near & (there == here) & (marks == number)]
        heights = points[:, axes[1]] if len(axes) == 2 else np.full(len(points), (1, -1, 0, -1)[number])
        if len(points):
            style = _MARK_STYLES.get(marker, {"markersize": 3.6})
            handles += plot.plot(points[:, axes[0]], heights, marker, color=colour, label=name, **style)
    return handles
