// The report's entry point: sets up the controls, and redraws the pictures and the forecast table when they change.
//
// The reader chooses a view (a stretch of one series) and a cutoff (the observation that forecasts start from).
// Each figure (a track, a pose, a covariance, ...) is then drawn from its scene: its data as seen from that cutoff.

// With more figures than this, the page shows a summary chart and one figure at a time.
const MAX_FIGURES_AT_ONCE = 4;
const hasManyFigures = layout.figures.length > MAX_FIGURES_AT_ONCE;

// Summaries, covariances and shapes show a single moment, which the reader must be able to choose.
const hasSnapshots = hasManyFigures || layout.figures.some(({ kind }) => kind === "covariance" || kind === "shape");

const DRAW_BY_KIND = {
  earth: drawMap,
  pose: drawPose,
  rotation: drawRotation,
  covariance: drawCovariance,
  shape: drawShape,
  shares: drawShares,
  angles: drawColumns,
  columns: drawColumns,
};

// The forecast table. A column is `{ heading, cellOf }`, where `cellOf(forecast)` gives the text of a cell.

// The names of a figure's leading values, which the table lists. Rotations, covariances and shapes are only drawn.
function tabulatedNames({ kind, names }) {
  switch (kind) {
    case "earth":
      return ["latitude", "longitude"];
    case "pose":
      return names.slice(0, 3);
    case "shares":
      return names.slice(0, 9);
    case "angles":
    case "columns":
      return names;
    default:
      return [];
  }
}

function valueColumns({ figure, history }, forecasts) {
  return tabulatedNames(figure).map((heading, k) => {
    const valueOf = (forecast) => forecast.values[figure.start + k] ?? NaN;
    // Cells get enough digits to differ from each other and from the last observation.
    const compared = [history.at(-1)?.values[k], ...forecasts.map(valueOf)];
    return { heading, cellOf: (forecast) => formatAmong(valueOf(forecast), compared) };
  });
}

// The prediction radii of one scored quantity and, in a backtest, its error.
function distanceColumns(quantity) {
  const { name, unit } = layout.quantities[quantity];
  const columns = shownLevels.map((level, k) => ({
    heading: `${name} ${level}% radius (${unit})`,
    cellOf: (forecast) => formatNumber(forecast.radii[quantity][k], 3),
  }));
  if (scores) {
    columns.push({
      heading: `${name} error (${unit})`,
      cellOf: (forecast) => formatNumber(forecast.errors?.[quantity], 3),
    });
  }
  return columns;
}

function tableColumns(scenes, forecasts) {
  const columns = [{ heading: "horizon", cellOf: (forecast) => forecast.horizon }];
  for (const scene of scenes) columns.push(...valueColumns(scene, forecasts));

  const quantities = new Set();
  for (const { figure } of scenes) {
    quantities.add(figure.quantity);
    // A pose is scored as two quantities: its position, and next its rotation.
    if (figure.kind === "pose") quantities.add(figure.quantity + 1);
  }
  for (const quantity of quantities) columns.push(...distanceColumns(quantity));

  if (forecasts.some((forecast) => forecast.note)) {
    columns.push({ heading: "note", cellOf: (forecast) => forecast.note ?? "" });
  }
  return columns;
}

function showForecastTable(scenes, forecasts) {
  const table = byId("forecasts");
  table.replaceChildren();
  if (forecasts.length === 0) return;

  const columns = tableColumns(scenes, forecasts);
  const header = add(table, "tr");
  for (const { heading } of columns) add(header, "th", {}, heading);
  for (const forecast of forecasts) {
    const row = add(table, "tr");
    for (const { cellOf } of columns) add(row, "td", {}, cellOf(forecast));
  }
}

// The pictures, with their remarks and legend

function showRemarks(view, cutoff, scenes) {
  const hasNote = (name) => cutoff.forecasts.some((forecast) => forecast.note?.includes(name));
  const remarks = [];
  if (hasNote("unfamiliar")) {
    remarks.push("Unfamiliar: this case is far from the training data, so its forecast is dashed.");
  }
  if (hasNote("stray-last-fix")) {
    remarks.push("The last observation is wildly improbable.");
  }
  if (hasNote("noisy")) {
    remarks.push("Noisy: this series is noisier than the training data, so its forecast starts from a fitted curve.");
  }
  if (byId("pictures").querySelector(".stray")) {
    remarks.push("× marks a stray, which the motion before and after rules out.");
  }
  if (view.extent) remarks.push(`Shown: ${view.extent}.`);
  if (layout.leftOut > 0) remarks.push(`${layout.leftOut} more factors are not drawn.`);
  for (const { figure } of scenes) {
    if (figure.remark) remarks.push(`Of ${figure.name}, ${figure.remark} are drawn.`);
  }
  byId("remarks").textContent = remarks.join(" ");
}

function showLegend() {
  const entries = [
    ["history", isSmoothing ? "observed" : "history"],
    ["ridge", isSmoothing ? "smoothed" : "forecast"],
  ];
  const hasRegions = byId("pictures").querySelector(".band.ridge") !== null;
  if (hasRegions) entries.push(["ridge region", `${shownLevels.join("% and ")}% region`]);
  if (scores) entries.push(["truth", "truth"]);

  byId("series-legend").replaceChildren();
  drawLegend(byId("series-legend"), entries);
}

// Redraws everything that depends on the chosen series, cutoff, horizon and figure.
function showCutoff() {
  const view = views[byId("series").value];
  const cutoff = view.cutoffs[byId("cutoff").value];
  const horizon = byId("lead").value;
  const figureIndex = byId("figure").selectedIndex;
  const figures = hasManyFigures ? [layout.figures[figureIndex]] : layout.figures;
  const scenes = figures.map((figure) => sceneOf(figure, view, cutoff, horizon));
  byId("cutoff-label").textContent = cutoff.label;

  const pictures = byId("pictures");
  pictures.replaceChildren();
  if (hasManyFigures) drawSummary(pictures, cutoff, horizon, figureIndex, showFigure);

  // Maps come first, and the charts of their errors last.
  const mapScenes = scenes.filter(({ figure }) => figure.kind === "earth");
  const otherScenes = scenes.filter(({ figure }) => figure.kind !== "earth");
  for (const scene of [...mapScenes, ...otherScenes]) DRAW_BY_KIND[scene.figure.kind](pictures, scene);
  for (const scene of mapScenes) drawErrors(pictures, scene, "track");

  showForecastTable(scenes, cutoff.forecasts);
  showRemarks(view, cutoff, scenes);
  showLegend();
}

// The controls

function showFigure(index) {
  byId("figure").selectedIndex = index;
  showCutoff();
}

function showSeries(index) {
  const { cutoffs, focus: initialCutoff } = views[index];
  // Undo any panning and zooming of the map.
  movedCamera = null;
  byId("series").value = index;
  byId("cutoff").max = cutoffs.length - 1;
  byId("cutoff").value = initialCutoff;

  // In a smoothing report, the slider only chooses the moment of the snapshots.
  const sliderHasEffect = !isSmoothing || hasSnapshots;
  byId("cutoff-control").hidden = !sliderHasEffect || cutoffs.length < 2;
  byId("cutoff-label").hidden = !sliderHasEffect;
  showCutoff();
}

function setUpControls() {
  for (const [index, view] of views.entries()) {
    // `view.case` is the cutoff's time, if the view shows one of a backtest's best or worst forecasts.
    add(byId("series"), "option", { value: index }, view.case ? `${view.id} at ${view.case}` : view.id);
  }

  const horizons = views[0].cutoffs[0].forecasts.map((forecast) => forecast.horizon);
  for (const horizon of horizons) add(byId("lead"), "option", {}, horizon);
  byId("lead").selectedIndex = horizons.length - 1;
  byId("lead").parentElement.hidden = !hasSnapshots || horizons.length < 2;

  for (const figure of layout.figures) add(byId("figure"), "option", {}, figure.name);
  byId("figure").parentElement.hidden = !hasManyFigures;

  byId("series").addEventListener("change", (event) => showSeries(event.target.value));
  for (const control of ["cutoff", "lead", "figure"]) byId(control).addEventListener("input", showCutoff);
}

// Makes each button in the tables of best and worst cases show its view, if the page had room for that view.
function linkCases() {
  for (const button of document.querySelectorAll(".cases button")) {
    const seriesId = button.textContent;
    const cutoffTime = button.parentElement.nextElementSibling.textContent;
    const index = views.findIndex((view) => view.id === seriesId && view.case === cutoffTime);
    button.disabled = index < 0;
    button.addEventListener("click", () => {
      showSeries(index);
      byId("explorer").scrollIntoView({ behavior: "smooth" });
    });
  }
}

if (views.length > 0) {
  setUpControls();
  showSeries(0);
}
if (scores) {
  showScores();
  linkCases();
}
