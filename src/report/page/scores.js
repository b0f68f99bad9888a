// Charts a backtest's scores against the forecast horizon: mean error, skill and the coverage of prediction regions.
//
// `scores` has a row for each factor (a group of columns that is scored as one), method and horizon. The method
// "ridge" is the model, and the others are baselines. Skill is 1 − the model's error / the better baseline's error.

const ALL_FACTORS = "mean of all";

const distinctValues = (column) => [...new Set(scores.map((row) => row[column]))];
const rowsOfFactor = (factor) => scores.filter((row) => row.factor === factor);
const rowsOfMethod = (rows, method) => rows.filter((row) => row.method === method);
const coverageColumns = (row) => Object.keys(row).filter((column) => column.startsWith("coverage"));

// One column of one method's rows, as points `[index of the horizon, value]`.
const scoreCurve = (rows, column) => rows.map((row, index) => [index, row[column] ?? NaN]);

// The scores averaged over all factors. Errors are averaged only if they share a unit.
function pooledScores() {
  const firstRow = scores[0];
  const columns = coverageColumns(firstRow);
  if ("skill" in firstRow) columns.push("skill");
  if ("mean_error" in firstRow && distinctValues("unit").length === 1) columns.push("mean_error");

  return rowsOfFactor(firstRow.factor).map(({ method, horizon, unit }) => {
    const rows = scores.filter((row) => row.method === method && row.horizon === horizon);
    const pooled = { factor: ALL_FACTORS, method, horizon, unit };
    for (const column of columns) pooled[column] = mean(rows.map((row) => row[column] ?? NaN));
    return pooled;
  });
}

function drawFactorScores(parent, factor) {
  const rows = factor === ALL_FACTORS ? pooledScores() : rowsOfFactor(factor);
  const modelRows = rowsOfMethod(rows, "ridge");
  const xAxis = { xLabel: "lead", xTicks: categoryTicks(modelRows.map((row) => row.horizon), 8) };

  if (modelRows.some((row) => "mean_error" in row)) drawMeanErrors(parent, factor, rows, xAxis);
  drawSkill(parent, factor, modelRows, xAxis);
  if (levels.length > 0) drawCoverage(parent, factor, modelRows, xAxis);
}

function drawMeanErrors(parent, factor, rows, xAxis) {
  // Where the other pictures show short distances in metres, this chart does too.
  const scoredUnit = rowsOfMethod(rows, "ridge")[0].unit;
  const inMetres = scoredUnit === "km" && layout.quantities.some(({ name, unit }) => name === factor && unit === "m");
  function errorsOf(method) {
    const errors = scoreCurve(rowsOfMethod(rows, method), "mean_error");
    return inMetres ? errors.map(([index, kilometres]) => [index, 1000 * kilometres]) : errors;
  }

  const methods = distinctValues("method");
  const title = `${factor}: mean error (${inMetres ? "m" : scoredUnit})`;
  const chart = addChart(parent, title, [[0, 0], ...methods.flatMap(errorsOf)], xAxis);
  // The model is the first method. Drawing in reverse puts its line on top.
  for (const method of methods.reverse()) chart.line(errorsOf(method), method, 3);
}

// The model's skill with its confidence interval. A dashed line at zero stands for the baseline.
function drawSkill(parent, factor, modelRows, xAxis) {
  const skill = scoreCurve(modelRows, "skill");
  const low = scoreCurve(modelRows, "skill_low");
  const high = scoreCurve(modelRows, "skill_high");
  const zeroLine = modelRows.map((_, index) => [index, 0]);

  const points = [[0, 0], ...skill, ...low, ...high];
  const chart = addChart(parent, `${factor}: skill`, points, { ...xAxis, isPercent: true });
  chart.line(zeroLine, "dashed persistence");
  chart.band(low, high, "ridge");
  chart.line(skill, "ridge", 3);
}

// The empirical coverage of the prediction regions, against their nominal levels.
function drawCoverage(parent, factor, modelRows, xAxis) {
  // A row leaves out the scores that are missing, so the columns are read from a row that was scored.
  const scoredRow = modelRows.find((row) => "skill" in row) ?? {};
  const empirical = coverageColumns(scoredRow).map((column) => scoreCurve(modelRows, column));
  const nominal = levels.map((level) => modelRows.map((_, index) => [index, level / 100]));

  // The axis always covers 60% to 100%.
  const points = [[0, 0.6], [0, 1], ...empirical.flat(), ...nominal.flat()];
  const chart = addChart(parent, `${factor}: coverage (dashed: promised)`, points, { ...xAxis, isPercent: true });
  for (const line of nominal) chart.line(line, "dashed history");
  for (const line of empirical) chart.line(line, "ridge", 3);
}

// A few factors are all charted at once. With more, a menu chooses one factor or the mean of all.
function showScores() {
  const charts = byId("charts");
  // Without a coverage chart, each factor has two charts in a row instead of three.
  charts.className = levels.length > 0 ? "" : "two";
  drawLegend(byId("score-legend"), distinctValues("method").map((method) => [method, method]));

  function show(shownFactors) {
    charts.replaceChildren();
    for (const factor of shownFactors) drawFactorScores(charts, factor);
  }

  const factors = distinctValues("factor");
  const showsAll = factors.length <= MAX_FIGURES_AT_ONCE;
  const choices = [ALL_FACTORS, ...factors];
  const menu = byId("score-factor");
  menu.parentElement.hidden = showsAll;
  for (const choice of choices) add(menu, "option", {}, choice);
  menu.addEventListener("change", () => show([choices[menu.selectedIndex]]));
  show(showsAll ? factors : [ALL_FACTORS]);
}
