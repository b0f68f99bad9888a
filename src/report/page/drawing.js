// SVG building blocks. Text only ever goes through textContent, so a user's ids stay text.

function add(parent, tag, attributes = {}, text) {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

const isKnown = (point) => point.every(Number.isFinite);
const digits = (number, count = 4) => (Number.isFinite(number) ? String(Number(number.toPrecision(count))) : "");

function pathOf(points) {
  return points.map(([x, y], k) => `${k ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");
}

// Four digits, or as many more as it takes to tell a number from the others.
function toldApart(number, others) {
  const known = others.filter(Number.isFinite);
  const span = Math.max(...known) - Math.min(...known);
  return digits(number, span > 0 && number ? Math.max(4, Math.min(9, 3 + Math.floor(Math.log10(Math.abs(number))) - Math.floor(Math.log10(span)))) : 7);
}

// The runs of entries that are kept.
function pieces(entries, isKept) {
  const runs = [[]];
  for (const entry of entries) isKept(entry) ? runs.at(-1).push(entry) : runs.push([]);
  return runs.filter((run) => run.length);
}

function drawDots(svg, points, kind, radius) {
  for (const [cx, cy] of points.filter(isKnown)) add(svg, "circle", { cx, cy, r: radius, class: `dot ${kind}` });
}

// An unknown point leaves a gap.
function drawLine(svg, points, kind, dotRadius = 0) {
  add(svg, "path", { d: pieces(points, isKnown).map(pathOf).join(""), class: `line ${kind}` });
  if (dotRadius) drawDots(svg, points, kind, dotRadius);
}

// One that is outside the picture is drawn at its edge.
function drawCrosses(svg, points) {
  const { width, height } = svg.viewBox.baseVal;
  for (const point of points.filter(isKnown)) {
    const [x, y] = [width, height].map((size, axis) => Math.max(6, Math.min(size - 6, point[axis])));
    add(add(svg, "path", { d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8`, class: "stray" }), "title", {}, "stray");
  }
}

// Ties each forecast to its truth, and names the leads that there is room for, from the longest.
function drawLeads(svg, leads) {
  const named = [];
  for (const { label, end, truth } of [...leads].reverse()) {
    if (truth) drawLine(svg, [end, truth], "dashed truth");
    if (truth) drawDots(svg, [truth], "truth", 3.5);
    if (named.some((other) => Math.abs(other[0] - end[0]) < 36 && Math.abs(other[1] - end[1]) < 13)) continue;
    named.push(end);
    add(svg, "text", { x: end[0] + 6, y: end[1] - 6, class: "lead" }, label);
  }
}

// A round length of up to 140 pixels, which ends at a place.
function drawScaleBar(svg, [right, y], perPixel, label) {
  const power = 10 ** Math.floor(Math.log10(140 * perPixel));
  const length = power * [5, 2, 1].find((factor) => factor * power <= 140.01 * perPixel);
  const left = right - length / perPixel;
  add(svg, "path", { d: pathOf([[left, y - 5], [left, y], [right, y], [right, y - 5]]), class: "scale-bar" });
  add(svg, "text", { x: (left + right) / 2, y: y - 6, "text-anchor": "middle", class: "scale" }, label(length));
}

// The range of some numbers with a margin. If they are all alike, it reaches so far to either side.
function extent(numbers, margin, reach) {
  const known = numbers.filter(Number.isFinite);
  const [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const pad = high - low > 1e-9 * Math.abs(high) ? margin * (high - low) : (reach ?? (Math.abs(high) / 10 || 1));
  return [low - pad, high + pad];
}

function ticks([low, high], wanted) {
  const power = 10 ** Math.floor(Math.log10((high - low) / wanted));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= wanted);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(0, Math.floor(high / step) - first + 1) }, (_, k) => (first + k) * step);
}

// Every so many of some labels, so that at most `most` remain.
const thinned = (labels, most) => labels.filter((_, k) => k % Math.ceil(labels.length / most) === 0);

function canvas(parent, title, { kind = "", width, height }) {
  const svg = add(parent, "svg", { viewBox: `0 0 ${width} ${height}`, class: kind, role: "img", "aria-label": title });
  add(svg, "text", { x: 8, y: 16, class: "title" }, title);
  return svg;
}

// A picture with one scale in both directions. Returns it with that scale, and a way to place its data.
function plan(parent, title, points, size) {
  const [xs, ys] = [0, 1].map((axis) => extent(points.map((point) => point[axis]), 0.08, 1e-9));
  const scale = Math.min(size.width / (xs[1] - xs[0]), (size.height - 50) / (ys[1] - ys[0]));
  const place = ([x, y]) => [size.width / 2 + (x - (xs[0] + xs[1]) / 2) * scale, size.height / 2 - (y - (ys[0] + ys[1]) / 2) * scale];
  return { svg: canvas(parent, title, size), place, scale };
}

// A chart with axes around some points. Returns ways to draw in its data's coordinates.
function chart(parent, title, points, { xLabel, xTicks, percent, kind, width = 380, height = 236, right = 8 }) {
  const [left, top, bottom] = [52, 26, 36];
  const svg = canvas(parent, title, { kind, width, height });
  const [xs, ys] = [extent(points.map((p) => p[0]), 0.03), extent(points.map((p) => p[1]), 0.05)];
  const x = (value) => left + ((value - xs[0]) / (xs[1] - xs[0])) * (width - left - right);
  const y = (value) => height - bottom - ((value - ys[0]) / (ys[1] - ys[0])) * (height - bottom - top);
  add(svg, "text", { x: (left + width - right) / 2, y: height - 4, "text-anchor": "middle" }, xLabel);
  for (const value of ticks(ys, 6)) {
    add(svg, "path", { d: pathOf([[left, y(value)], [width - right, y(value)]]), class: "grid" });
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, percent ? `${digits(100 * value)}%` : digits(value, 8));
  }
  for (const [value, label] of xTicks ?? ticks(xs, 7).map((value) => [value, digits(value, 7)])) {
    add(svg, "text", { x: x(value), y: height - bottom + 15, "text-anchor": "middle" }, label);
  }
  const place = (data) => data.map((point) => [x(point[0]), y(point[1])]);
  const box = (start, size, low, high, kind) => add(svg, "rect", { x: x(start), y: high, width: x(start + size) - x(start), height: low - high, class: kind });
  return {
    line: (data, kind, dotRadius) => drawLine(svg, place(data), kind, dotRadius),
    dots: (data, kind, radius) => drawDots(svg, place(data), kind, radius),
    crosses: (data) => drawCrosses(svg, place(data)),
    band: (lower, upper, kind) => add(svg, "path", { d: pathOf([...place(lower), ...place(upper).reverse()].filter(isKnown)), class: `band ${kind}` }),
    bar: (start, size, value, kind) => value >= 0 && box(start, size, y(0), y(value), `bar ${kind}`),
    column: (centre, kind, name) => add(box(centre - 0.5, 1, height - bottom + 20, top, kind), "title", {}, name).parentNode,
    labelAtRight: (value, label) => add(svg, "text", { x: width - right + 2, y: y(value) + 4, class: "on-light" }, label),
  };
}

function legend(parent, entries) {
  for (const [kind, label] of entries) {
    const entry = add(parent, "span");
    add(entry, "i", { class: kind });
    entry.append(label);
  }
}
