import json
import os
import re
import signal
import socket
import subprocess
import sys
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor, wait

import h5py
import pytest
from playwright.sync_api import expect

from oracle_adapters import HumanOracle
from oracle_adapters.support.running.runner import Job, RunOptions
from verifier.log.reader import Log

BRISK = """
from oracle_adapters.human import case_queue
from verifier.cli import main
case_queue.GRACE = 0.5
main()
"""
PLOTS = """
import numpy as np
from matplotlib.figure import Figure
def trace(theta):
    time = np.linspace(0, 5, 50)
    return {"time": time, "<i>y</i>": theta["a"] * np.sin(time), "other": time}
def image(theta):
    return Figure((3, 2))
def broken(theta):
    raise RuntimeError("no <b>licence</b>")
"""


@pytest.fixture
def serve(tmp_path):
    (tmp_path / "plots.py").write_text(PLOTS)
    runs = []

    def launch(*flags, env=None):
        command = [sys.executable, "-c", BRISK, "run", "study.toml", "--json", *flags]
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        runs.append(subprocess.Popen(command, cwd=tmp_path, encoding="utf-8", env=os.environ | (env or {}), **streams))
        lines = []
        for line in runs[-1].stderr:
            if address := re.search(r"http://\S+", line):
                return runs[-1], address[0]
            lines.append(line)
        raise AssertionError("".join(lines))

    yield launch
    for run in runs:
        with run:
            run.kill()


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


def case_on(page):
    expect(page.locator("#safe")).to_have_attribute("aria-disabled", "false")
    return int(page.inner_text("#title").split()[1])


def press(page, key, saying):
    """A letter is a key, which waits for a second one. Anything else is a button."""
    number = case_on(page)
    (page.keyboard.press if len(key) == 1 else page.click)(key)
    expect(page.locator("#saved")).to_have_text(f"Saved: case {number} {saying}.")
    return number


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
    return json.loads(request(address, route, body)[1])


@pytest.mark.report
def test_two_labellers_finish_a_study_together(human_study, serve, visit, safeset, tmp_path):
    human_study('preview = "plots.py:trace"', budget=12)
    run, address = serve()
    hostile = "<img src=x onerror=alert(1)>"
    pages = {"scripted-1": visit(address, "scripted-1"), hostile: visit(address, hostile)}
    first, second = pages.values()
    expect(first.locator("#question")).to_have_text("Is it <b>smooth</b>?")
    expect(first.locator("#preview svg")).to_have_count(2)
    expect(first.locator("#preview")).to_contain_text("<i>y</i>")
    expect(first.locator("#readings")).to_contain_text("m/s")
    given = {}
    while len(given) < 12:
        assert case_on(first) != case_on(second)
        for name, page in pages.items():
            safe = float(page.locator("td.value").first.inner_text().split()[0]) < 0.5
            given[press(page, "#safe" if safe else "#unsafe", "safe" if safe else "unsafe")] = name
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
    page.keyboard.press("z")
    expect(page.locator("#title")).to_have_text("Case 0")
    assert press(page, "u", "unsafe") == 0
    skipped = press(page, "c", "can't tell")
    for _ in range(4):
        press(page, "#safe", "safe")
    page.click("#history summary")
    page.click("text=Case 2")
    expect(page.locator("#detour")).to_contain_text("scripted said safe")
    assert press(page, "u", "unsafe") == 2
    later = [press(page, "#safe", "safe") for _ in range(3)]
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
    page.fill("#comment", "half a thought")
    page.reload()
    assert case_on(page) == 0
    expect(page.locator("#comment")).to_have_value("half a thought")
    page.hover("#safe")
    for count in (1, 2):
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
        expect(page.locator("#title")).to_have_text("Case 1")
    run.kill()
    run.wait()
    assert [query.label for query in queries(tmp_path)] == [1, 0, 0, 0]
    page.keyboard.press("u")
    expect(page.locator("#offline")).to_contain_text("not saved yet")
    assert serve("--resume", env=secret)[1] == address
    expect(page.locator("#saved")).to_have_text("Saved: case 1 unsafe.")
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
        assert phone.evaluate("document.querySelector('#preview img').decode().then(() => true)")
        assert phone.evaluate("document.documentElement.scrollWidth") <= 360
        expect(phone.locator("#unsafe")).to_be_in_viewport(ratio=1)
        answered.add(press(phone, "#unsafe", "unsafe"))
        assert number in answered
    assert answered == {0, 1, 2, 3}
    expect(absent.locator("#detour")).to_contain_text("gone to someone else")
    absent.keyboard.press("n")
    assert case_on(absent) >= 4


def test_a_failed_preview_is_shown_as_text(human_study, serve, visit):
    human_study('preview = "plots.py:broken"')
    expect(visit(serve()[1]).locator("#preview")).to_contain_text("RuntimeError: no <b>licence</b>")


@pytest.mark.posix
def test_requests_without_the_secret_or_from_elsewhere_are_refused(human_study, serve, tmp_path):
    human_study()
    run, address = serve()
    root, secret = address.rstrip("/").rsplit("/", 1)
    assert root.startswith("http://127.0.0.1:")
    answer = {"page": "p", "key": post(address, "next", page="p", wait=True)["case"]["key"], "verdict": 1}
    assert request(root, "/")[0] == request(root, f"/{secret[:-1]}/answer", answer)[0] == 403
    assert request(address, "answer", answer, Origin="http://127.0.0.1:1")[0] == 403
    assert request(address, "answer", answer, Origin="null")[0] == 403
    assert request(address, "answer", answer, Host="rebound.invalid")[0] == 403
    assert request(address, "answer", answer, **{"Content-Type": "text/plain"})[0] == 415
    for wrong in ({"verdict": 2}, {"key": "x"}, {"comment": "x" * 3000}):
        assert request(address, "answer", answer | wrong)[0] == 400
    assert request(address, "answer", b"[" * 50_000)[0] == 400
    assert "no longer" in post(address, "answer", **answer | {"key": "0-abc"})["refusal"]
    assert not any(query.label for query in queries(tmp_path))
    run.send_signal(signal.SIGINT)
    assert "--resume" in run.communicate()[1]
    assert run.returncode == 130


def test_a_repeated_answer_counts_once_and_a_rival_one_is_refused(human_study, serve, tmp_path):
    human_study()
    _, address = serve()
    case = post(address, "next", page="p", wait=True)["case"]
    assert set(case) == {"id", "key", "readings"}, "nothing that hints at the prediction"
    replies = [post(address, "answer", page="p", name="one", key=case["key"], verdict=1) for _ in range(2)]
    assert [reply["refusal"] for reply in replies] == ["", ""]
    assert "one has already" in post(address, "answer", page="q", name="two", key=case["key"], verdict=-1)["refusal"]
    assert (queries(tmp_path)[0].label, queries(tmp_path)[0].revisions) == (1, 0)
    for ticket in "aab":
        post(address, "own", page="p", verdict=1, tested={"a": "1", "b": "2"}, ticket=ticket)
    assert sum(query.volunteered for query in queries(tmp_path)) == 2


def test_a_port_in_use_is_named(human_study, safeset):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        human_study(f"port = {taken.getsockname()[1]}")
        assert "cannot be served" in safeset("run", "study.toml", status=3).err


def test_a_rig_study_logs_what_was_said_and_nothing_else(serve, visit, tmp_path):
    (tmp_path / "study.toml").write_text(
        '[parameters]\na = { min = 0, max = 10, step = 0.5 }\nseal = { choices = ["cork", "steel"] }\n'
        '[oracle]\nkind = "human"\n[sampling]\nbudget = 20\ninitial = 6\n'
    )
    page = visit(serve()[1], viewport={"width": 390, "height": 500})
    saved, title = page.locator("#saved"), page.locator("#title")

    # Undone and answered again, a case keeps its tested values and its comment.
    case_on(page)
    page.click("#moved summary")
    page.fill("#tested [name=a]", "99")
    page.click("#safe")
    expect(page.locator("#refusal")).to_be_in_viewport(ratio=1)
    page.fill("#tested [name=a]", "7.25")
    page.select_option("#tested [name=seal]", "steel")
    page.fill("#comment", "cold rig")
    for button, shown in (("#unsafe", "Case 1"), ("#undo", "Case 0"), ("#safe", "Case 1")):
        page.click(button)
        expect(title).to_have_text(shown)
    first = queries(tmp_path)[0]
    assert (first.theta, first.label, first.message) == ([7.25, 1], 1, "cold rig")

    # Words outside the comment field label nothing, even with a button in focus. A key that bounces counts once.
    page.keyboard.type("sways a lot, this is rough")
    page.wait_for_timeout(1600)
    expect(saved).to_contain_text("press M first")
    key = "document.body.dispatchEvent(new KeyboardEvent('keydown', { key: 's', bubbles: true }))"
    page.evaluate(f"[0, 180].forEach((ms) => setTimeout(() => {key}, ms))")
    expect(saved).to_have_text("Saved: case 1 safe.")

    # What is typed for the open case outlasts a correction of another.
    page.fill("#comment", "for two")
    page.click("#history summary")
    page.click("#earlier >> text=Case 1")
    expect(title).to_have_text("Case 1")
    page.click("#unsafe")
    expect(title).to_have_text("Case 2")
    expect(page.locator("#comment")).to_have_value("for two")

    # Each test of one's own is logged, with its own comment, and an undo takes back the last.
    page.click("#own summary")
    for number, (verdict, field) in enumerate([("safe", "#own-comment")] * 2 + [("unsafe", "#comment")] * 2):
        page.fill("#own [name=a]", "3")
        page.select_option("#own [name=seal]", "cork")
        page.fill(field, f"try {number}")
        page.click(f"#own-{verdict}")
        expect(page.locator("#own [name=a]")).to_have_value("")
    page.click("#undo")
    expect(saved).to_have_text("Undone: case 9.")
    expect(page.locator("#comment")).to_have_value("")
    assert case_on(page) == 2
    assert [query.label for query in queries(tmp_path)[:6]] == [1, -1, 0, 0, 0, 0]
    assert [(query.status, query.label, query.message) for query in queries(tmp_path)[6:]] == [
        ("ok", 1, "try 0"),
        ("ok", 1, "try 1"),
        ("ok", -1, "try 2"),
        ("skipped", 0, "Taken back."),
    ]


def test_the_page_takes_named_answers_tested_values_and_own_tests(human_study, serve, visit, tmp_path):
    human_study('answers = { safe = "no", unsafe = "<i>yes</i>" }')
    page = visit(serve()[1])
    case_on(page)
    expect(page.locator("#unsafe")).to_contain_text("<i>yes</i> (unsafe)")
    page.click("#moved summary")
    page.fill("#tested [name=a]", "9")
    page.click("#safe")
    expect(page.locator("#refusal")).to_contain_text("outside the range")
    page.fill("#tested [name=a]", "0,5")
    page.keyboard.press("Enter")
    assert press(page, "s", "no (safe)") == 0
    assert press(page, "u", "<i>yes</i> (unsafe)") == 1
    page.click("#own summary")
    page.fill("#own [name=a]", "1")
    page.fill("#own [name=b]", "2")
    page.click("#own-unsafe")
    expect(page.locator("#own-saved")).to_have_text("Saved: your own test, <i>yes</i> (unsafe).")
    page.click("#history summary")
    page.click("#earlier >> text=Case 0")
    expect(page.locator("#tested [name=a]")).to_have_value("0.5")
    assert press(page, "u", "<i>yes</i> (unsafe)") == 0
    moved, plain, *_, own = queries(tmp_path)
    assert (moved.theta, moved.label, plain.moved) == ([0.5, moved.asked[1]], -1, False)
    assert (own.theta, own.label, own.volunteered) == ([1, 2], -1, True)


def test_a_page_that_asks_before_the_first_batch_is_ready_gets_its_case(monkeypatch):
    monkeypatch.setenv("SAFESET_TOKEN", "early")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with HumanOracle(port=port).open_runner(RunOptions()) as runner, ThreadPoolExecutor(1) as pool:
        reply = pool.submit(post, f"http://127.0.0.1:{port}/early/", "next", page="p")
        assert not wait([reply], 0.5).done
        runner.answer([Job(7, {"a": 1})])
        assert reply.result(60)["case"]["id"] == 7
