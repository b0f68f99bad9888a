// Fills the page from its payload.

// More figures than these are summarised, and shown one at a time.
const FEW_FIGURES = 4;
const hasMany = layout.figures.length > FEW_FIGURES;

let decodedLand = null;
const land = () => (decodedLand ??= landPolygons(JSON.parse(byId("land").textContent)));

const DRAW = { earth: drawMap, pose: drawPose, rotation: drawRotation, covariance: drawCovariance, shape: drawShape, shares: drawShares, angles: drawColumns, columns: drawColumns };

// The columns of the forecasts' table: each with its heading, and its text for every forecast.
function tableColumns(scenes, forecasts) {
  const column = (heading, cell) => [heading, forecasts.map(cell)];
  const values = scenes.flatMap(({ figure, history }) => {
    const listed = { earth: ["latitude", "longitude"], pose: figure.names.slice(0, 3), shares: figure.names.slice(0, 9), angles: figure.names, columns: figure.names };
    const own = (forecast, k) => forecast.values[figure.start + k] ?? NaN;
    return (listed[figure.kind] ?? []).map((name, k) => {
      const all = [history.at(-1)?.values[k], ...forecasts.map((forecast) => own(forecast, k))];
      return column(name, (forecast) => toldApart(own(forecast, k), all));
    });
  });
  const quantities = new Set(scenes.flatMap(({ figure }) => (figure.kind === "pose" ? [figure.quantity, figure.quantity + 1] : [figure.quantity])));
  const distances = [...quantities].flatMap((quantity) => {
    const { name, unit } = layout.quantities[quantity];
    const radii = shownLevels.map((level, k) => column(`${name} ${level}% radius (${unit})`, (forecast) => digits(forecast.radii[quantity][k], 3)));
    return [...radii, ...(scores ? [column(`${name} error (${unit})`, (forecast) => digits(forecast.errors?.[quantity], 3))] : [])];
  });
  const notes = forecasts.some((forecast) => forecast.note) ? [column("note", (forecast) => forecast.note ?? "")] : [];
  return [column("horizon", (forecast) => forecast.horizon), ...values, ...distances, ...notes];
}

function listForecasts(table, scenes, forecasts) {
  const columns = tableColumns(scenes, forecasts);
  table.replaceChildren();
  for (let k = -1; k < forecasts.length && forecasts.length; k++) {
    const row = add(table, "tr");
    for (const [heading, cells] of columns) add(row, k < 0 ? "th" : "td", {}, k < 0 ? heading : cells[k]);
  }
}

function remarks(view, cutoff, scenes) {
  const note = cutoff.forecasts.map((forecast) => forecast.note ?? "").join(" ");
  const hasStrays = byId("pictures").querySelector(".stray");
  return [
    note.includes("unfamiliar") && "Unfamiliar: this case is far from the training data, so its forecast is dashed.",
    note.includes("stray-last-fix") && "The last observation is wildly improbable.",
    note.includes("noisy") && "Noisy: this series is noisier than the training data, so its forecast starts from a fitted curve.",
    hasStrays && "× marks a stray, which the motion before and after rules out.",
    view.extent && `Shown: ${view.extent}.`,
    layout.leftOut && `${layout.leftOut} more factors are not drawn.`,
    ...scenes.map(({ figure }) => figure.remark && `Of ${figure.name}, ${figure.remark} are drawn.`),
  ].filter(Boolean).join(" ");
}

function showCutoff() {
  const [view, pictures, lead, chooser] = [views[byId("series").value], byId("pictures"), byId("lead").value, byId("figure")];
  const cutoff = view.cutoffs[byId("cutoff").value];
  const scenes = (hasMany ? [layout.figures[chooser.selectedIndex]] : layout.figures).map((figure) => sceneOf(figure, view, cutoff, lead));
  byId("cutoff-label").textContent = cutoff.label;
  pictures.replaceChildren();
  const choose = (index) => {
    chooser.selectedIndex = index;
    showCutoff();
  };
  if (hasMany) drawSummary(pictures, cutoff, lead, chooser.selectedIndex, choose);
  const isMap = (scene) => scene.figure.kind === "earth";
  for (const scene of [...scenes.filter(isMap), ...scenes.filter((own) => !isMap(own))]) DRAW[scene.figure.kind](pictures, scene);
  for (const scene of scenes.filter(isMap)) drawErrors(pictures, scene, "track");
  listForecasts(byId("forecasts"), scenes, cutoff.forecasts);
  byId("remarks").textContent = remarks(view, cutoff, scenes);
  showLegend();
}

function showLegend() {
  const region = byId("pictures").querySelector(".band.ridge") ? [["ridge region", `${shownLevels.join("% and ")}% region`]] : [];
  const entries = [["history", "history"], ["ridge", "forecast"], ...region, ...(scores ? [["truth", "truth"]] : [])];
  byId("series-legend").replaceChildren();
  legend(byId("series-legend"), isSmoothing ? [["history", "observed"], ["ridge", "smoothed"], ...region] : entries);
}

// Some pictures show one moment, and need to be told which.
const hasSnapshots = hasMany || layout.figures.some(({ kind }) => kind === "covariance" || kind === "shape");

function showSeries(index) {
  movedCamera = null;
  byId("series").value = index;
  byId("cutoff").max = views[index].cutoffs.length - 1;
  byId("cutoff").value = views[index].focus;
  byId("cutoff-control").hidden = views[index].cutoffs.length < 2 || (isSmoothing && !hasSnapshots);
  byId("cutoff-label").hidden = isSmoothing && !hasSnapshots;
  showCutoff();
}

function fillControls() {
  const horizons = views[0].cutoffs[0].forecasts.map((forecast) => forecast.horizon);
  views.forEach((view, index) => add(byId("series"), "option", { value: index }, view.case ? `${view.id} at ${view.case}` : view.id));
  for (const horizon of horizons) add(byId("lead"), "option", {}, horizon);
  for (const figure of layout.figures) add(byId("figure"), "option", {}, figure.name);
  byId("lead").selectedIndex = horizons.length - 1;
  byId("lead").parentElement.hidden = !hasSnapshots || horizons.length < 2;
  byId("figure").parentElement.hidden = !hasMany;
  byId("series").addEventListener("change", (event) => showSeries(event.target.value));
  for (const control of ["cutoff", "lead", "figure"]) byId(control).addEventListener("input", showCutoff);
}

function linkCases() {
  for (const button of document.querySelectorAll(".cases button")) {
    const cutoff = button.parentElement.nextElementSibling.textContent;
    const index = views.findIndex((view) => view.id === button.textContent && view.case === cutoff);
    button.disabled = index < 0;
    button.addEventListener("click", () => {
      showSeries(index);
      byId("explorer").scrollIntoView({ behavior: "smooth" });
    });
  }
}

if (views.length) {
  fillControls();
  showSeries(0);
}
if (scores) {
  showScores();
  linkCases();
}
