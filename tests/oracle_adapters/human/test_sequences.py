"""Seeded random sequences of what people do, in two tabs of a real browser. The log must be the list of what they said.

The suite runs one short sequence in Chromium. For a long run, set SAFESET_SEQUENCES and SAFESET_STEPS. With
SAFESET_BROWSER=firefox, it needs the package selenium, and Firefox and geckodriver on the PATH.
"""

import json
import os
import random
import socket
import time
from collections import Counter
from dataclasses import dataclass, field, replace

import pytest

from verifier.log.reader import Log

STUDY = """
[parameters]
a = {{ min = 0, max = 10, step = 0.125 }}
turns = {{ min = 1, max = 40, type = "int" }}
seal = {{ choices = ["copper", "steel", "urethane", "cork"] }}
[oracle]
kind = "human"
port = {port}
[sampling]
budget = 10
initial = 6
batch = 4
seed = {seed}
[validation]
samples = 300
"""
WORDS = {1: "safe", -1: "unsafe", 0: "can't tell"}
BUTTONS = {1: ".safe", -1: ".unsafe", 0: ".skip", None: ".remove"}
NEW_TEST = "A test of your own"
SCREEN = """(() => {
  const text = (selector, root = document) => root.querySelector(selector)?.textContent ?? "";
  const forms = [...document.querySelectorAll(".form")].map((form) => ({
    title: text("h2", form),
    active: form.classList.contains("active"),
    closable: !form.querySelector(".close").hidden,
    unfolded: form.querySelector("details").open,
    refusal: text(".refusal", form),
    comment: form.querySelector(".comment").value,
    asked: Object.fromEntries([...form.querySelectorAll("tr")]
      .map((row) => [text("th", row), text(".value", row).trim()])),
    typed: Object.fromEntries([...form.querySelectorAll(".values :is([type=text], :checked)")]
      .filter(({ value }) => value).map(({ name, value }) => [name.split(" ")[1], value])),
  }));
  return {
    forms, ready: Boolean(text("#question")), saved: text("#saved"), undo: text("#undo-text"),
    choice: document.querySelector("#choice")?.open ? text("#choice-text") : "",
    name: document.querySelector("#name")?.value,
  };
})()"""


class ChromiumTab:
    def __init__(self, context):
        self._page, self.errors = context.new_page(), []
        self._page.on("pageerror", self.errors.append)
        self.open, self.reload, self.click = self._page.goto, self._page.reload, self._page.click
        self.evaluate, self.press = self._page.evaluate, self._page.keyboard.type
        self.front = self._page.bring_to_front

    def write(self, selector, text):
        self._page.fill(selector, "")
        self._page.keyboard.type(text)
        self._page.keyboard.press("Escape")


class FirefoxTab:
    errors = ()

    def __init__(self, driver):
        driver.switch_to.new_window("tab")
        self._driver, self._handle = driver, driver.current_window_handle
        self.open, self.reload = driver.get, driver.refresh

    def front(self):
        self._driver.switch_to.window(self._handle)

    def evaluate(self, script):
        return self._driver.execute_script(f"return {script}")

    def click(self, selector):
        target = self._driver.find_element("css selector", selector)
        self._driver.execute_script("arguments[0].scrollIntoView({ block: 'center' })", target)
        target.click()

    def press(self, keys):
        from selenium.webdriver import ActionChains

        ActionChains(self._driver).send_keys(keys).perform()

    def write(self, selector, text):
        from selenium.webdriver import Keys

        for keys in (f"{Keys.CONTROL}a", f"{Keys.BACKSPACE}{text}{Keys.ESCAPE}"):
            self._driver.find_element("css selector", selector).send_keys(keys)


@pytest.fixture
def new_tab(request, tool):
    if os.environ.get("SAFESET_BROWSER") != "firefox":
        with request.getfixturevalue("chromium").new_context() as context:
            yield lambda: ChromiumTab(context)
        return
    from selenium import webdriver

    options = webdriver.FirefoxOptions()
    options.binary_location = tool("firefox-esr", "firefox")
    options.add_argument("-headless")
    options.set_preference("network.dns.disabled", True)  # so nothing but loopback can be reached
    with webdriver.Firefox(options, webdriver.FirefoxService(tool("geckodriver"))) as driver:
        yield lambda: FirefoxTab(driver)


@dataclass(frozen=True)
class Said:
    verdict: int
    by: str
    comment: str
    point: dict


@dataclass
class Form:
    number: int | None
    was: Said | None = None
    comment: str = ""
    typed: dict = field(default_factory=dict)


@dataclass
class Person:
    tab: object
    name: str = ""
    forms: dict = field(default_factory=dict)
    """By the case's id; None for a new test."""
    saves: list = field(default_factory=list)
    """(id, before, after)"""


class Sequence:
    """What people believe, in plain lists. It looks at nothing but the screen."""

    def __init__(self, seed, tabs, serve, write_study):
        self.rng, self.serve, self.write_study = random.Random(seed), serve, write_study
        self.people = [Person(tab) for tab in tabs]
        self.said, self.standing, self.asked, self.own = [], {}, {}, set()
        self.last_name, self.trouble, self.counts = "", "", Counter()
        self.start(new_address=True)

    def start(self, *flags, new_address):
        if new_address:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                self.write_study(probe.getsockname()[1])
        self.run, address = self.serve(*flags, env={"SAFESET_TOKEN": "scripted"})
        for person in self.people if new_address else ():
            person.tab.front()
            person.tab.open(address)
            person.name, person.forms, person.saves = self.last_name, {}, []

    def kill(self):
        self.run.kill()
        self.run.wait()

    def look(self, person, until=lambda screen: True):
        """Wait for the screen. Its forms go by the id of their case."""
        deadline = time.monotonic() + 60
        while not ((screen := person.tab.evaluate(SCREEN))["ready"] and until(screen)):
            assert time.monotonic() < deadline, screen
            time.sleep(0.02)
        forms = screen["forms"]
        screen["by_id"] = {
            None if each["title"] == NEW_TEST else int(each["title"].split()[-1]): each for each in forms
        }
        assert len(screen["by_id"]) == len(forms)
        return screen

    def check(self, person):
        """No form has left or changed by itself, new ones are empty, and Undo names the last thing that was saved."""
        screen = self.look(person)
        for number, shown in screen["by_id"].items():
            form = person.forms.setdefault(number, Form(number))
            assert (shown["comment"], shown["typed"]) == (form.comment, form.typed), shown
            if number is not None:
                assert self.asked.setdefault(number, shown["asked"]) == shown["asked"]
        assert person.forms.keys() == screen["by_id"].keys()
        assert screen["name"] == person.name and not person.tab.errors
        if person.saves:
            number, _, after = person.saves[-1]
            assert screen["undo"].endswith(f" {number}: {WORDS[after.verdict]}" if after else f" {number}")
        else:
            assert screen["undo"] == "Undo"
        return screen

    def step(self, action=None):
        person = self.rng.choice(self.people)
        person.tab.front()
        weights = {"answer": 9, "fill": 7, "undo": 4, "correct": 3, "add": 2, "close": 1, "rename": 1, "reload": 1}
        action = action or self.rng.choices([*weights, "babble"], [*weights.values(), 0.2])[0]
        self.check(person)
        self.counts[action] += 1
        getattr(self, action)(person)
        self.check(person)

    def some_form(self, person):
        """A form, and its selector. Further forms come after it, so the selector stays right."""
        if not person.forms:
            self.add(person)
        shown = list(self.check(person)["by_id"].items())
        at = self.rng.randrange(len(shown))
        return person.forms[shown[at][0]], f".form:nth-child({at + 1})", shown[at][1]

    def fill(self, person, chosen=None, what=None):
        form, place, shown = chosen or self.some_form(person)
        what = what or self.rng.choice(["comment", "comment", "a", "turns", "seal"])
        if what == "comment":
            form.comment = self.rng.choice(["", "suc z", "<b>é</b>", "=1+1", "cold rig"]) + str(self.rng.randrange(99))
            person.tab.write(f"{place} .comment", form.comment)
            return
        if not shown["unfolded"]:
            person.tab.click(f"{place} summary")
        if what == "seal":
            text = self.rng.choice(["copper", "steel", "urethane", "cork"])
            person.tab.click(f"{place} [type=radio][value={text}]")
        else:
            text = str(self.rng.randrange(1, 10)) + (self.rng.choice(["", ".5", ".3"]) if what == "a" else "")
            text = self.rng.choice(["99", "x", ""]) if self.rng.random() < 0.2 else text
            person.tab.write(f'{place} [name$=" {what}"]', text)
        form.typed = {name: each for name, each in (form.typed | {what: text}).items() if each}

    def add(self, person):
        if None not in person.forms:
            person.tab.click("#add")
            person.forms[None] = Form(None)
            for what in self.rng.sample(["a", "turns", "seal"], self.rng.choice([2, 3, 3, 3])):
                self.fill(person, (person.forms[None], ".form:first-child", {"unfolded": True}), what)

    def correct(self, person):
        if not (numbers := [each for each, said in self.standing.items() if said and each not in person.forms]):
            return
        said = self.standing[number := self.rng.choice(numbers)]
        if not person.tab.evaluate("document.querySelector('#history').open"):
            person.tab.click("#history summary")
        person.tab.write("#number", str(number))
        person.tab.click("#lookup button")
        self.look(person, lambda screen: any(each["title"].endswith(f" {number}") for each in screen["forms"]))
        in_this_tab = any((number, said) == (each, after) for each, _, after in person.saves)
        mine = said.by == (person.name or "anonymous") and (person.name or in_this_tab)
        person.forms[number] = Form(number, said, said.comment if mine else "", self.differences(number, said))

    def differences(self, number, said):
        asked = _point(self.asked[number])
        return {
            name: str(int(each) if name == "turns" else each)
            for name, each in said.point.items()
            if each != asked[name]
        }

    def answer(self, person):
        form, place, shown = self.some_form(person)
        verdicts = [1, -1] if form.number is None else [1, -1, None] if form.number in self.own else [1, -1, 1, -1, 0]
        verdict = self.rng.choice(verdicts)
        texts = shown["asked"] | form.typed
        valid = verdict is None or (len(texts) == 3 and not {"99", "x"} & set(texts.values()))
        if verdict is not None and self.rng.random() < 0.3:
            if not shown["active"]:
                person.tab.click(f"{place} h2")
            screen = self.send(person, key="uCs"[verdict + 1])
        else:
            screen = self.send(person, f"{place} {BUTTONS[verdict]}")
        if not valid:
            self.counts["refused"] += 1
            assert [number for number, each in screen["by_id"].items() if each["refusal"] and number == form.number]
            return
        now = None if verdict is None else Said(verdict, person.name or "anonymous", form.comment, _point(texts))
        before = self.standing.get(form.number)
        if is_new := form.number is None or before != now:
            assert ("Meanwhile" in screen["choice"]) == (before != form.was), screen
            self.counts["overruled"] += before != form.was
        if not self.go_on(person, screen):
            return
        number = form.number
        if number is None:
            number = int(self.look(person)["undo"].split(":")[0].split()[-1])
            assert number not in self.asked
            self.own.add(number)
        if is_new:
            self.say(number, now)
        del person.forms[form.number]
        self.asked.setdefault(number, texts)
        if (before := before if is_new else form.was) != now:
            person.saves.append((number, before, now))

    def undo(self, person):
        if not person.saves:
            return
        screen = self.send(person, key="z") if self.rng.random() < 0.3 else self.send(person, "#undo")
        if not self.go_on(person, screen):
            return
        number, before, after = person.saves.pop()
        if self.standing[number] == after:
            self.say(number, before)
        elif self.standing[number] != before:
            self.counts["undo refused"] += 1
            assert "Nothing was taken back" in screen["saved"]
            return
        if before is None and number not in self.own:
            reopened = Form(number, None, after.comment, self.differences(number, after))
            person.forms[number] = replace(person.forms.get(number, reopened), was=None)

    def send(self, person, button=None, key=None):
        """Save, while the run or the page may be taken away, and wait for the reply."""
        trouble, self.trouble = self.trouble or self.rng.choices(["", "reload", "killed", "dead"], [90, 7, 1, 1])[0], ""
        self.counts[f"save, {trouble or 'plain'}"] += 1
        if trouble == "dead":
            self.kill()
        if key:
            person.tab.press(key)
            person.tab.evaluate("new Promise((resolve) => setTimeout(resolve, 420))")  # after the key's own timer
        else:
            person.tab.click(button)
        if trouble == "reload":
            person.tab.reload()
        elif trouble:
            self.kill()
            self.start("--resume", new_address=False)
        return self.look(person, lambda screen: screen["choice"] or "Not saved yet" not in screen["saved"])

    def go_on(self, person, screen):
        if not screen["choice"]:
            return True
        self.counts["asked to choose"] += 1
        going_on = self.rng.random() < 0.6
        person.tab.click("#anyway" if going_on else "#back")
        self.look(person, lambda screen: not screen["choice"] and "Not saved yet" not in screen["saved"])
        return going_on

    def say(self, number, said):
        self.standing[number] = said
        self.said.append((number, said))

    def close(self, person):
        form, place, shown = self.some_form(person)
        if shown["closable"] and (form.was or form.number is None or self.standing.get(form.number)):
            person.tab.click(f"{place} .close")
            del person.forms[form.number]

    def rename(self, person):
        name = self.rng.choice(["", "one", "one", "two"])
        person.tab.write("#name", f"x{name}")
        person.tab.write("#name", name)
        person.name = self.last_name = name

    def reload(self, person):
        person.tab.reload()

    def babble(self, person):
        person.tab.press("such a rough ride")
        time.sleep(1.6)

    def move(self, person):
        self.kill()
        self.start("--resume", new_address=True)
        person.tab.front()


def _point(texts):
    return {name: text if name == "seal" else float(text) for name, text in texts.items()}


def logged(path):
    """Every answer that the log holds, in order."""
    log, found, points = Log.read(path), [], {}
    for record in log.records:
        if record.type == "ask":
            points |= dict(enumerate(record.theta, record.first))
        for answer in [record] if record.type == "answer" else getattr(record, "answers", ()):
            if answer.status == "pending":
                points[answer.id] = log.history.queries[answer.id].asked
            points[answer.id] = answer.tested or points[answer.id]
            said = Said(answer.label, answer.by, answer.message, log.history.space.named(points[answer.id]))
            found.append((answer.id, None if answer.status in ("pending", "dropped") else said))
    return found


@pytest.mark.parametrize("seed", range(int(os.environ.get("SAFESET_SEQUENCES", "1"))))
def test_the_log_is_the_list_of_what_was_said(seed, new_tab, serve, safeset, tmp_path):
    def write_study(port):
        (tmp_path / "study.toml").write_text(STUDY.format(port=port, seed=seed))

    steps = int(os.environ.get("SAFESET_STEPS", "50"))
    sequence = Sequence(seed, [new_tab(), new_tab()], serve, write_study)
    for step in range(steps):
        if step == steps // 2:
            sequence.trouble = ["killed", "dead"][seed % 2]
        sequence.step("move" if step % 100 == 70 else None)
    sequence.kill()
    assert sequence.said and logged(tmp_path / "study.h5") == sequence.said
    safeset("replay", "study.h5")
    print(json.dumps(sequence.counts | Counter(logged=len(sequence.said))))  # pytest -rP shows it
