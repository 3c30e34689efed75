// The labelling page. Users' text goes in through textContent only.
"use strict";
const $ = (id) => document.getElementById(id);
const WORDS = { 1: "safe", "-1": "unsafe", 0: "can't tell" };
const wordFor = (verdict) => state.answers?.[verdict] ?? WORDS[verdict];
const stored = (key, empty) => JSON.parse(sessionStorage.getItem(key)) ?? empty;
const store = (key, value) => sessionStorage.setItem(key, JSON.stringify(value));
const randomId = () => crypto.getRandomValues(new Uint32Array(3)).join("-");
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

// The page's id is stored only while it unloads, so a reload keeps its case and a duplicated tab gets another.
const page = sessionStorage.getItem("page") ?? randomId();
sessionStorage.removeItem("page");

let shown = null; // the case on the screen; it has a verdict if it is being corrected
let state = { earlier: [] };
let ready = false; // its preview is there to be judged
let sending = false;
let active = false;
let commentIsForOwn = false; // the case's comment field was last typed in while a test of one's own was being entered
let turn = 0; // moves on with every action, so that a slow response to an earlier one is dropped

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function say(id, text) {
  $(id).textContent = text;
  $(id).hidden = !text;
}

// Tries until the run answers. The run knows a repeated answer for what it is.
async function post(route, fields) {
  const body = JSON.stringify({ page, name: $("name").value, ...fields });
  for (;;) {
    try {
      const keepalive = route === "leave";
      const response = await fetch(route, { method: "POST", headers: { "Content-Type": "application/json" }, body, keepalive });
      if (response.status === 400) return { ...state, refusal: "The run could not read that, so it was not saved.", case: shown };
      if (response.ok) {
        say("offline", "");
        return await response.json();
      }
    } catch {
      // told below
    }
    const unsaved = sending ? " Your last answer is not saved yet; every earlier one is." : " Every answer is saved.";
    say("offline", `The run cannot be reached: it has ended or was stopped.${unsaved} If it resumes at another address, open that.`);
    await pause(1);
  }
}

function update(news) {
  const listChanged = JSON.stringify(news.earlier) !== JSON.stringify(state.earlier);
  state = news;
  const [done, total] = state.progress;
  $("question").textContent = state.question;
  $("name").placeholder = state.labeller;
  $("progress").textContent = total ? `${done} of ${total} done` : "";
  Object.assign($("bar"), { max: total || 1, value: done, hidden: !total });
  for (const word of document.querySelectorAll("[data-verdict]")) word.textContent = state.answers[word.dataset.verdict] ?? word.textContent;
  for (const id of ["tested", "own-values"]) if (!$(id).children.length) $(id).append(...state.parameters.map(valueField));
  $("moved").hidden = $("own").hidden = !state.parameters.length || state.closed;
  if (listChanged) $("earlier").replaceChildren(...state.earlier.map(earlierItem));
  enable();
}

function valueField({ name, unit, choices }) {
  const label = element("label", `${name} `);
  const field = choices.length ? element("select") : Object.assign(element("input"), { maxLength: 100, autocomplete: "off" });
  if (choices.length) field.append(...["", ...choices].map((choice) => new Option(choice, choice)));
  label.append(Object.assign(field, { name }), ` ${unit}`);
  return label;
}

const fieldsIn = (id) => [...$(id).querySelectorAll("input, select")];
const typedIn = (id) => Object.fromEntries(fieldsIn(id).filter(({ value }) => value.trim()).map(({ name, value }) => [name, value]));

function fillIn(id, values) {
  const known = new Map(Object.entries(values));
  for (const field of fieldsIn(id)) field.value = known.get(field.name) ?? "";
}

// What was typed for each case, until the run has saved it. An undo puts it back.
function keepDraft(key, draft) {
  if (key) store("drafts", { ...stored("drafts", {}), [key]: draft });
}

const keepTyped = () => keepDraft(shown?.key, { comment: $("comment").value, tested: typedIn("tested") });

function earlierItem(earlier) {
  const tested = new Map(Object.entries(earlier.tested));
  const values = earlier.readings.map(({ name, value, unit }) => `${name} = ${tested.get(name) ?? value} ${unit}`.trim()).join(", ");
  const item = element("li", ` ${wordFor(earlier.verdict)}: ${values}${earlier.comment && ` (${earlier.comment})`}`);
  item.prepend(Object.assign(element("button", `Case ${earlier.id}`), { onclick: () => reopen(earlier.id) }));
  return item;
}

function enable() {
  for (const id of ["safe", "unsafe", "skip"]) $(id).setAttribute("aria-disabled", !shown || !ready || sending);
  $("undo").setAttribute("aria-disabled", !undoable() || sending);
}

function readingRow({ name, value, unit, low, high, position }) {
  const row = element("tr");
  const place = element("td", "", "place");
  if (position !== null) {
    const [range, track, mark] = ["range", "track", "mark"].map((part) => element("div", "", part));
    mark.style.left = `${100 * position}%`;
    track.append(mark);
    range.append(element("span", low), track, element("span", high));
    place.append(range);
  }
  row.append(element("th", name), element("td", `${value} ${unit}`, "value"), place);
  return row;
}

async function showPreview(target) {
  // The old plot keeps its place, so that the buttons do not jump, but is hidden so that it cannot mislead.
  for (const old of $("preview").children) old.style.visibility = "hidden";
  const slow = setTimeout(() => shown === target && $("preview").replaceChildren(element("p", "Simulating…")), 300);
  const preview = await fetch(`preview/${target.id}`)
    .then((response) => response.json())
    .catch(() => ({ charts: [], problem: "it could not be fetched. Reload the page." }));
  clearTimeout(slow);
  if (shown !== target) return;
  const charts = preview.charts.map((svg) => new DOMParser().parseFromString(svg, "text/html").querySelector("svg"));
  $("preview").replaceChildren(...charts);
  if (preview.image) $("preview").append(Object.assign(element("img"), { src: preview.image, alt: "The preview of this case" }));
  if (preview.problem) $("preview").append(element("p", `The preview failed: ${preview.problem}`, "warning"));
  ready = true;
  enable();
}

function show(target, detour = "") {
  if (target) {
    const typed = stored("drafts", {})[target.key] ?? target;
    if (target.key !== shown?.key) commentIsForOwn = false;
    $("comment").value = typed.comment ?? "";
    fillIn("tested", typed.tested ?? {});
    if (Object.keys(typedIn("tested")).length) $("moved").open = true;
  }
  shown = target;
  ready = !state.previews;
  $("case").hidden = !target;
  $("detour").hidden = !detour;
  $("detour-text").textContent = detour;
  say("idle", target || detour ? "" : idleText());
  $("controls").hidden = $("history").hidden = Boolean(state.closed);
  if (target) {
    $("title").textContent = `Case ${target.id}`;
    $("readings").replaceChildren(...target.readings.map(readingRow));
    if (state.previews) showPreview(target);
  }
  enable();
}

function idleText() {
  const [done, total] = state.progress;
  if (state.closed) return done === total ? "All done. Thank you! You can close this page." : "The run was stopped. Every answer is saved.";
  if (total && done === total) return "That was the last case. You have a few seconds to undo it.";
  return "Waiting for the next cases. They come as soon as the open ones are answered.";
}

// Shows the case that came with `news`, or waits for one.
async function proceed(news) {
  const mine = ++turn;
  for (;;) {
    news ??= await post("next", { wait: shown === null && Boolean(state.progress) });
    if (mine !== turn) return;
    update(news);
    show(news.case);
    if (news.case || (news.closed && news.progress[0] === news.progress[1])) return;
    if (news.closed) await pause(1);
    news = null;
  }
}

// It is kept until the run has answered, so that a reload sends it again.
async function deliver(route, answer) {
  sending = true;
  enable();
  store("unsent", [route, answer]);
  const news = await post(route, answer);
  sessionStorage.removeItem("unsent");
  sending = false;
  const key = answer.key ?? news.earlier.find(({ own }) => own)?.key;
  if (!news.refusal) store("own", [key, ...stored("own", [])].slice(0, 100));
  return news;
}

async function send(answer) {
  turn++;
  const news = await deliver("answer", answer);
  const number = parseInt(answer.key);
  say("refusal", news.refusal);
  $("saved").textContent = news.refusal ? "" : answer.verdict === null ? `Undone: case ${number}.` : `Saved: case ${number} ${wordFor(answer.verdict)}.`;
  if (answer.verdict === null) $("own-saved").textContent = "";
  else if (!news.refusal) keepDraft(answer.key, undefined);
  if (!news.refusal) $("comment").value = "";
  proceed(news);
}

async function sendOwn(test) {
  $("own-saved").textContent = "Not saved yet…";
  const news = await deliver("own", test);
  update(news);
  $("own-saved").textContent = news.refusal || `Saved: your own test, ${wordFor(test.verdict)}${test.comment && ", with its comment"}.`;
  $("own-saved").scrollIntoView({ block: "nearest" });
  if (news.refusal) return;
  fillIn("own-values", {});
  if (!$("own-comment").value && commentIsForOwn) $("comment").value = "";
  $("own-comment").value = $("saved").textContent = "";
  keepTyped();
}

function judge(verdict) {
  if (!shown || !ready || sending) return;
  send({ key: shown.key, verdict, was: shown.verdict ?? null, comment: $("comment").value, tested: typedIn("tested") });
}

function addOwn(verdict) {
  const comment = $("own-comment").value || (commentIsForOwn ? $("comment").value : "");
  if (!sending) sendOwn({ verdict, comment, tested: typedIn("own-values"), ticket: randomId() });
}

// Labellers without a name share one list of answers, and must not undo each other's.
const isMine = ({ key }) => $("name").value.trim() || stored("own", []).includes(key);
const undoable = () => state.earlier.find((earlier) => isMine(earlier) && !(earlier.own && earlier.verdict === 0));

function undo() {
  const last = undoable();
  if (!last || sending) return;
  if (!last.own) keepDraft(last.key, { comment: last.comment, tested: last.tested });
  send({ key: last.key, verdict: null, was: last.verdict });
}

async function reopen(number) {
  const response = await fetch(`case/${number}`);
  const earlier = response.ok ? await response.json() : {};
  say("refusal", "verdict" in earlier ? "" : `Case ${number} has no answer that can still be changed.`);
  if (!("verdict" in earlier) || sending) return;
  turn++;
  show(earlier, `${earlier.by} said ${wordFor(earlier.verdict)}. Answer again to correct it.`);
  document.activeElement.blur();
  scrollTo(0, 0);
}

const onward = () => !$("detour").hidden && !sending && proceed();

// A page whose case has gone to another takes no new one until someone is there to ask for it.
async function keepHolding() {
  for (;;) {
    await pause(1);
    if (!shown || sending || "verdict" in shown) continue;
    const [mine, wasActive] = [turn, active];
    active = false;
    const news = await post("hold", { key: shown.key, active: wasActive });
    if (mine !== turn) continue;
    update(news);
    if (news.held) continue;
    if (news.closed) proceed();
    else show(null, `Case ${shown.id} was left open, and has gone to someone else.`);
  }
}

const ACTIONS = { safe: () => judge(1), unsafe: () => judge(-1), skip: () => judge(0), undo, onward, "own-safe": () => addOwn(1), "own-unsafe": () => addOwn(-1) };
// The second click of a double click would land on the next case.
for (const [id, action] of Object.entries(ACTIONS)) $(id).onclick = (event) => event.detail < 2 && action();

const KEYS = { s: ACTIONS.safe, u: ACTIONS.unsafe, c: ACTIONS.skip, z: undo, n: onward, m: () => $("comment").focus() };
// A key acts only once no other has followed it. So a comment that is typed outside its field labels nothing, and a
// key that bounces counts once.
const KEY_DELAY = 400;
let pressed = null;
let typingUntil = 0;

function press(key) {
  const target = shown?.key;
  const timer = setTimeout(() => {
    pressed = null;
    if (shown?.key === target || key === "z") KEYS[key]();
  }, KEY_DELAY);
  pressed = { key, timer };
}

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  if (event.target.matches("input, select")) {
    if (key === "escape" || (key === "enter" && !event.target.form)) event.target.blur();
  } else if (event.repeat && ["enter", " "].includes(key) && event.target.matches("button")) {
    event.preventDefault();
  } else if (key.length === 1 && !(event.repeat || event.ctrlKey || event.metaKey || event.altKey)) {
    const typing = event.timeStamp < typingUntil || (pressed && pressed.key !== key);
    if (!typing && !/\p{L}/u.test(key)) return;
    event.preventDefault();
    clearTimeout(pressed?.timer);
    pressed = null;
    if (!typing && Object.hasOwn(KEYS, key)) return key === "m" ? KEYS.m() : press(key);
    typingUntil = event.timeStamp + 1500;
    event.target.blur(); // or a space would press the button that was clicked last
    $("saved").textContent = "Nothing was saved. To type a comment, press M first.";
  }
});
for (const kind of ["keydown", "pointerdown", "pointermove"]) addEventListener(kind, () => (active = true));

$("lookup").onsubmit = (event) => {
  event.preventDefault();
  reopen($("number").value);
};
$("name").value = sessionStorage.getItem("name") ?? localStorage.getItem("name") ?? "";
$("name").oninput = () => [sessionStorage, localStorage].forEach((storage) => storage.setItem("name", $("name").value));
$("tested").oninput = keepTyped;
$("comment").oninput = () => {
  commentIsForOwn = $("own").open;
  keepTyped();
};
addEventListener("pagehide", () => {
  sessionStorage.setItem("page", page);
  post("leave", {});
});

const [unsentRoute, unsent] = stored("unsent", []);
if (unsentRoute === "answer") send(unsent);
else if (unsent) sendOwn(unsent).then(() => proceed());
else proceed();
keepHolding();
