import json
import re
import signal
import socket
import subprocess
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import h5py
import pytest
from playwright.sync_api import expect

from oracle_adapters import HumanOracle
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.support.running.runner import Job, Outlook, RunOptions
from verifier.log.reader import Log


@pytest.fixture
def visit(chromium):
    contexts, errors = [], []

    def open_page(address, name="", **options):
        contexts.append(chromium.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        page.fill("#name", name)
        page.keyboard.press("Enter")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not errors


RIG = """
[parameters]
a = { min = 0, max = 10, step = 0.5 }
seal = { choices = ["copper", "steel", "a sintered bronze ring with a very long name, as the supplier spells it out"] }
[oracle]
kind = "human"
[sampling]
budget = 4
initial = 4
"""


def case_on(page):
    expect(page.locator(".active .safe")).to_be_enabled()
    return int(page.inner_text(".active h2").split()[-1])


def press(page, key, saying):
    """A letter is a key, which waits for a second one. Anything else is a button."""
    number = case_on(page)
    page.keyboard.press(key) if len(key) == 1 else page.click(f".active {key}")
    expect(page.locator("#saved")).to_contain_text(f"case {number}: {saying}, by")
    return number


def value(name):
    return f'.active input[name$=" {name}"]'


def queries(tmp_path):
    return Log.read(tmp_path / "study.h5").history.queries


def request(address, route="", body=None, **headers):
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    message = urllib.request.Request(address + route, data, {"Content-Type": "application/json"} | headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(message, timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def post(address, route, **body):
    return json.loads(request(address, route, {"page": "p"} | body)[1])


@contextmanager
def served(monkeypatch, **options):
    """The page of a runner that the test drives itself."""
    monkeypatch.setenv("SAFESET_TOKEN", "scripted")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    person = HumanOracle(port=port)
    person.prepare_for([Parameter("a", 0, 1)])
    with ThreadPoolExecutor(1) as pool, person.open_runner(RunOptions(run_id="r", **options)) as runner:
        yield f"http://127.0.0.1:{port}/scripted/", runner, pool


@pytest.mark.report
def test_two_labellers_finish_a_study_together(human_study, serve, visit, safeset, tmp_path):
    human_study('preview = "plots.py:trace"', budget=12)
    run, address = serve()
    hostile = "<img src=x onerror=alert(1)>"
    pages = {"scripted-1": visit(address, "scripted-1"), hostile: visit(address, hostile)}
    first, second = pages.values()
    expect(first.locator("#question")).to_have_text("Is it <b>smooth</b>?")
    expect(first.locator(".preview svg")).to_have_count(2)
    expect(first.locator(".preview")).to_contain_text("<i>y</i>")
    expect(first.locator("table")).to_contain_text("m/s")
    given = {}
    while len(given) < 12:
        assert case_on(first) != case_on(second)
        for name, page in pages.items():
            safe = float(page.locator("td.value").first.inner_text().split()[0]) < 0.5
            given[press(page, ".safe" if safe else ".unsafe", "safe" if safe else "unsafe")] = name
    expect(first.locator("#idle")).to_contain_text("All done")
    summary = json.loads(run.communicate()[0])
    assert (run.returncode, summary["queries"]) == (0, 12)
    for query in queries(tmp_path):
        assert (query.by, query.label) == (given[query.id], 1 if query.theta[0] < 0.5 else -1)
    assert address.split("/")[-2].encode() not in (tmp_path / "study.h5").read_bytes()
    safeset("replay", "study.h5")
    first.goto((tmp_path / "study.html").as_uri())
    expect(first.locator("#labellers")).to_contain_text(hostile)
    expect(first.locator("img")).to_have_count(0)


def test_the_log_keeps_an_undone_and_a_corrected_answer_and_uses_the_later(
    human_study, serve, visit, safeset, tmp_path
):
    human_study()
    run, address = serve()
    page = visit(address, "scripted")
    case_on(page)
    page.keyboard.press("m")
    page.keyboard.type("=shudders, us")
    page.keyboard.press("Enter")
    assert press(page, "s", "safe") == 0
    expect(page.locator("#undo")).to_contain_text("Undo case 0: safe")
    page.keyboard.press("z")
    expect(page.locator(".active h2")).to_have_text("Case 0")
    assert press(page, "u", "unsafe") == 0
    skipped = press(page, "c", "can't tell")
    for _ in range(4):
        press(page, ".safe", "safe")
    page.click("#history summary")
    page.click("#earlier >> text=Case 2")
    expect(page.locator(".active .was")).to_contain_text("scripted said safe")
    assert press(page, "u", "unsafe") == 2
    later = [press(page, ".safe", "safe") for _ in range(3)]
    run.communicate()
    assert skipped not in later
    assert [query.label for query in queries(tmp_path)] == [-1, 0, -1, 1, 1, 1, 1, 1, 1]
    assert queries(tmp_path)[skipped].status == "skipped"
    with h5py.File(tmp_path / "study.h5") as file:
        records = [json.loads(text) for text in file["chain/records"]]
    said = [(each["status"], each["label"], each.get("message")) for each in records if each.get("id") == 0]
    assert said == [("ok", 1, "=shudders, us"), ("pending", 0, None), ("ok", -1, "=shudders, us")]
    safeset("replay", "study.h5")


def test_a_reload_a_double_click_and_a_kill_lose_and_double_nothing(human_study, serve, visit, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        human_study(f"port = {probe.getsockname()[1]}")
    secret = {"SAFESET_TOKEN": "scripted-secret"}
    run, address = serve(env=secret)
    page = visit(address, "scripted")
    case_on(page)
    page.fill(".comment", "half a thought")
    page.reload()
    assert case_on(page) == 0
    expect(page.locator(".comment")).to_have_value("half a thought")
    page.hover(".safe")
    for count in (1, 2):
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
        expect(page.locator("h2")).to_have_text("Case 1")
    run.kill()
    run.wait()
    assert [query.label for query in queries(tmp_path)] == [1, 0, 0, 0]
    page.keyboard.press("u")
    expect(page.locator("#offline")).to_contain_text("NOT saved yet")
    assert serve("--resume", env=secret)[1] == address
    expect(page.locator("#saved")).to_have_text("Saved case 1: unsafe, by scripted.")
    assert [(query.label, query.revisions) for query in queries(tmp_path)] == [(1, 0), (-1, 0), (0, 0), (0, 0)]


def test_a_case_left_open_goes_to_someone_else_on_a_phone(human_study, serve, visit):
    human_study('hold = 1\npreview = "plots.py:image"')
    _, address = serve()
    absent = visit(address, "absent")
    assert case_on(absent) == 0
    phone = visit(address, "phone", viewport={"width": 360, "height": 640}, has_touch=True, is_mobile=True)
    answered = set()
    for _ in range(4):
        number = case_on(phone)
        assert phone.evaluate("document.querySelector('.preview img').decode().then(() => true)")
        assert phone.evaluate("document.documentElement.scrollWidth") <= 360
        expect(phone.locator(".unsafe")).to_be_in_viewport(ratio=1)
        answered.add(press(phone, ".unsafe", "unsafe"))
        assert number in answered
    assert answered == {0, 1, 2, 3}
    expect(absent.locator(".notice")).to_have_text("Meanwhile, phone said unsafe.")
    absent.click(".close")
    assert case_on(absent) >= 4


def test_a_failed_preview_is_shown_as_text(human_study, serve, visit):
    human_study('preview = "plots.py:broken"')
    expect(visit(serve()[1]).locator(".preview")).to_contain_text("RuntimeError: no <b>licence</b>")


@pytest.mark.posix
def test_requests_without_the_secret_or_from_elsewhere_are_refused(human_study, serve, tmp_path):
    human_study()
    run, address = serve()
    safe = {"verdict": 1, "by": ""}
    root, secret = address.rstrip("/").rsplit("/", 1)
    assert root.startswith("http://127.0.0.1:")
    answer = {"page": "p", "ticket": "t", "key": post(address, "visit", wants_case=True)["case"]["key"], "now": safe}
    assert request(root, "/")[0] == request(root, f"/{secret[:-1]}/change", answer)[0] == 403
    assert request(address, "change", answer, Origin="http://127.0.0.1:1")[0] == 403
    assert request(address, "change", answer, Origin="null")[0] == 403
    assert request(address, "change", answer, Host="rebound.invalid")[0] == 403
    assert request(address, "change", answer, **{"Content-Type": "text/plain"})[0] == 415
    for wrong in ({"now": safe | {"verdict": 2}}, {"key": 1}, {"now": safe | {"comment": "x" * 6000}}):
        assert request(address, "change", answer | wrong)[0] == 400
    assert request(address, "change", b"[" * 50_000)[0] == 400
    assert "no longer" in post(address, "change", **answer | {"key": "0-abc"})["refusal"]
    assert not any(query.label for query in queries(tmp_path))
    run.send_signal(signal.SIGINT)
    assert "--resume" in run.communicate()[1]
    assert run.returncode == 130


def test_a_repeated_change_counts_once_even_across_a_restart(human_study, serve, tmp_path):
    human_study()
    run, address = serve()
    case = post(address, "visit", wants_case=True)["case"]
    assert set(case) == {"id", "key", "own", "readings", "said"}, "nothing that hints at the prediction"
    answer = {"ticket": "t", "key": case["key"], "now": {"verdict": 1, "by": "one"}}
    own = {"now": {"verdict": 1, "by": "one", "tested": {"a": "1", "b": "2"}}}
    assert all(post(address, "change", **answer)["saved"] for _ in range(2))
    seen = [post(address, "change", ticket=ticket, **own)["latest"] for ticket in "aab"]
    run.kill()
    run.wait()
    _, address = serve("--resume")
    assert post(address, "change", **answer)["saved"]
    assert post(address, "change", ticket="b", seen=seen[0], **own)["case"]["id"] == 5
    assert post(address, "change", ticket="c", seen=seen[2], **own)["case"]["id"] == 6
    assert (len(queries(tmp_path)), queries(tmp_path)[0].revisions) == (7, 0)


def test_a_port_in_use_is_named(human_study, safeset):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        human_study(f"port = {taken.getsockname()[1]}")
        assert "cannot be served" in safeset("run", "study.toml", status=3).err


def test_keys_act_on_the_case_that_was_meant_and_a_phone_shows_every_number(serve, visit, tmp_path):
    (tmp_path / "study.toml").write_text(RIG)
    run, address = serve()
    page = visit(address, "scripted", viewport={"width": 360, "height": 640})
    case_on(page)
    page.click(".active summary")
    page.fill(value("a"), "99")
    page.click(".safe")
    expect(page.locator(".refusal")).to_be_in_viewport(ratio=1)
    page.fill(value("a"), "7,25")
    page.click("label:has-text('copper')")
    page.keyboard.press("ArrowDown")
    press(page, "s", "safe")
    assert queries(tmp_path)[0].theta == [7.25, 0]

    # Words outside the comment field label nothing. A key that bounces counts once.
    case_on(page)
    page.keyboard.type("sways a lot, this is rough")
    page.wait_for_timeout(1600)
    expect(page.locator("#saved")).to_contain_text("press M first")
    key = "document.body.dispatchEvent(new KeyboardEvent('keydown', { key: 's', bubbles: true }))"
    page.evaluate(f"[0, 180].forEach((ms) => setTimeout(() => {key}, ms))")
    expect(page.locator("#saved")).to_contain_text("Saved case 1: safe")

    # A test that is not yet saved never gets the key for a case, and the run does not end without it.
    case_on(page)
    page.click("#add")
    page.fill(value("a"), "3")
    page.click(".active label:has-text('sintered')")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.click("h2:has-text('Case 2')")
    assert [press(page, "u", "unsafe") for _ in range(2)] == [2, 3]
    expect(page.locator("#idle")).to_contain_text("once you have saved")
    page.keyboard.type("mushy")
    expect(page.locator("#saved")).to_contain_text("needs an open case")
    with pytest.raises(subprocess.TimeoutExpired):
        run.wait(3)
    page.click(".unsafe")
    expect(page.locator("#saved")).to_contain_text("Saved own test 4")
    page.click("#undo")
    expect(page.locator("#idle")).to_contain_text("All done")
    assert [(query.label, query.status) for query in queries(tmp_path)] == [
        *[(1, "ok")] * 2,
        *[(-1, "ok")] * 2,
        (0, "dropped"),
    ]


@pytest.mark.posix
def test_a_stopped_run_leaves_the_form_on_the_screen_and_the_resumed_one_knows_the_name(human_study, serve, visit):
    human_study('answers = { safe = "no", unsafe = "<i>yes</i>" }')
    run, address = serve()
    page = visit(address, "Zoë; scripted")
    press(page, ".unsafe", "<i>yes</i> (unsafe)")
    case_on(page)
    page.fill(".comment", "half a thought")
    run.send_signal(signal.SIGINT)
    expect(page.locator(".warning:visible")).to_contain_text("NOT saved")
    expect(page.locator(".comment")).to_have_value("half a thought")
    run.wait()
    (page := page.context.new_page()).goto(serve("--resume")[1])
    press(page, ".safe", "no (safe)")
    expect(page.locator("#saved")).to_contain_text("by Zoë; scripted.")


def test_the_person_chooses_before_a_sample_is_moved_or_an_attempt_is_voided(monkeypatch, visit):
    def cost_of(answer):
        return "This voids the attempt." if answer.message else ""

    with served(monkeypatch, cost_of=cost_of, outlook=lambda: Outlook("guarantee", 2, 9)) as (address, runner, pool):
        answers = pool.submit(list, runner.answer([Job(at, {"a": 0.5}, sample=True) for at in range(2)]))
        page = visit(address)
        expect(page.locator("#progress")).to_contain_text("Guarantee: 2 to 9 cases left")
        page.click(".active summary")
        page.fill(value("a"), "0.25")
        page.click(".safe")
        expect(page.locator("#choice")).to_contain_text("counts as a violation")
        page.click("#back")
        page.fill(value("a"), "")
        page.click(".unsafe")
        expect(page.locator("h2")).to_have_text("Case 1")
        page.fill(".comment", "late")
        page.click(".safe")
        expect(page.locator("#choice")).to_have_text(re.compile("voids the attempt"))
        page.click("#anyway")
        said = [(each.outcome.label, each.tested, each.message) for each in answers.result(60)]
        assert said == [(-1, {"a": 0.5}, ""), (1, {"a": 0.5}, "late")]


def test_a_page_that_asks_before_the_first_batch_is_ready_gets_its_case(monkeypatch):
    with served(monkeypatch) as (address, runner, pool):
        reply = pool.submit(post, address, "visit", wants_case=True)
        assert not wait([reply], 0.5).done
        runner.answer([Job(7, {"a": 1})])
        assert reply.result(60)["case"]["id"] == 7
