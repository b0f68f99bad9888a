// A small SVG plotting library: number formats, marks, axis ticks and charts.
//
// A point is `[x, y]`, and NaN marks a missing coordinate. Sizes are in pixels of the SVG's view box.
// Text is only ever set through `textContent`, so that names from the user's data are never parsed as HTML.

// Appends a new HTML or SVG element to `parent`, and returns the element.
function add(parent, tag, attributes = {}, text) {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

// Numbers

const isKnown = (point) => point.every(Number.isFinite);
const clamp = (number, low, high) => Math.max(low, Math.min(high, number));
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const mean = (numbers) => sum(numbers) / numbers.length;
const midpoint = ([low, high]) => (low + high) / 2;
const spanOf = (numbers) => Math.max(...numbers) - Math.min(...numbers);
const orderOfMagnitude = (number) => Math.floor(Math.log10(number));

// Rounds to significant digits, without trailing zeros. A missing number gives an empty string.
function formatNumber(number, digits = 4) {
  return Number.isFinite(number) ? String(Number(number.toPrecision(digits))) : "";
}

// Formats a number with enough significant digits, from 4 to 9, to resolve the range of `others` to three digits.
function formatAmong(number, others) {
  const span = spanOf(others.filter(Number.isFinite));
  if (span > 0 && number) {
    const sharedDigits = orderOfMagnitude(Math.abs(number)) - orderOfMagnitude(span);
    return formatNumber(number, clamp(sharedDigits + 3, 4, 9));
  }
  return formatNumber(number, 7);
}

// Splits a list into the runs of consecutive entries that satisfy `isKept`.
function runsOf(entries, isKept) {
  const runs = [[]];
  for (const entry of entries) {
    if (isKept(entry)) runs.at(-1).push(entry);
    else runs.push([]);
  }
  return runs.filter((run) => run.length > 0);
}

// Marks

// The SVG path data of a polyline.
function pathOf(points) {
  return points.map(([x, y], k) => `${k === 0 ? "M" : "L"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");
}

function drawDots(svg, points, className, radius) {
  for (const [cx, cy] of points.filter(isKnown)) add(svg, "circle", { cx, cy, r: radius, class: `dot ${className}` });
}

// Draws a polyline, with a gap wherever a point is missing.
function drawLine(svg, points, className, dotRadius = 0) {
  add(svg, "path", { d: runsOf(points, isKnown).map(pathOf).join(""), class: `line ${className}` });
  if (dotRadius > 0) drawDots(svg, points, className, dotRadius);
}

// Marks strays (outliers) with crosses. A stray outside the picture is drawn at the picture's edge.
function drawStrays(svg, points) {
  const { width, height } = svg.viewBox.baseVal;
  const inset = 6;
  for (const point of points.filter(isKnown)) {
    const x = clamp(point[0], inset, width - inset);
    const y = clamp(point[1], inset, height - inset);
    const cross = add(svg, "path", { d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8`, class: "stray" });
    add(cross, "title", {}, "stray");
  }
}

// Joins each forecast position to the true position, if that is known, and labels the forecast with its horizon.
// Where labels would overlap, the longest horizon keeps its label.
function drawHorizons(svg, forecasts) {
  const labelSize = { width: 36, height: 13 };
  const labelled = [];
  for (const { horizon, position, truth } of [...forecasts].reverse()) {
    if (truth) {
      drawLine(svg, [position, truth], "dashed truth");
      drawDots(svg, [truth], "truth", 3.5);
    }

    const [x, y] = position;
    const overlaps = (other) => Math.abs(other.x - x) < labelSize.width && Math.abs(other.y - y) < labelSize.height;
    if (labelled.some(overlaps)) continue;
    labelled.push({ x, y });
    add(svg, "text", { x: x + 6, y: y - 6, class: "lead" }, horizon);
  }
}

// Draws a scale bar of at most 140 pixels, whose length in the data's unit is 1, 2 or 5 times a power of ten.
function drawScaleBar(svg, [right, y], unitsPerPixel, formatLength) {
  const power = 10 ** orderOfMagnitude(140 * unitsPerPixel);
  // The extra 0.01 pixels allow for rounding, so that some multiple always fits.
  const length = power * [5, 2, 1].find((multiple) => multiple * power <= 140.01 * unitsPerPixel);
  const left = right - length / unitsPerPixel;
  add(svg, "path", { d: pathOf([[left, y - 5], [left, y], [right, y], [right, y - 5]]), class: "scale-bar" });
  add(svg, "text", { x: (left + right) / 2, y: y - 6, "text-anchor": "middle", class: "scale" }, formatLength(length));
}

// Fills an HTML legend from pairs of a CSS class and a label.
function drawLegend(parent, entries) {
  for (const [className, label] of entries) {
    const entry = add(parent, "span");
    add(entry, "i", { class: className });
    entry.append(label);
  }
}

// Axes

// The range of `numbers`, widened on each side by the fraction `margin` of its length.
// If the numbers are all equal, the range is widened by `fallbackPadding`, or by default by a tenth of their size.
function paddedRange(numbers, margin, fallbackPadding) {
  const known = numbers.filter(Number.isFinite);
  const [low, high] = known.length > 0 ? [Math.min(...known), Math.max(...known)] : [0, 1];

  let padding = fallbackPadding ?? (Math.abs(high) / 10 || 1);
  if (high - low > 1e-9 * Math.abs(high)) padding = margin * (high - low);
  return [low - padding, high + padding];
}

const xsOf = (points) => points.map((point) => point[0]);
const ysOf = (points) => points.map((point) => point[1]);

// The multiples of `step` within a range.
function multiplesWithin([low, high], step) {
  const first = Math.ceil(low / step);
  const count = Math.max(0, Math.floor(high / step) - first + 1);
  return Array.from({ length: count }, (_, k) => (first + k) * step);
}

// Round tick values, which are 1, 2 or 5 times a power of ten apart.
function ticks([low, high], maxIntervals) {
  const power = 10 ** orderOfMagnitude((high - low) / maxIntervals);
  const step = power * [1, 2, 5, 10].find((multiple) => (high - low) / (multiple * power) <= maxIntervals);
  return multiplesWithin([low, high], step);
}

// Ticks `[index, label]` for an axis of categories, thinned evenly to at most `maxCount`.
function categoryTicks(labels, maxCount) {
  const stride = Math.ceil(labels.length / maxCount);
  return labels.map((label, index) => [index, label]).filter(([index]) => index % stride === 0);
}

// Points that make a bar chart's axes cover zero and `count` categories.
const barChartBounds = (count) => [[-0.5, 0], [count - 0.5, 0]];

// Pictures

// Adds an empty SVG with a title.
function addPicture(parent, title, { className = "", width, height }) {
  const viewBox = `0 0 ${width} ${height}`;
  const svg = add(parent, "svg", { viewBox, class: className, role: "img", "aria-label": title });
  add(svg, "text", { x: 8, y: 16, class: "title" }, title);
  return svg;
}

// Adds a picture that fits `points` with the same scale on both axes.
// Returns the SVG, the scale in pixels per unit, and the map from data coordinates to pixels.
function addEqualAspectPicture(parent, title, points, options) {
  const { width, height } = options;
  const xRange = paddedRange(xsOf(points), 0.08, 1e-9);
  const yRange = paddedRange(ysOf(points), 0.08, 1e-9);
  const roomForText = 50;
  const scale = Math.min(width / spanOf(xRange), (height - roomForText) / spanOf(yRange));
  const toPixel = ([x, y]) => [width / 2 + (x - midpoint(xRange)) * scale, height / 2 - (y - midpoint(yRange)) * scale];
  return { svg: addPicture(parent, title, options), scale, toPixel };
}

// Adds a chart whose axes cover `points`. Returns methods that draw on the chart in data coordinates.
function addChart(parent, title, points, options) {
  const { xLabel, xTicks, isPercent, className, width = 380, height = 236, rightMargin = 8 } = options;
  const svg = addPicture(parent, title, { className, width, height });

  // The edges of the plotting area, and the maps from data coordinates to pixels.
  const left = 52;
  const right = width - rightMargin;
  const top = 26;
  const bottom = height - 36;
  const xRange = paddedRange(xsOf(points), 0.03);
  const yRange = paddedRange(ysOf(points), 0.05);
  const fractionOf = ([low, high], value) => (value - low) / (high - low);
  const x = (value) => left + fractionOf(xRange, value) * (right - left);
  const y = (value) => bottom - fractionOf(yRange, value) * (bottom - top);
  const toPixels = (data) => data.map((point) => [x(point[0]), y(point[1])]);

  add(svg, "text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, xLabel);
  for (const value of ticks(yRange, 6)) {
    const label = isPercent ? `${formatNumber(100 * value)}%` : formatNumber(value, 8);
    add(svg, "path", { d: pathOf([[left, y(value)], [right, y(value)]]), class: "grid" });
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, label);
  }
  const numericTicks = () => ticks(xRange, 7).map((value) => [value, formatNumber(value, 7)]);
  for (const [value, label] of xTicks ?? numericTicks()) {
    add(svg, "text", { x: x(value), y: bottom + 15, "text-anchor": "middle" }, label);
  }

  function addRectangle(start, size, topPixel, bottomPixel, className) {
    const box = { x: x(start), y: topPixel, width: x(start + size) - x(start), height: bottomPixel - topPixel };
    return add(svg, "rect", { ...box, class: className });
  }

  return {
    line: (data, className, dotRadius) => drawLine(svg, toPixels(data), className, dotRadius),
    dots: (data, className, radius) => drawDots(svg, toPixels(data), className, radius),
    strays: (data) => drawStrays(svg, toPixels(data)),

    // Fills the area between two curves, and returns its element.
    band(lower, upper, className) {
      const outline = [...toPixels(lower), ...toPixels(upper).reverse()].filter(isKnown);
      return add(svg, "path", { d: pathOf(outline), class: `band ${className}` });
    },

    // A missing or negative value has no bar.
    bar(start, size, value, className) {
      if (value >= 0) addRectangle(start, size, y(value), y(0), `bar ${className}`);
    },

    // Adds a full-height strip with a tooltip over one category, and returns its element.
    strip(index, className, tooltip) {
      const strip = addRectangle(index - 0.5, 1, top, bottom + 20, className);
      add(strip, "title", {}, tooltip);
      return strip;
    },

    labelAtRight(value, label) {
      add(svg, "text", { x: right + 2, y: y(value) + 4, class: "on-light" }, label);
    },
  };
}
