// The labelling page. All that it knows is in `state`, which outlasts a reload, and `render` makes the screen agree.
//
// Each asked case, correction and test of one's own is a form with its own values and comment. A form leaves only when
// it is saved or closed. Users' text goes in through textContent only.
"use strict";

const state = JSON.parse(sessionStorage.getItem("state")) ?? {
  // Each is { id, case, was, comment, tested, refusal }. A new test of one's own has no case. `was` is the statement
  // that a correction replaces; a statement is { verdict, by, comment, tested }.
  forms: [],
  active: null, // the id of the form on which the keys act
  saves: [], // what this tab has saved, the latest last, each { case, before }. Undo takes back the last
  unsent: null, // { form, change } until the run has replied; an undo has no form
  choice: null, // { form, change, text } while the person decides whether to go on
  message: "",
  name: decodeURIComponent(document.cookie.match(/(?:^|; )safeset-name=([^;]*)/)?.[1] ?? ""),
  run: null, // the run's last news
};
let offline = false;
let worked = true; // somebody has touched the page since the run last heard from it

const $ = (id) => document.getElementById(id);
const randomId = () => crypto.getRandomValues(new Uint32Array(3)).join("-");
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const myName = () => state.name.trim() || state.run.labeller;
const formWith = (id) => state.forms.find((form) => form.id === id);
const formOf = (key) => state.forms.find((form) => form.case?.key === key);
const isAsked = (form) => Boolean(form.case && !form.case.own && !form.was);
const isBusy = () => Boolean(state.unsent || state.choice);

// The page's id is stored only while it unloads, so a reload keeps its cases and a duplicated tab gets others.
const page = sessionStorage.getItem("page") ?? randomId();
sessionStorage.removeItem("page");

// Words

const titleOf = (target) => (target.own ? `own test ${target.id}` : `case ${target.id}`);
const valuesIn = (tested) => Object.entries(tested).map(([name, value]) => `${name} = ${value}`).join(", ");

function quote({ by, verdict, tested, comment }) {
  return `${by} said ${state.run.words[verdict]}${valuesIn(tested) && ` at ${valuesIn(tested)}`}${comment && ` (“${comment}”)`}.`;
}

const meanwhile = (said) => (said ? `Meanwhile, ${quote(said)}` : "Meanwhile, the answer was taken back.");

function saveInWords({ case: target, before }) {
  if (!target.said) return `the removal of ${titleOf(target)}`;
  return `${before ? "the correction of " : ""}${titleOf(target)}: ${state.run.words[target.said.verdict]}`;
}

// Why a form is no longer what it was when it was opened.
function noticeOf(form) {
  if (state.run.closed) return "The run has ended, so this form is NOT saved. Note it down, and enter it once the run is resumed.";
  const standing = form.case && form.standing;
  if (standing === false) return "This case is not one of the run that is now at this address.";
  if (standing && !same(standing.said, form.was)) return meanwhile(standing.said);
  return standing && isAsked(form) && !standing.held ? "This case was left open, and has gone to someone else." : "";
}

function idleText() {
  const { closed, outlook } = state.run;
  if (closed && state.forms.length) return "";
  if (closed) return outlook.most ? "The run was stopped. Every answer is saved." : "All done. Thank you! You can close this page.";
  if (state.forms.some(isAsked)) return "";
  if (outlook.least) return "Waiting for the next cases. They come as soon as the open ones are answered.";
  if (state.forms.length) return "The run goes on, or ends, once you have saved or closed your forms.";
  return outlook.most ? "Waiting for the next cases, if the run needs more." : "That was the last case. You have a few seconds to undo it.";
}

// What the person can do

function openForm(target, was, typed = {}) {
  const form = { id: randomId(), case: target, was, comment: typed.comment ?? "", tested: { ...typed.tested }, refusal: "" };
  state.forms.unshift(form);
  return form;
}

function bringUp(form) {
  state.active = form.id;
  document.activeElement.blur();
  render();
  views.get(form.id).root.scrollIntoView({ block: "nearest" });
}

function closeForm(form) {
  state.forms = state.forms.filter((other) => other !== form);
  render();
  visit();
}

async function correct(number) {
  const target = await fetch(`case/${number}`).then((response) => response.json()).catch(() => null);
  const said = target?.said;
  if (target && formOf(target.key)) return bringUp(formOf(target.key));
  if (!said) return tell(`Case ${number} has no answer that can be changed now.`);
  // A comment is its author's. People who give no name can be told apart only by their tabs.
  const mine = said.by === myName() && (state.name.trim() || state.saves.some((save) => same(save.case, target)));
  bringUp(openForm(target, said, { tested: said.tested, comment: mine ? said.comment : "" }));
}

// A verdict of null removes a test of one's own.
function save(form, verdict) {
  if (isBusy() || !views.get(form.id)?.ready || (verdict === 0 && (!form.case || form.case.own))) return;
  const tested = Object.fromEntries(Object.entries(form.tested).filter(([, value]) => value.trim()));
  const now = verdict === null ? null : { verdict, by: myName(), comment: form.comment, tested };
  send(form.id, { key: form.case?.key ?? "", was: form.was, now });
}

function undo(last) {
  if (last && last === state.saves.at(-1) && !isBusy()) send(null, { key: last.case.key, was: last.case.said, now: last.before });
}

function choose(goOn) {
  const { choice } = state;
  state.choice = null;
  if (choice && goOn) send(choice.form, choice.change);
  else if (choice) tell("Nothing was saved.");
}

function tell(message) {
  state.message = message;
  render();
}

// Talking to the run

const post = (route, fields) =>
  fetch(route, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ page, ...fields }),
    keepalive: route === "leave",
  }).catch(() => null);

function send(form, change) {
  state.unsent = { form, change: { ...change, name: state.name, ticket: randomId(), seen: state.run.latest } };
  tell("Not saved yet…");
  deliver();
}

// Tries until the run replies, also after a reload. The run knows a repeated change for what it is.
async function deliver() {
  visits++;
  let receipt;
  while (!receipt) {
    const response = await post("change", state.unsent.change);
    if ([400, 413].includes(response?.status)) receipt = { refusal: "The run could not read that." };
    else if (response?.ok) receipt = await response.json().catch(() => null);
    offline = !receipt;
    if (offline) {
      render();
      await pause(1);
    }
  }
  const { form, change } = state.unsent;
  state.unsent = null;
  state.run.latest = receipt.latest ?? state.run.latest;
  if (receipt.saved || receipt.refusal || (!form && !same(receipt.before, change.was))) {
    if (form) saved(formWith(form), receipt);
    else undone(state.saves.pop(), receipt);
  } else {
    const text = `${same(receipt.before, change.was) ? "" : `${meanwhile(receipt.before)} Yours would take its place.`} ${receipt.caution}`;
    state.choice = { form, change: { ...change, was: receipt.before, accepted: receipt.caution }, text: text.trim() };
  }
  render();
  visit();
}

function saved(form, { refusal, case: target, before }) {
  form.refusal = refusal;
  state.message = refusal ? "Nothing was saved." : "Saved.";
  if (refusal) return;
  state.forms = state.forms.filter((other) => other !== form);
  if (same(before, target.said)) return;
  state.saves = [...state.saves.slice(-99), { case: target, before }];
  state.message = `Saved ${saveInWords(state.saves.at(-1))}${target.said ? `, by ${target.said.by}` : ""}.`;
}

function undone(last, { saved, refusal, case: target, before }) {
  state.message = saved ? `Took back ${saveInWords(last)}.` : `Nothing was taken back. ${refusal || meanwhile(before)}`;
  if (!saved || target.said || target.own) return;
  // The case is asked again, with what was typed for it.
  const form = formOf(target.key) ?? openForm(target, null, last.case.said);
  bringUp(Object.assign(form, { was: null, standing: undefined }));
}

let visits = 0; // counts requests, so that news is dropped if something later is under way

async function visit() {
  if (state.unsent) return;
  const [mine, forms, active] = [++visits, [...state.forms], worked];
  const shown = [...forms.map((form) => form.case?.key ?? ""), ...(state.choice ? [""] : [])];
  worked = false;
  const response = await post("visit", { name: state.name, shown, active, wants_case: !forms.some(isAsked) });
  const news = response?.ok ? await response.json().catch(() => null) : null;
  if (mine !== visits) return;
  offline = !news;
  if (news) {
    const { standing, case: asked, ...run } = news;
    state.run = run;
    for (const form of forms) form.standing = standing[form.case?.key] ?? false;
    // It comes last, so that nothing moves under the hands of somebody who is filling in another form.
    if (asked && !formOf(asked.key)) {
      openForm(asked, null);
      state.forms.push(state.forms.shift());
    }
  }
  render();
}

// The screen

const views = new Map(); // for each form's id: { root, ready }, where ready says that its preview can be judged
let previewHeight = 0;

function element(tag, textContent = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent }, properties);
}

function say(target, text) {
  if (target.textContent !== text) target.textContent = text;
  target.hidden = !text;
}

function readingRow({ name, value, unit, low, high, position }) {
  const row = element("tr");
  row.append(element("th", name), element("td", `${value} ${unit}`, { className: "value", colSpan: position === null ? 2 : 1 }));
  if (position !== null) {
    const [range, track, mark] = ["range", "track", "mark"].map((className) => element("div", "", { className }));
    mark.style.left = `${100 * position}%`;
    track.append(mark);
    range.append(element("span", low), track, element("span", high));
    row.appendChild(element("td", "", { className: "place" })).append(range);
  }
  return row;
}

// Choices are radio buttons: a list would jump to "steel" at the key S, and would not wrap on a phone.
function valueField(form, { name, unit, choices }) {
  const typed = Object.hasOwn(form.tested, name) ? form.tested[name] : "";
  const oninput = ({ target }) => (form.tested = { ...form.tested, [name]: target.value });
  const labelled = (properties, before, after) => {
    const label = element("label", before);
    label.append(element("input", "", { name: `${form.id} ${name}`, oninput, ...properties }), ` ${after}`);
    return label;
  };
  if (!choices.length) return labelled({ type: "text", value: typed, maxLength: 100, autocomplete: "off" }, `${name} `, unit);
  const group = element("div", "", { className: "choices", role: "radiogroup", ariaLabel: name });
  const option = (value) => labelled({ type: "radio", value, checked: value === typed }, "", value || "as shown");
  group.append(element("span", name), ...(form.case ? ["", ...choices] : choices).map(option));
  // After a click, an arrow key is meant to scroll, and not to pick the next choice.
  let clicked = false;
  group.onpointerup = () => (clicked = true);
  group.onkeyup = ({ key }) => key === "Tab" && (clicked = false);
  group.onkeydown = (event) => {
    if (!clicked || !event.key.startsWith("Arrow")) return;
    event.preventDefault();
    event.target.blur();
  };
  return group;
}

function newView(form) {
  const root = $("form").content.firstElementChild.cloneNode(true);
  const part = (selector) => root.querySelector(selector);
  const own = !form.case || form.case.own;
  part("tbody").append(...(form.case?.readings ?? []).map(readingRow));
  part(".values").append(...state.run.parameters.map((parameter) => valueField(form, parameter)));
  Object.assign(part("details"), { hidden: !state.run.parameters.length, open: !form.case || Boolean(valuesIn(form.tested)) });
  part("summary").hidden = !form.case;
  Object.assign(part(".comment"), { value: form.comment, oninput: ({ target }) => (form.comment = target.value) });
  for (const button of root.querySelectorAll(".verdicts [value]")) {
    button.querySelector("span").textContent = capital(state.run.words[button.value]);
    onClick(button, () => save(form, Number(button.value)));
  }
  part(".skip").hidden = own;
  part(".remove").hidden = !form.case?.own;
  onClick(part(".remove"), () => save(form, null));
  onClick(part(".close"), () => closeForm(form));
  for (const kind of ["focusin", "pointerdown", "input"]) {
    root.addEventListener(kind, () => {
      state.active = form.id;
      queueMicrotask(render);
    });
  }
  const view = { root, ready: !(form.case && state.run.previews) };
  if (!view.ready) showPreview(form, view, part(".preview"));
  return view;
}

async function showPreview(form, view, place) {
  place.style.minHeight = `${previewHeight}px`; // so that the buttons do not jump from one case to the next
  place.append(element("p", "Simulating…"));
  const preview = await fetch(`preview/${form.case.key}`)
    .then((response) => response.json())
    .catch(() => ({ charts: [], problem: "it could not be fetched. Reload the page." }));
  place.replaceChildren(...preview.charts.map((svg) => new DOMParser().parseFromString(svg, "text/html").querySelector("svg")));
  if (preview.image) place.append(element("img", "", { src: preview.image, alt: "The preview of this case" }));
  if (preview.problem) place.append(element("p", `The preview failed: ${preview.problem}`, { className: "warning" }));
  await place.querySelector("img")?.decode().catch(() => null);
  place.style.minHeight = "";
  previewHeight = place.offsetHeight;
  view.ready = true;
  render();
}

function renderForm(form, at) {
  if (!views.has(form.id)) {
    views.set(form.id, newView(form));
    $("forms").insertBefore(views.get(form.id).root, $("forms").children[at] ?? null);
  }
  const { root, ready } = views.get(form.id);
  const [notice, sending] = [noticeOf(form), state.unsent?.form === form.id];
  const part = (selector) => root.querySelector(selector);
  root.classList.toggle("active", form.id === state.active);
  say(part("h2"), form.case ? capital(`${form.was ? "correct " : ""}${titleOf(form.case)}`) : "A test of your own");
  say(part(".was"), form.was ? quote(form.was) : "");
  say(part(".notice"), notice);
  say(part(".refusal"), form.refusal);
  Object.assign(part(".close"), { hidden: isAsked(form) && !notice, disabled: sending });
  for (const fields of root.querySelectorAll("fieldset")) fields.disabled = sending;
  for (const button of part(".verdicts").children) button.disabled = !ready || isBusy();
}

function earlierItem({ id, own, readings, said }) {
  const tested = new Map(Object.entries(said.tested));
  const values = readings.map(({ name, value, unit }) => `${name} = ${tested.get(name) ?? value} ${unit}`.trim()).join(", ");
  const item = element("li", ` ${state.run.words[said.verdict]}: ${values}${said.comment && ` (${said.comment})`}`);
  item.prepend(element("button", capital(titleOf({ id, own })), { onclick: () => correct(id) }));
  return item;
}

let listed = null;

function render() {
  // Only an asked case gets the keys by itself. A key that was meant for it must never save a half-typed test.
  if (!formWith(state.active)) state.active = state.forms.find(isAsked)?.id ?? null;
  sessionStorage.setItem("state", JSON.stringify(state));
  const unsaved = state.unsent || state.forms.length ? "What is on this page is NOT saved yet; every earlier answer is." : "Every answer is saved.";
  const lost = `The run cannot be reached: it has ended or was stopped. ${unsaved} If it resumes at another address, open that.`;
  say($("offline"), offline && !state.run?.closed ? lost : "");
  if (!state.run) return;
  const { question, labeller, outlook, closed, earlier, parameters } = state.run;
  say($("question"), question);
  say($("progress"), outlook.text && !closed ? `${outlook.done} done. ${outlook.text}.` : "");
  say($("saved"), state.message);
  say($("idle"), idleText());
  $("name").placeholder = labeller;
  say($("undo-text"), state.saves.length ? `Undo ${saveInWords(state.saves.at(-1))}` : "Undo");
  $("undo").disabled = !state.saves.length || isBusy() || closed;
  $("tools").hidden = closed || !parameters.length;
  for (const [id, { root }] of views) {
    if (formWith(id)) continue;
    views.delete(id);
    root.remove();
  }
  state.forms.forEach(renderForm);
  if (!same(listed, earlier)) $("earlier").replaceChildren(...(listed = earlier).map(earlierItem));
  say($("choice-text"), state.choice?.text ?? "");
  if (state.choice && !$("choice").open) $("choice").showModal();
  if (!state.choice) $("choice").close();
}

// Pointer and keys

// The second click of a double click would land on the next case.
function onClick(button, action) {
  button.onclick = (event) => event.detail < 2 && action();
}

onClick($("undo"), () => undo(state.saves.at(-1)));
onClick($("add"), () => bringUp(openForm(null, null)));
onClick($("back"), () => choose(false));
onClick($("anyway"), () => choose(true));
$("choice").oncancel = () => choose(false);
$("lookup").onsubmit = (event) => {
  event.preventDefault();
  correct($("number").valueAsNumber);
};
$("name").value = state.name;
$("name").oninput = () => {
  state.name = $("name").value;
  // Unlike other storage, a cookie holds for every port, and a resumed run has a new one.
  document.cookie = `safeset-name=${encodeURIComponent(state.name)}; path=/; max-age=31536000; samesite=strict`;
  render();
};

// A key acts only once no other has followed it. So a comment that is typed outside its field labels nothing, and a
// key that bounces counts once. It acts on what was on the screen when it was pressed.
const KEY_DELAY = 400;
const TYPING_PAUSE = 1500;
const VERDICT_KEYS = { s: 1, u: -1, c: 0 };
let pressed = null;
let typingUntil = 0;

function actionOf(key) {
  const [form, last] = [formWith(state.active), state.saves.at(-1)];
  if (key === "z") return () => undo(last);
  return form && Object.hasOwn(VERDICT_KEYS, key) && views.get(form.id).ready ? () => save(form, VERDICT_KEYS[key]) : null;
}

addEventListener("keydown", (event) => {
  const key = event.key?.toLowerCase() ?? "";
  if (event.target.matches("input:not([type=radio])")) {
    if (key === "escape" || (key === "enter" && !event.target.form)) event.target.blur();
  } else if (["enter", " "].includes(key) && event.repeat && event.target.matches("button")) {
    event.preventDefault();
  } else if (key.length === 1 && !(event.repeat || event.ctrlKey || event.metaKey || event.altKey)) {
    const typing = event.timeStamp < typingUntil || (pressed && pressed.key !== key);
    if (!typing && !/\p{L}/u.test(key)) return;
    event.preventDefault();
    clearTimeout(pressed?.timer);
    pressed = null;
    const free = !typing && !isBusy();
    const [action, view] = [free && actionOf(key), free && views.get(state.active)];
    if (view && key === "m") return view.root.querySelector(".comment").focus();
    if (action) {
      pressed = { key, timer: setTimeout(() => ((pressed = null), action()), KEY_DELAY) };
    } else if (typing || !(Object.hasOwn(VERDICT_KEYS, key) || key === "z")) {
      typingUntil = event.timeStamp + TYPING_PAUSE;
      event.target.blur(); // or a space would press the button that was clicked last
      tell(`What you typed was not saved. ${state.active ? "For a comment, press M first." : "A comment needs an open case."}`);
    }
  }
});
for (const kind of ["keydown", "pointerdown", "pointermove"]) addEventListener(kind, () => (worked = true));
addEventListener("pagehide", () => {
  sessionStorage.setItem("page", page);
  post("leave", {});
});

async function start() {
  render();
  if (state.unsent) deliver();
  do {
    await visit();
    await pause(offline || state.forms.some(isAsked) ? 1 : 0.25);
  } while (!state.run?.closed || state.run.outlook.most || state.forms.length);
}

start();
