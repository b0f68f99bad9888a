// Error, skill and coverage by lead.

const ALL_FACTORS = "mean of all";

// The rows of many factors as those of one. Errors in different units have no mean.
function pooledScores() {
  const mean = (rows, column) => rows.reduce((sum, row) => sum + (row[column] ?? NaN), 0) / rows.length;
  const hasOneUnit = new Set(scores.map((row) => row.unit)).size === 1;
  const columns = Object.keys(scores[0]).filter((name) => name === "skill" || name.startsWith("coverage") || (hasOneUnit && name === "mean_error"));
  return scores.filter((row) => row.factor === scores[0].factor).map(({ method, horizon, unit }) => {
    const rows = scores.filter((row) => row.method === method && row.horizon === horizon);
    return { factor: ALL_FACTORS, method, horizon, unit, ...Object.fromEntries(columns.map((column) => [column, mean(rows, column)])) };
  });
}

function drawScoresOf(parent, rows) {
  const rowsOf = (method) => rows.filter((row) => row.method === method);
  const [ridge, { factor }] = [rowsOf("ridge"), rows[0]];
  const curve = (method, column, scale = 1) => rowsOf(method).map((row, k) => [k, scale * (row[column] ?? NaN)]);
  const axis = { xLabel: "lead", xTicks: thinned(ridge.map((row, k) => [k, row.horizon]), 8) };

  const inMetres = ridge[0].unit === "km" && layout.quantities.some(({ name, unit }) => name === factor && unit === "m");
  const errorsOf = (method) => curve(method, "mean_error", inMetres ? 1000 : 1);
  if (ridge.some((row) => "mean_error" in row)) {
    const errors = chart(parent, `${factor}: mean error (${inMetres ? "m" : ridge[0].unit})`, [[0, 0], ...methods().flatMap(errorsOf)], axis);
    for (const method of methods().reverse()) errors.line(errorsOf(method), method, 3);
  }

  const [skill, low, high] = ["skill", "skill_low", "skill_high"].map((column) => curve("ridge", column));
  const skills = chart(parent, `${factor}: skill`, [[0, 0], ...skill, ...low, ...high], { ...axis, percent: true });
  skills.line(skill.map(([k]) => [k, 0]), "dashed persistence");
  skills.band(low, high, "ridge");
  skills.line(skill, "ridge", 3);

  if (!levels.length) return;
  const covered = Object.keys(ridge.find((row) => "skill" in row) ?? {}).filter((column) => column.startsWith("coverage")).map((column) => curve("ridge", column));
  const promised = levels.map((level) => skill.map(([k]) => [k, level / 100]));
  const coverage = chart(parent, `${factor}: coverage (dashed: promised)`, [[0, 1], [0, 0.6], ...covered.flat(), ...promised.flat()], { ...axis, percent: true });
  for (const line of promised) coverage.line(line, "dashed history");
  for (const line of covered) coverage.line(line, "ridge", 3);
}

function methods() {
  return [...new Set(scores.map((row) => row.method))];
}

function showScores() {
  const [parent, chooser, factors] = [byId("charts"), byId("score-factor"), [...new Set(scores.map((row) => row.factor))]];
  const draw = (shown) => {
    parent.replaceChildren();
    for (const factor of shown) drawScoresOf(parent, factor === ALL_FACTORS ? pooledScores() : scores.filter((row) => row.factor === factor));
  };
  parent.className = levels.length ? "" : "two";
  legend(byId("score-legend"), methods().map((method) => [method, method]));
  chooser.parentElement.hidden = factors.length <= FEW_FIGURES;
  for (const factor of [ALL_FACTORS, ...factors]) add(chooser, "option", {}, factor);
  chooser.addEventListener("change", () => draw([[ALL_FACTORS, ...factors][chooser.selectedIndex]]));
  draw(factors.length <= FEW_FIGURES ? factors : [ALL_FACTORS]);
}
