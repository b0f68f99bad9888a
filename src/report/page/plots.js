// A scene is what one figure shows at one cutoff. Here it is cut out of a view, and plotted against time.

function sceneOf(figure, view, cutoff, lead) {
  const own = (values) => values?.slice(figure.start, figure.start + figure.width).map((value) => value ?? NaN);
  const zero = isSmoothing ? 0 : cutoff.time;
  const timed = (entry) => ({ ...entry, time: entry.time - zero, values: own(entry.values), truth: own(entry.truth) });
  const observed = view.observations.map(timed).filter((entry) => isKnown(entry.values));
  const believed = observed.filter((entry) => !entry.stray || (entry.time === 0 && !isSmoothing));
  const forecasts = cutoff.forecasts.map(timed).filter((entry) => isKnown(entry.values));
  const history = isSmoothing ? believed : believed.filter((entry) => entry.time <= 0);
  const curve = isSmoothing ? view.curve.map(timed) : [...history.filter((entry) => entry.time === 0), ...forecasts];
  const reach = isSmoothing ? Infinity : cutoff.forecasts.at(-1).time - cutoff.time;

  // The states that a picture of one moment compares.
  const at = (entries) => entries.find((entry) => entry.time === cutoff.time)?.values;
  const chosen = forecasts.find((forecast) => forecast.horizon === lead);
  const snapshots = isSmoothing
    ? [["history", "observed", at(observed)], ["ridge", "smoothed", at(curve)]]
    : [["history", "last observed", history.at(-1)?.values], ["ridge", `forecast, ${lead} ahead`, chosen?.values], ["truth", "truth", chosen?.truth]];
  return {
    figure,
    outline: view.outline.map(own).filter(isKnown),
    history,
    future: isSmoothing ? [] : believed.filter((entry) => entry.time >= 0),
    strays: observed.filter((entry) => entry.stray),
    forecasts,
    curve,
    // The points that have a radius.
    banded: isSmoothing ? curve.filter((entry) => entry.radii && isKnown(entry.values)) : forecasts,
    curveKind: forecasts.some((forecast) => forecast.note?.includes("unfamiliar")) ? "ridge unfamiliar" : "ridge",
    isNear: ({ time }) => time >= -Math.max(3 * reach, 30 * usualSpacing(history)) && time <= 1.3 * reach,
    snapshots: snapshots.filter(([, , values]) => values && isKnown(values)).map(([kind, label, values]) => ({ kind, label, values })),
    timeLabel: isSmoothing ? `${layout.timeUnit} from ${view.start}` : `${layout.timeUnit} from the cutoff`,
  };
}

function usualSpacing(entries) {
  return entries.length > 1 ? (entries.at(-1).time - entries[0].time) / (entries.length - 1) : 0;
}

// Plots a number of each point. `turn` unwraps angles, and `radii` gives a forecast's half-widths.
function drawPlot(parent, scene, title, number, { turn, radii = () => [] } = {}) {
  const start = number(scene.history.at(-1)?.values ?? scene.curve[0]?.values ?? []);
  const plain = (entries) => entries.filter(scene.isNear).map((entry) => [entry.time, number(entry.values)]);
  const onwards = (entries) => (turn ? continuous(plain(entries), turn, start) : plain(entries));
  const backwards = (entries) => onwards([...entries].reverse()).reverse();
  const [history, future, curve] = [backwards(scene.history), onwards(scene.future), (isSmoothing ? backwards : onwards)(scene.curve)];
  const edge = (level, side) => curve.map(([time, value], k) => [time, value + (scene.curve[k].radii ? side * (radii(scene.curve[k])[level] ?? NaN) : 0)]);
  const known = (points) => pieces(points, isKnown);
  const bandsOf = (level) => known(edge(level, -1)).map((lower, k) => [lower, known(edge(level, 1))[k]]);
  const bands = (scene.banded.length ? radii(scene.banded[0]) : []).flatMap((_, level) => bandsOf(level));

  const figure = chart(parent, title, [...history, ...future, ...curve, ...bands.flat(2)], { xLabel: scene.timeLabel });
  for (const [lower, upper] of bands) figure.band(lower, upper, "ridge");
  figure.line(future, "truth");
  if (isSmoothing) figure.dots(history, "history", 1.5);
  else figure.line(history, "history", history.length < 35 ? 2 : 0);
  figure.line(curve, scene.curveKind, isSmoothing ? 0 : 3);
  figure.crosses(plain(scene.strays));
}

// Adds whole turns, so that each angle is the nearest to the one before.
function continuous(points, turn, reference) {
  return points.map(([time, angle]) => [time, Number.isFinite(angle) ? (reference = nearest(angle, reference, turn)) : NaN]);
}

function drawColumns(parent, scene) {
  const { names, quantity, reach, kind, turn } = scene.figure;
  const radii = (forecast) => (reach ? forecast.radii[quantity].map((radius) => reach * (radius ?? NaN)) : []);
  names.forEach((name, k) => drawPlot(parent, scene, name, (values) => values[k], { radii, turn: kind === "angles" && turn }));
}

// This forecast's error beside the radii that it promised.
function drawErrors(parent, scene, name, quantity = scene.figure.quantity) {
  if (!scores) return;
  const curve = (pick) => [[0, 0], ...scene.forecasts.map((forecast) => [forecast.time, pick(forecast) ?? NaN])];
  const errors = curve((forecast) => forecast.errors?.[quantity]);
  const radii = shownLevels.map((_, level) => curve((forecast) => forecast.radii[quantity][level]));
  const figure = chart(parent, `${name} error (${layout.quantities[quantity].unit})`, [...errors, ...radii.flat()], { xLabel: scene.timeLabel });
  for (const radius of radii) figure.band(curve(() => 0), radius, "ridge");
  figure.line(errors, "ridge", 3);
}

// One pair of bars for each of many figures. A click chooses that figure.
function drawSummary(parent, cutoff, lead, chosen, choose) {
  const { moves, misses } = cutoff.forecasts.find((forecast) => forecast.horizon === lead) ?? cutoff;
  const units = layout.figures.map((figure) => layout.quantities[figure.quantity].unit);
  const isMixed = new Set(units).size > 1;
  const heights = (numbers) => numbers.map((number, k) => (number ?? NaN) / (isMixed ? Math.max(moves[k], misses?.[k] ?? 0) : 1));
  const bars = [[misses ? "persistence" : "ridge", heights(moves)], ...(misses ? [["ridge", heights(misses)]] : [])];
  const what = isSmoothing ? "How far smoothing moves each" : misses ? `Error ${lead} ahead, beside persistence's in grey` : `Forecast motion over ${lead}`;
  const points = [[-0.5, 0], [moves.length - 0.5, 0], ...bars.flatMap(([, own]) => own.map((height, k) => [k, height]))];
  const xTicks = thinned(layout.figures.map((figure, k) => [k, figure.name.slice(0, 7)]), 28);
  const figure = chart(parent, `${what} (${isMixed ? "each on its own scale" : units[0]})`, points, { xLabel: "Choose a bar to see it below", xTicks, kind: "wide summary", width: 1170, height: 200 });
  moves.forEach((_, k) => {
    const column = figure.column(k, k === chosen ? "choice chosen" : "choice", layout.figures[k].name);
    column.addEventListener("click", () => choose(k));
    bars.forEach(([kind, own], side) => figure.bar(k - 0.35 + (0.7 * side) / bars.length, 0.7 / bars.length, own[k], kind));
  });
}
