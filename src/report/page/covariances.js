// Covariances as volatilities and correlations.

function drawCovariance(parent, scene) {
  const { names } = scene.figure;
  const mean = (numbers) => numbers.reduce((sum, number) => sum + number, 0) / numbers.length;
  drawPlot(parent, scene, names.length > 1 ? "mean volatility" : "volatility", (values) => mean(values.slice(0, names.length)));
  if (names.length === 1) return;
  drawPlot(parent, scene, "mean correlation", (values) => mean(values.slice(names.length)));

  const volatilities = scene.snapshots.map(({ values }) => names.map((_, k) => [k, values[k]]));
  const xTicks = thinned(names.map((name, k) => [k, name.slice(0, 5)]), 10);
  const figure = chart(parent, "volatility of each", [[-0.5, 0], [names.length - 0.5, 0], ...volatilities.flat()], { xLabel: scene.snapshots.map(({ label }) => label).join(" · "), xTicks });
  const width = 0.75 / scene.snapshots.length;
  scene.snapshots.forEach(({ kind }, side) => volatilities[side].forEach(([k, value]) => figure.bar(k - 0.375 + side * width, width, value, kind)));
  for (const { label, values } of scene.snapshots) drawCorrelations(parent, `correlations: ${label}`, names, values.slice(names.length));
}

// The lower triangle: blue for 1, white for 0 and red for −1.
function drawCorrelations(parent, title, names, correlations) {
  const [width, height, left, top] = [380, 300, 52, 24];
  const svg = canvas(parent, title, { kind: "correlations", width, height });
  const [wide, high] = [(width - left - 8) / (names.length - 1), (height - top - 22) / (names.length - 1)];
  const cells = names.flatMap((_, i) => names.slice(i + 1).map((_, k) => [i, i + 1 + k]));
  cells.forEach(([column, row], k) => {
    const [x, y, value] = [left + column * wide, top + (row - 1) * high, correlations[k]];
    const cell = add(svg, "rect", { x, y, width: wide - 1, height: high - 1, class: value < 0 ? "cell ridge" : "cell truth", "fill-opacity": 0.9 * Math.abs(value) });
    add(cell, "title", {}, `${names[row]} and ${names[column]}: ${value.toFixed(2)}`);
    if (wide > 30) add(svg, "text", { x: x + wide / 2, y: y + high / 2 + 4, "text-anchor": "middle", class: Math.abs(value) > 0.6 ? "on-dark" : "on-light" }, value.toFixed(2));
  });
  names.slice(1).forEach((name, k) => add(svg, "text", { x: left - 5, y: top + (k + 0.5) * high + 4, "text-anchor": "end" }, name.slice(0, 7)));
  const labelled = names.slice(0, -1).map((name, k) => [name, k]).filter((_, k) => k % Math.ceil(30 / wide) === 0);
  for (const [name, k] of labelled) add(svg, "text", { x: left + (k + 0.5) * wide, y: height - 8, "text-anchor": "middle" }, name.slice(0, 5));
}
