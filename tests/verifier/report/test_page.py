import re
import shlex

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from playwright.sync_api import expect

from oracle_adapters import FunctionOracle, HumanOracle, InputError
from verifier import load, verify
from verifier.report.cases import contradictions
from verifier.report.figure import REGIONS

HOSTILE = "</script><img src=x onerror=alert(1)>$\\frac{"


pytestmark = pytest.mark.report


@pytest.fixture
def view(chromium):
    page, trouble = chromium.new_page(), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: "readback" in message.text or trouble.append(message.text))
    page.on("request", lambda request: request.url.startswith("file:") or trouble.append(request.url))

    def open_report(log):
        page.goto(log.with_suffix(".html").as_uri())
        return page

    yield open_report
    page.close()
    assert not trouble


@pytest.mark.filterwarnings("ignore:.*failed")
@pytest.mark.parametrize("dimension", [1, 2, 4, 10])
def test_the_report_opens_offline_and_users_text_stays_text(dimension, view, tmp_path):
    def simulate(theta):
        if theta[HOSTILE] > 0.9:
            raise RuntimeError(HOSTILE)
        return {"time": [0, 1], "y": [0, theta[HOSTILE] + 1e-3 * sum(theta.values())]}

    box = {HOSTILE: {"min": 0, "max": 1, "unit": HOSTILE}} | {f"p{index}": (0, 1) for index in range(1, dimension)}
    oracle = FunctionOracle(simulate, {HOSTILE: "always y < 0.6"})
    verify(oracle, box, budget=60, validation=20, risk=0.1, name=HOSTILE, log=tmp_path / "run.h5")
    page = view(tmp_path / "run.h5")
    expect(page.locator("h1")).to_have_text(HOSTILE)
    expect(page.locator("img")).to_have_count(0)
    expect(page.locator("h2").first).to_contain_text("Verdict")
    expect(page.locator("body")).to_contain_text(f"RuntimeError: {HOSTILE}")
    expect(page.locator("canvas" if dimension > 2 else "figure > svg")).to_be_visible()
    if dimension > 2:
        expect(page.locator("#influence td").first).to_have_text(HOSTILE)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.pdf().startswith(b"%PDF")


@pytest.mark.parametrize("strategy", ["auto", "classic"])
def test_the_slices_show_the_stored_model_and_move_with_the_sliders(strategy, view, tmp_path):
    box = {"a": (-1, 1), "k": {"min": 0.01, "max": 100, "scale": "log"}, "n": {"min": 1, "max": 9, "type": "int"}}

    def margin(theta):
        return 1 - theta["a"] ** 2 - np.log10(theta["k"]) / 2 - theta["n"] / 15

    # With two parts, so that the model of "auto" is the least of two.
    oracle = FunctionOracle(lambda theta: {"time": [0], "x": [margin(theta)]}, "x >= 0 and a <= 0.7")
    result = verify(oracle, box, budget=50, strategy=strategy, false_safe_cost=3, log=tmp_path / "run.h5")
    page = view(tmp_path / "run.h5")
    points = [[a, k, n] for a in (-0.9, 0.1) for k in (0.02, 3.0, 70.0) for n in (1, 4, 9)]
    drawn = page.evaluate("points => points.map((point) => score(point))", points)
    np.testing.assert_allclose(drawn, result.decision_function(points), rtol=1e-5, atol=1e-5)
    pictures = {page.evaluate("canvas.toDataURL()")}
    page.locator(".slider:visible input").press("End")
    pictures.add(page.evaluate("canvas.toDataURL()"))
    page.locator("select").first.select_option(page.inner_text(".slider:visible span"))
    pictures.add(page.evaluate("canvas.toDataURL()"))
    assert len(pictures) == 3


def test_the_slices_name_the_choices_and_blank_what_is_not_feasible(view, tmp_path):
    box = {
        "a": (-9, 9),
        "mode": {"choices": [HOSTILE, "none", "clamp"]},
        "size": {"choices": [4.7, 1]},
        "p": {"min": 1, "max": 5, "step": 0.5},
        "gear": 3,
    }
    constraints = ["abs(a) < gear / pi", "mode == 'none' implies not sqrt(a) * size > 2"]
    oracle = FunctionOracle(lambda t: t["a"] + (t["mode"] == "none") + (t["size"] - t["p"]) / 9, returns="robustness")
    result = verify(oracle, box, constraints=constraints, budget=30, log=tmp_path / "run.h5")
    page = view(tmp_path / "run.h5")
    points = [[a, mode, size, 2.5] for a in (-0.5, 0.5, 2) for mode in range(3) for size in range(2)]
    drawn = page.evaluate("all => all.map((p) => constraints.every((c) => c(p) === 1) ? score(p) : -Infinity)", points)
    np.testing.assert_allclose(drawn, result.decision_function(points), rtol=1e-5, atol=1e-5)
    page.locator("select").first.select_option("a")
    page.locator("select").last.select_option("p")
    assert page.evaluate("[...pen.getImageData(FRAME.left + 20, 400, 1, 1).data]") == [255] * 4
    page.locator(".slider input").nth(1).press("Home")
    expect(page.locator(".slider output").nth(1)).to_have_text(HOSTILE)
    figure = result.plot("mode", "a", at={"size": 1})
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == box["mode"]["choices"]
    assert "not feasible" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_ranges_lie_in_the_safe_region_and_nearly_fill_a_box_shaped_one(view, tmp_path):
    box = {"gain": (0, 10), "delay": (0, 1), "idle": (5, 6)}
    result = verify(
        lambda theta: 2 < theta["gain"] < 8 and theta["delay"] < 0.5, box, budget=200, log=tmp_path / "run.h5"
    )
    texts = view(tmp_path / "run.h5").locator("#ranges td:nth-child(2)").all_inner_texts()
    low, high = np.array([re.findall(r"[\d.]+", text) for text in texts], dtype=float).T
    assert (result.predict(np.random.default_rng(0).uniform(low, high, (20_000, 3))) == 1).all()
    assert np.prod(high - low) > 0.75 * 3


def test_a_counterexamples_command_reruns_it(write_study, safeset, view, tmp_path):
    write_study(
        "return {'time': [0, 1], 'y': [a, b]}", top='requirement = { low = "always y < 1", ok = "always y < 9" }'
    )
    safeset("run", "study.toml")
    case = view(tmp_path / "study.h5").locator(".case").first
    expect(case).to_contain_text("Violates low: always y < 1")
    expect(case.locator("svg")).to_have_count(1)
    assert "low: unsafe" in safeset(*shlex.split(case.locator("pre").inner_text())[1:]).out


def test_plot_gives_a_figure_for_a_notebook(tmp_path):
    verify(lambda theta: theta["c"] < 0.5, dict.fromkeys("abc", (0, 1)), budget=40, log=tmp_path / "run.h5")
    result = load(tmp_path / "run.h5")
    assert result.plot().axes[0].get_xlabel() == "c"
    assert result.plot("a", "b", at={"c": 0.25})._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="not a parameter"):
        result.plot("d")


def test_a_scripted_slip_is_listed_for_a_second_look(view, safeset, tmp_path):
    rows = [f"{step / 20},{'safe' if step < 14 and step != 5 else 'unsafe'}\n" for step in range(21)]
    (tmp_path / "bench.csv").write_text("a,label\n" + "".join(rows))
    verify(HumanOracle(interface="spreadsheet"), {"a": (0, 1)}, budget=21, initial="bench.csv", log="run.h5")
    expect(view(tmp_path / "run.h5").locator("#second-look th")).to_have_text(["Query 5"])


def test_right_labels_that_crowd_the_boundary_are_not_listed_for_a_second_look():
    box = dict.fromkeys("abcd", (0, 1))
    runs = (verify(lambda theta: sum(theta.values()) < 2.2, box, budget=50, seed=seed) for seed in range(3))
    assert sum(len(contradictions(result._found.history)) for result in runs) <= 2


def test_a_counterexample_shows_its_limit_window_and_moment_and_the_queries_add_up(view, tmp_path):
    requirement = {"low": "always[1, 2] x < 0.7", "cool": "always y < 0.8"}
    oracle = FunctionOracle(lambda at: {"time": [0, 1, 2], "x": [5, 0, at["a"]], "y": [at["b"], 0, 0]}, requirement)
    result = verify(oracle, {"a": (0, 1), "b": (0, 1)}, budget=20, validation=7, log=tmp_path / "run.h5")
    page = view(tmp_path / "run.h5")
    assert [text.split()[-1] for text in page.locator("h2").all_inner_texts()] == [
        "claimed",
        "evidence",
        "doubts",
        "it",
    ]
    case = page.locator(".case", has_text="At time 2, x is").first
    expect(case).to_contain_text("against a limit of 0.7")
    window, moment = (case.locator(part).first.bounding_box() for part in (".window", ".moment"))
    assert moment["x"] + moment["width"] / 2 == pytest.approx(window["x"] + window["width"], abs=2)
    assert page.locator("#queries tr td:nth-child(2)").all_inner_texts() == ["10", "10", "7", "27"]
    expect(page.locator("figure")).to_contain_text("fails cool")
    page.set_content(result._repr_html_())
    expect(page.locator("table")).to_contain_text("is predicted safe")
    expect(page.locator("svg")).to_be_visible()


GRID = {"m": {"min": 1, "max": 12, "type": "int"}, "p": {"min": 0, "max": 2.2, "step": 0.2}}


def speckled(theta):
    """A few cells deep in the safe region fail, which only the samples find."""
    return theta["m"] + theta["p"] < 11 and (3 * theta["m"] + round(5 * theta["p"]) * 7) % 23 != 0


def kinds_at(result, points):
    return np.where(result.certified(points), 2, (result.predict(points) > 0).astype(int)).tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_cell_of_a_slice_has_the_colour_of_predict_and_certified(view, tmp_path):
    box = GRID | {"mode": {"choices": ["x", "y"]}}
    result = verify(speckled, box, budget=20, validation=300, risk=0.3, log=tmp_path / "run.h5")
    assert result.summary["carved"] and result.summary["guarantee"]["holds"]
    page = view(tmp_path / "run.h5")
    expect(page.locator("body")).to_contain_text(f"rests on {result.summary['guarantee']['tested']} random samples")
    page.locator("select").first.select_option("m")
    page.locator("select").last.select_option("p")
    page.locator(".slider:visible input").press("Home")
    page.locator(".slider:visible input").press("ArrowRight")
    expect(page.locator(".slider:visible output")).to_have_text("y")
    points = [[m, round(p / 5, 1), 1] for m in range(1, 13) for p in range(12)]
    # Beside the centre of each cell, where no mark stands.
    colours = page.evaluate(
        "all => all.map(([m, p]) => [...pen.getImageData(pixelX(m + 0.3), pixelY(p + 0.06), 1, 1).data].slice(0, 3))",
        points,
    )
    assert [list(REGIONS.values()).index("#" + bytes(each).hex()) for each in colours] == kinds_at(result, points)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_picture_marks_every_violation_inside_and_paints_none_safe():
    result = verify(speckled, GRID, budget=20, validation=300, risk=0.3)
    plot = (figure := result.plot("m", "p")).axes[0]
    (marked,) = (line.get_xydata().tolist() for line in plot.lines if line.get_label() == "violation inside")
    violations = result._found.evidence.violations
    inside = violations[result._found.frozen.model.decision(result._found.space.to_unit(violations)) > 0]
    assert len(inside) and {*map(tuple, marked)} == {*map(tuple, inside.tolist())}
    (canvas := FigureCanvasAgg(figure)).draw()
    image, points = (
        np.asarray(canvas.buffer_rgba())[::-1],
        np.array([[m, round(p / 5, 1)] for m in range(1, 13) for p in range(12)]),
    )
    colours = [image[int(y), int(x), :3] for x, y in plot.transData.transform(points + np.array([0.3, 0.06]))]
    palette = np.array([[*bytes.fromhex(each[1:])] for each in REGIONS.values()])
    drawn = [int(np.abs(palette - each).sum(axis=1).argmin()) for each in colours]
    assert np.mean(np.equal(drawn, kinds_at(result, points))) > 0.9  # the tolerances' outline crosses a few
    assert all(kind == 0 for kind, point in zip(drawn, points.tolist(), strict=True) if point in inside.tolist())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_verdict_and_its_weaknesses_can_be_read_on_a_phone(view, tmp_path):
    def model(slope):
        def simulate(theta):
            if theta["b"] > 0.9:
                raise RuntimeError("diverged")
            return {"time": [0, 1], "y": [0, slope * theta["a"] + 1e-3 * (theta["b"] + theta["c"])]}

        return FunctionOracle(simulate, "always y < 0.7")

    box = dict.fromkeys("abc", (0, 1))
    verify(model(1), box, budget=30, log=tmp_path / "v1.h5")
    verify(model(1.4), box, budget=30, previous=tmp_path / "v1.h5", max_lost=0.01, log=tmp_path / "v2.h5")
    page = view(tmp_path / "v2.h5")
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()
    expect(page.locator("#verdict.bad")).to_contain_text("max_lost")
    assert page.locator(".warning", has_text="The commonest cause").first.bounding_box()["y"] < 800
    expect(page.locator(".legend").last).to_contain_text("lost")
    regression = page.locator(".case", has_text="Regression").first
    expect(regression).to_contain_text(re.compile("y, last version.*y, now", re.DOTALL))
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.evaluate("FONT * canvas.clientWidth / canvas.width") >= 11


def test_the_report_of_a_level_shows_the_chance_and_what_it_comes_from(view, tmp_path):
    oracle = FunctionOracle(lambda t: t["a"] + t["b"] - 0.5 - t["wind"] - t["load"] / 3, returns="robustness")
    uncertain = {name: {"distribution": "normal", "mean": 0, "sd": 0.1} for name in ("load", "wind")}
    verify(
        oracle,
        dict.fromkeys("ab", (0, 1)),
        uncertain=uncertain,
        failure_probability=0.05,
        budget=10,
        initial=10,
        log=tmp_path / "run.h5",
    )
    page = view(tmp_path / "run.h5")
    expect(page.locator("#chance")).to_contain_text("chance that a run violates")
    expect(page.locator("#importance td").first).to_have_text("wind")
