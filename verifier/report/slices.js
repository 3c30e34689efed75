// Draws any two-parameter slice of the map, by evaluating the stored model. docs/method.md has the formula.
"use strict";
const data = JSON.parse(document.getElementById("slice-data").textContent);
const { axes, through, certified } = data;
const { parameters } = data.space;
const box = certified?.box ?? null;
let chosen = null; // the case whose button was pressed last
const canvas = document.getElementById("slice");
const pen = canvas.getContext("2d");
// The canvas is scaled to the page, so on a phone its text and margins are drawn larger.
const FONT = Math.max(24, Math.round((12 * canvas.width) / (canvas.clientWidth || canvas.width)));
const FRAME = { left: 6 * FONT, top: FONT, width: canvas.width - 8 * FONT, height: canvas.height - 5 * FONT };

const spacing = (p) => p.step ?? (p.type === "int" ? 1 : 0);
const levels = (p) => (spacing(p) ? Math.round((p.max - p.min) / spacing(p)) + 1 : Infinity);
const atLevel = (p, index) => Number((p.min + index * spacing(p)).toPrecision(15));
const levelOf = (p, value) => Math.round((value - p.min) / spacing(p));
const warp = (p, value) => (p.scale === "log" ? Math.log(value) : value);
const ends = (p) => p.reach.map((value) => warp(p, value));
const toUnit = (p, value) => (warp(p, value) - ends(p)[0]) / (ends(p)[1] - ends(p)[0]);
function fromUnit(p, unit) {
  const [low, high] = ends(p);
  const value = p.scale === "log" ? Math.exp(low + unit * (high - low)) : low + unit * (high - low);
  return Math.min(p.max, Math.max(p.min, spacing(p) ? atLevel(p, levelOf(p, value)) : value));
}
const short = (p, value) => p.texts?.[value] ?? String(Number((isNoise(p, value) ? 0 : value).toPrecision(digits(p))));
const isNoise = (p, value) => p.scale !== "log" && Math.abs(value) < 1e-9 * (p.max - p.min);
const digits = (p) => Math.min(15, 3 + Math.max(0, Math.ceil(Math.log10(Math.max(-p.min, p.max) / (p.max - p.min)))));

const embed = (unit, metric) => metric[0].map((_, j) => unit.reduce((sum, u, i) => sum + u * metric[i][j], 0));
function prepared(model, threshold = data.threshold, own = parameters) {
  const kernels = model.metrics.map((metric, k) => {
    const used = model.centres.map((_, j) => j).filter((j) => model.weights[k][j] !== 0);
    return {
      metric,
      polynomial: model.polynomials[k],
      gaussian: model.powers[k] === 2,
      weights: Float64Array.from(used, (j) => model.weights[k][j]),
      centres: Float64Array.from(used.flatMap((j) => embed(model.centres[j], metric))),
    };
  });
  return { kernels, own, bias: model.bias - threshold, parts: model.parts.map((part) => prepared(part, threshold, own)) };
}
const overall = prepared(data.model);
const limits = data.limits.map(({ model }) => prepared(model));
const ranking = certified?.ranking ? prepared(certified.ranking, certified.level) : { kernels: [], bias: 1 };
const last = data.last ? prepared(data.last.model, data.last.threshold, data.last.space.parameters) : { kernels: [], bias: -1 };

// The model sees a parameter that has a distribution through knots. The picture keeps its own scale.
function encode(p, value) {
  if (!p.knots) return toUnit(p, value);
  const [values, positions] = p.knots;
  let [low, high] = [0, values.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    [low, high] = values[middle] <= value ? [middle, high] : [low, middle];
  }
  return positions[low] + ((value - values[low]) / (values[high] - values[low])) * (positions[high] - positions[low]);
}

const coordinates = (p, value) => p.corners?.[value] ?? (encode(p, value) - p.window[0]) / (p.window[1] - p.window[0]);

// Truth is 1 or 0, and 0.5 for a comparison with NaN.
const comparing = (holds) => (a, b) => (Number.isNaN(a) || Number.isNaN(b) ? 0.5 : Number(holds(a, b)));
const OPERATORS = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "^": Math.pow,
  ln: Math.log,
  mod: (a, b) => a - b * Math.floor(a / b),
  negative: (a) => -a,
  not: (a) => 1 - a,
  "<": comparing((a, b) => a < b),
  "<=": comparing((a, b) => a <= b),
  ">": comparing((a, b) => a > b),
  ">=": comparing((a, b) => a >= b),
  "==": comparing((a, b) => a === b),
  "!=": comparing((a, b) => a !== b),
};
function compiled([word, ...operands]) {
  const [first] = operands;
  if (word === "number") return () => Number(first);
  if (word === "parameter") return (theta) => parameters[first].numbers?.[theta[first]] ?? theta[first];
  const [apply, parts] = [OPERATORS[word] ?? Math[word], operands.map(compiled)];
  return (theta) => apply(...parts.map((part) => part(theta)));
}
const constraints = data.space.constraints.map(compiled);

function score(theta, { kernels, bias, parts = [], own = parameters } = overall) {
  if (own !== parameters && theta.some((value, i) => value < own[i].min || value > own[i].max)) return -1;
  const unit = theta.flatMap((value, i) => coordinates(own[i], value));
  let total = bias;
  for (const { metric, polynomial: [a, b, c, d], gaussian, weights, centres } of kernels) {
    const point = Float64Array.from(embed(unit, metric));
    for (let j = 0, at = 0; j < weights.length; j++) {
      let squared = 0;
      for (let i = 0; i < point.length; i++, at++) squared += (point[i] - centres[at]) * (point[i] - centres[at]);
      const r = Math.sqrt(squared);
      total += weights[j] * (a + r * (b + r * (c + r * d))) * Math.exp(gaussian ? -squared : -r);
    }
  }
  return parts.reduce((least, part) => Math.min(least, score(theta, part)), total);
}

// Scores on a coarse grid, read between its nodes. An axis with few values gets one node for each.
function axisGrid(p, nodes) {
  if (levels(p) <= nodes) {
    return { values: Array.from({ length: levels(p) }, (_, i) => atLevel(p, i)), at: (u) => levelOf(p, fromUnit(p, u)) };
  }
  return { values: Array.from({ length: nodes }, (_, i) => fromUnit(p, i / (nodes - 1))), at: (u) => u * (nodes - 1) };
}

function drawRegions(nodes) {
  const [across, up] = axes.map((index) => axisGrid(parameters[index], nodes));
  const theta = [...through];
  const moved = (x, y) => Object.assign(theta, { [axes[0]]: x, [axes[1]]: y });
  const grids = [overall, ranking, last, ...limits].map((model) => up.values.map((y) => across.values.map((x) => score(moved(x, y), model))));
  const between = (list, place, read) => {
    const low = Math.min(Math.floor(place), list.length - 2);
    return read(list[low]) * (low + 1 - place) + read(list[low + 1]) * (place - low);
  };
  const inBox = (value, i) => value >= box[0][i] && value <= box[1][i];
  const boxCovers = (side, unit) => box !== null && inBox(fromUnit(parameters[axes[side]], unit), axes[side]);
  const cutsBox = box !== null && through.every((value, i) => axes.includes(i) || inBox(value, i));
  const colours = [...data.regions, "#222222", data.lost, ...data.limits.map(({ colour }) => colour)].map((hex) => [1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16)));
  const { width, height } = FRAME;
  const image = pen.createImageData(width, height);
  const columns = Array.from({ length: width }, (_, x) => across.at((x + 0.5) / width));
  let above = null;
  for (let y = 0; y < height; y++) {
    const place = up.at(1 - (y + 0.5) / height);
    const [row, rank, before, ...own] = grids.map((scores) => {
      const coarse = across.values.map((_, i) => between(scores, place, (line) => line[i]));
      return columns.map((column) => between(coarse, column, (value) => value));
    });
    const unsafe = (x) => (before[x] > 0 ? 4 : own.length ? 5 + own.reduce((least, line, i) => (line[x] < own[least][x] ? i : least), 0) : 0);
    const boxed = cutsBox && boxCovers(1, 1 - (y + 0.5) / height);
    row.forEach((value, x) => {
      const edge = (x > 1 && row[x - 2] > 0 !== value > 0) || (above !== null && above[x] > 0 !== value > 0);
      const covered = boxed ? boxCovers(0, (x + 0.5) / width) : value + data.threshold > certified?.above && rank[x] > 0;
      const [red, green, blue] = colours[edge ? 3 : covered ? 2 : value > 0 ? 1 : unsafe(x)];
      const at = 4 * (y * width + x);
      image.data[at] = red;
      image.data[at + 1] = green;
      image.data[at + 2] = blue;
      image.data[at + 3] = 255;
    });
    above = row;
  }
  pen.putImageData(image, FRAME.left, FRAME.top);
}

const pixelX = (value) => FRAME.left + toUnit(parameters[axes[0]], value) * FRAME.width;
const pixelY = (value) => FRAME.top + (1 - toUnit(parameters[axes[1]], value)) * FRAME.height;

// A hole is drawn as the cells that it holds, and at least large enough to see.
function drawHoles(holes, colour) {
  pen.fillStyle = colour;
  for (const [low, high] of holes) {
    if (!through.every((value, i) => axes.includes(i) || (value >= low[i] && value <= high[i]))) continue;
    const centre = through.map((value, i) => (axes.includes(i) ? low[i] : value));
    if (score(centre) <= 0 && low.every((value, i) => value === high[i])) continue;
    const [[left, right], [bottom, top]] = axes.map((i, side) => {
      const [p, pixel] = [parameters[i], side ? pixelY : pixelX];
      return [pixel(Math.max(p.reach[0], low[i] - spacing(p) / 2)), pixel(high[i] + spacing(p) / 2)];
    });
    const [width, height] = [Math.max(right - left, 2), Math.max(bottom - top, 2)];
    pen.fillRect((left + right - width) / 2, (top + bottom - height) / 2, width, height);
  }
}

function blankInfeasible(size) {
  const theta = [...through];
  const [across, up] = axes.map((index) => parameters[index]);
  const { left, top, width, height } = FRAME;
  const columns = Array.from({ length: Math.ceil(width / size) }, (_, x) => fromUnit(across, ((x + 0.5) * size) / width));
  pen.fillStyle = data.not_feasible;
  for (let y = 0; constraints.length && y < height; y += size) {
    theta[axes[1]] = fromUnit(up, 1 - (y + size / 2) / height);
    columns.forEach((value, x) => {
      theta[axes[0]] = value;
      if (!constraints.every((holds) => holds(theta) === 1)) pen.fillRect(left + x * size, top + y, size, size);
    });
  }
}

function ticks(p) {
  if (p.texts) return p.texts.map((_, index) => index);
  if (p.scale === "log" && p.max / p.min >= 100) {
    const [first, last] = [Math.ceil(Math.log10(p.min) - 1e-9), Math.floor(Math.log10(p.max) + 1e-9)];
    const stride = Math.ceil((last - first + 1) / 9);
    return Array.from({ length: Math.floor((last - first) / stride) + 1 }, (_, i) => 10 ** (first + i * stride));
  }
  const rough = Math.max((p.max - p.min) / (FONT > 30 ? 4 : 7), p.type === "int" ? 1 : 0);
  const step = [1, 2, 5, 10].map((f) => f * 10 ** Math.floor(Math.log10(rough))).find((s) => s >= rough);
  const first = Math.ceil(p.min / step - 1e-9);
  return Array.from({ length: Math.floor(p.max / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

function drawAxes() {
  const [across, up] = axes.map((index) => parameters[index]);
  const bottom = FRAME.top + FRAME.height;
  Object.assign(pen, { font: `${FONT}px system-ui, sans-serif`, fillStyle: "#222", strokeStyle: "#222", lineWidth: 2 });
  pen.strokeRect(FRAME.left, FRAME.top, FRAME.width, FRAME.height);
  Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
  for (const tick of ticks(up)) pen.fillText(`${short(up, tick)} –`, FRAME.left, pixelY(tick), FRAME.left - 1.5 * FONT);
  pen.textAlign = "center";
  for (const tick of ticks(across)) {
    pen.fillRect(pixelX(tick) - 1, bottom, 2, 10);
    pen.fillText(short(across, tick), pixelX(tick), bottom + 1.2 * FONT, FRAME.width / ticks(across).length);
  }
  pen.fillText(across.title, FRAME.left + FRAME.width / 2, bottom + 2.8 * FONT, FRAME.width);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(up.title, -FRAME.top - FRAME.height / 2, 0.8 * FONT, FRAME.height);
  pen.restore();
}

function drawQueries() {
  const apart = (p, one, other) => (p.texts ? Number(one !== other) : Math.abs(toUnit(p, one) - toUnit(p, other)));
  const isNear = (value, i) => axes.includes(i) || apart(parameters[i], value, through[i]) <= data.slab[i];
  const all = document.getElementById("all-queries").checked;
  // One from off the slice is marked only if the slice has it on the side of the boundary that it is on.
  const sameSide = (theta) => score(theta) > 0 === score(through.map((value, i) => (axes.includes(i) ? theta[i] : value))) > 0;
  const shown = data.queries.filter(([mark, theta]) => all || ((mark === 3 || theta.every(isNear)) && sameSide(theta)));
  for (const [mark, theta] of shown) {
    pen.fillStyle = data.marks[mark];
    pen.fillText("•×▲✖"[mark], pixelX(theta[axes[0]]), pixelY(theta[axes[1]]));
  }
  const stars = [[data.focus?.theta, "☆"], [chosen, "◯"]].filter(([theta]) => theta?.every(isNear));
  Object.assign(pen, { font: `bold ${2 * FONT}px system-ui, sans-serif`, fillStyle: "#000" });
  for (const [theta, sign] of stars) pen.fillText(sign, pixelX(theta[axes[0]]), pixelY(theta[axes[1]]));
  document.getElementById("shown").textContent = all
    ? "All queries are marked, though most lie off this slice."
    : "The queries that lie near it are marked, and so is each violation inside the safe region that it passes over.";
}

// With few values, each press of a key moves a slider to the next.
const isStepped = (p) => levels(p) <= 200;

function draw(nodes = 72) {
  pen.clearRect(0, 0, canvas.width, canvas.height);
  drawRegions(nodes);
  drawHoles(certified?.holes ?? [], data.regions[1]);
  drawHoles(data.holes, data.regions[0]);
  blankInfeasible(nodes < 72 ? 5 : 2);
  drawAxes();
  drawQueries();
  document.querySelectorAll(".slider").forEach((row, index) => {
    const p = parameters[index];
    row.hidden = axes.includes(index);
    row.querySelector("input").value = isStepped(p) ? levelOf(p, through[index]) : toUnit(p, through[index]);
    row.querySelector("output").textContent = `${short(parameters[index], through[index])} ${parameters[index].unit}`;
  });
  document.querySelectorAll(".axis").forEach((select, side) => (select.selectedIndex = axes[side]));
}

document.querySelectorAll(".slider input").forEach((input, index) => {
  const p = parameters[index];
  Object.assign(input, isStepped(p) ? { max: levels(p) - 1, step: 1 } : {});
  input.addEventListener("input", () => {
    through[index] = isStepped(p) ? atLevel(p, Number(input.value)) : fromUnit(p, Number(input.value));
    draw(36);
  });
  input.addEventListener("change", () => draw());
});
document.querySelectorAll(".axis").forEach((select, side) =>
  select.addEventListener("change", () => {
    if (axes[1 - side] === select.selectedIndex) axes[1 - side] = axes[side];
    axes[side] = select.selectedIndex;
    draw();
  }),
);
document.getElementById("all-queries").addEventListener("change", () => draw());
document.querySelectorAll("button[data-theta]").forEach((button) =>
  button.addEventListener("click", () => {
    chosen = JSON.parse(button.dataset.theta);
    const named = JSON.parse(button.dataset.axes).filter((index) => index < parameters.length);
    Object.assign(through, chosen);
    Object.assign(axes, [...new Set([...named, ...axes])].slice(0, 2));
    draw();
    canvas.scrollIntoView({ block: "center" });
  }),
);
// A browser may put the controls back as they were when the reader left, and the map has to agree with them.
addEventListener("pageshow", () => setTimeout(draw));
draw();
