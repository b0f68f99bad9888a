// Draws covariance matrices as volatilities (standard deviations) and correlation heat maps.
//
// A matrix's values are the volatility of each asset, then the correlations above the diagonal, row by row.
// `scene.snapshots` holds the matrices to compare at one moment, such as the last observed, the forecast and the truth.

function drawCovariance(parent, scene) {
  const { names } = scene.figure;
  const volatilitiesOf = (values) => values.slice(0, names.length);
  const correlationsOf = (values) => values.slice(names.length);

  const title = names.length > 1 ? "mean volatility" : "volatility";
  drawTimePlot(parent, scene, title, (values) => mean(volatilitiesOf(values)));
  if (names.length === 1) return;

  drawTimePlot(parent, scene, "mean correlation", (values) => mean(correlationsOf(values)));
  drawVolatilityBars(parent, scene);
  for (const { label, values } of scene.snapshots) {
    drawCorrelations(parent, `correlations: ${label}`, names, correlationsOf(values));
  }
}

// A grouped bar chart, with a group for each asset and a bar for each snapshot.
function drawVolatilityBars(parent, scene) {
  const { names } = scene.figure;
  const barTops = scene.snapshots.flatMap(({ values }) => names.map((_, asset) => [asset, values[asset]]));
  const chart = addChart(parent, "volatility of each", [...barChartBounds(names.length), ...barTops], {
    xLabel: snapshotLabels(scene),
    xTicks: categoryTicks(names.map((name) => name.slice(0, 5)), 10),
  });

  const groupWidth = 0.75;
  const barWidth = groupWidth / scene.snapshots.length;
  for (const [slot, { className, values }] of scene.snapshots.entries()) {
    for (const asset of names.keys()) {
      chart.bar(asset - groupWidth / 2 + slot * barWidth, barWidth, values[asset], className);
    }
  }
}

// A heat map of the correlations below the diagonal: blue for 1, white for 0 and red for −1.
function drawCorrelations(parent, title, names, correlations) {
  const width = 380;
  const height = 300;
  const margin = { left: 52, right: 8, top: 24, bottom: 22 };
  const svg = addPicture(parent, title, { className: "correlations", width, height });

  // Without the diagonal, the first asset has no row and the last asset has no column.
  const rowNames = names.slice(1);
  const columnNames = names.slice(0, -1);
  const cellWidth = (width - margin.left - margin.right) / columnNames.length;
  const cellHeight = (height - margin.top - margin.bottom) / rowNames.length;

  function drawCell(row, column, correlation) {
    const x = margin.left + column * cellWidth;
    const y = margin.top + row * cellHeight;
    const text = correlation.toFixed(2);
    const cell = add(svg, "rect", {
      x,
      y,
      width: cellWidth - 1,
      height: cellHeight - 1,
      // The style sheet colours "ridge" red and "truth" blue.
      class: correlation < 0 ? "cell ridge" : "cell truth",
      "fill-opacity": 0.9 * Math.abs(correlation),
    });
    add(cell, "title", {}, `${rowNames[row]} and ${columnNames[column]}: ${text}`);

    if (cellWidth > 30) {
      const centre = { x: x + cellWidth / 2, y: y + cellHeight / 2 + 4 };
      const className = Math.abs(correlation) > 0.6 ? "on-dark" : "on-light";
      add(svg, "text", { ...centre, "text-anchor": "middle", class: className }, text);
    }
  }

  // By symmetry, the upper triangle row by row is the lower triangle column by column.
  let index = 0;
  for (let column = 0; column < columnNames.length; column++) {
    for (let row = column; row < rowNames.length; row++) {
      drawCell(row, column, correlations[index]);
      index += 1;
    }
  }

  for (const [row, name] of rowNames.entries()) {
    const y = margin.top + (row + 0.5) * cellHeight + 4;
    add(svg, "text", { x: margin.left - 5, y, "text-anchor": "end" }, name.slice(0, 7));
  }
  // A column's label needs 30 pixels, so narrow columns are not all labelled.
  const labelStride = Math.ceil(30 / cellWidth);
  for (let column = 0; column < columnNames.length; column += labelStride) {
    const x = margin.left + (column + 0.5) * cellWidth;
    add(svg, "text", { x, y: height - 8, "text-anchor": "middle" }, columnNames[column].slice(0, 5));
  }
}
