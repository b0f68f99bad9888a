// Time-series plots of forecasts with their prediction bands, and charts of their errors.
//
// They draw a scene: the data of one figure (a track, a pose, ...) as seen from one cutoff (forecast origin).
// A scene's entries are `{ time, values }`, with time counted from the cutoff. A smoothing report has no forecasts:
// there the history is every observation, the curve is the smoothed one, and time counts from the first observation.

// Cuts a scene out of `view`, a stretch of one series. `horizon` is the forecast horizon that the reader has chosen.
function sceneOf(figure, view, cutoff, horizon) {
  // A point holds the values of all figures in a row, with null for a missing value.
  const figureValues = (point) => point?.slice(figure.start, figure.start + figure.width).map((value) => value ?? NaN);
  const timeOrigin = isSmoothing ? 0 : cutoff.time;
  const toSceneEntry = (entry) => ({
    ...entry,
    time: entry.time - timeOrigin,
    values: figureValues(entry.values),
    truth: figureValues(entry.truth),
  });

  const observed = view.observations.map(toSceneEntry).filter(hasValues);
  const forecasts = cutoff.forecasts.map(toSceneEntry).filter(hasValues);
  const layers = isSmoothing
    ? smoothingLayers(observed, view.curve.map(toSceneEntry), cutoff.time)
    : forecastLayers(observed, forecasts, horizon);

  // Plots show a few horizons of history, but at least 30 observations, and end soon after the last forecast.
  const longestHorizon = isSmoothing ? Infinity : cutoff.forecasts.at(-1).time - cutoff.time;
  const earliest = -Math.max(3 * longestHorizon, 30 * meanSpacing(layers.history));
  const latest = 1.3 * longestHorizon;

  // A forecast is unfamiliar if it starts far from the training data.
  const isUnfamiliar = forecasts.some((forecast) => forecast.note?.includes("unfamiliar"));
  return {
    figure,
    forecasts,
    history: layers.history,
    future: layers.future,
    curve: layers.curve,
    curveClass: isUnfamiliar ? "ridge unfamiliar" : "ridge",
    // The entries of the curve that have the radii of a region around them.
    withRadii: layers.withRadii,
    // The states that a picture of a single moment compares.
    snapshots: layers.snapshots.filter((snapshot) => snapshot.values && hasValues(snapshot)),
    // The observations that were flagged as outliers.
    strays: observed.filter((entry) => entry.stray),
    // A few points from all along the series, not just from this stretch.
    seriesSample: view.outline.map(figureValues).filter(isKnown),
    isInTimeRange: ({ time }) => time >= earliest && time <= latest,
    timeLabel: `${layout.timeUnit} from ${isSmoothing ? view.start : "the cutoff"}`,
  };
}

const hasValues = (entry) => isKnown(entry.values);

function forecastLayers(observed, forecasts, horizon) {
  const isAtCutoff = (entry) => entry.time === 0;
  // The forecast's line starts at the cutoff, so that observation is kept even if it is an outlier.
  const kept = observed.filter((entry) => !entry.stray || isAtCutoff(entry));
  const history = kept.filter((entry) => entry.time <= 0);
  const chosen = forecasts.find((forecast) => forecast.horizon === horizon);
  return {
    history,
    future: kept.filter((entry) => entry.time >= 0),
    curve: [...history.filter(isAtCutoff), ...forecasts],
    withRadii: forecasts,
    snapshots: [
      { className: "history", label: "last observed", values: history.at(-1)?.values },
      { className: "ridge", label: `forecast, ${horizon} ahead`, values: chosen?.values },
      { className: "truth", label: "truth", values: chosen?.truth },
    ],
  };
}

function smoothingLayers(observed, curve, chosenTime) {
  const chosenValues = (entries) => entries.find((entry) => entry.time === chosenTime)?.values;
  return {
    history: observed.filter((entry) => !entry.stray),
    future: [],
    curve,
    withRadii: curve.filter((entry) => entry.radii && hasValues(entry)),
    snapshots: [
      { className: "history", label: "observed", values: chosenValues(observed) },
      { className: "ridge", label: "smoothed", values: chosenValues(curve) },
    ],
  };
}

const snapshotLabels = (scene) => scene.snapshots.map(({ label }) => label).join(" · ");

function meanSpacing(entries) {
  if (entries.length < 2) return 0;
  return (entries.at(-1).time - entries[0].time) / (entries.length - 1);
}

// Plots the scalar `scalarOf(values)` against time. If the scalar is an angle, `period` is a full turn.
// `halfWidthsOf(entry)` gives the half-width of the band at each level.
function drawTimePlot(parent, scene, title, scalarOf, { period, halfWidthsOf = () => [] } = {}) {
  const pointsOf = (entries) => entries.filter(scene.isInTimeRange).map(({ time, values }) => [time, scalarOf(values)]);

  // Angles are unwrapped in both directions from the last observation, so that the lines meet there.
  const reference = scalarOf(scene.history.at(-1)?.values ?? scene.curve[0]?.values ?? []);
  const unwrapForwards = (points) => (period ? unwrapAngles(points, period, reference) : points);
  const unwrapBackwards = (points) => unwrapForwards([...points].reverse()).reverse();
  const history = unwrapBackwards(pointsOf(scene.history));
  const future = unwrapForwards(pointsOf(scene.future));
  const curve = isSmoothing ? unwrapBackwards(pointsOf(scene.curve)) : unwrapForwards(pointsOf(scene.curve));
  const bands = bandsAround(curve, scene, halfWidthsOf);

  const bandPoints = bands.flatMap(({ lower, upper }) => [...lower, ...upper]);
  const chart = addChart(parent, title, [...history, ...future, ...curve, ...bandPoints], { xLabel: scene.timeLabel });
  for (const { lower, upper } of bands) chart.band(lower, upper, "ridge");
  chart.line(future, "truth");
  if (isSmoothing) chart.dots(history, "history", 1.5);
  else chart.line(history, "history", history.length < 35 ? 2 : 0);
  chart.line(curve, scene.curveClass, isSmoothing ? 0 : 3);
  chart.strays(pointsOf(scene.strays));
}

// The bands around `curve`, the plotted points of `scene.curve`: one for each level and each unbroken run of points.
function bandsAround(curve, scene, halfWidthsOf) {
  function edgeRuns(level, sign) {
    const edge = curve.map(([time, value], k) => {
      const entry = scene.curve[k];
      // The observation at the cutoff has no radii, so the band closes there.
      const halfWidth = entry.radii ? (halfWidthsOf(entry)[level] ?? NaN) : 0;
      return [time, value + sign * halfWidth];
    });
    return runsOf(edge, isKnown);
  }

  const levelCount = scene.withRadii.length > 0 ? halfWidthsOf(scene.withRadii[0]).length : 0;
  const bands = [];
  for (let level = 0; level < levelCount; level++) {
    const upperRuns = edgeRuns(level, 1);
    for (const [k, lower] of edgeRuns(level, -1).entries()) bands.push({ lower, upper: upperRuns[k] });
  }
  return bands;
}

// Phase unwrapping: shifts each angle by whole periods to lie nearest the previous angle, starting from `reference`.
function unwrapAngles(points, period, reference) {
  let previous = reference;
  return points.map(([time, angle]) => {
    if (!Number.isFinite(angle)) return [time, NaN];
    previous = nearestEquivalentAngle(angle, previous, period);
    return [time, previous];
  });
}

// Plots each column of a figure against time.
function drawColumns(parent, scene) {
  // `reach` converts a region's radius to the largest error in one column. Not every manifold has such a bound.
  const { names, quantity, reach, kind, turn } = scene.figure;
  const options = {};
  if (reach) options.halfWidthsOf = (entry) => entry.radii[quantity].map((radius) => reach * (radius ?? NaN));
  if (kind === "angles") options.period = turn;

  for (const [column, name] of names.entries()) drawTimePlot(parent, scene, name, (values) => values[column], options);
}

// Plots the forecast's error against time, over the radii of its prediction regions. Only a backtest has errors.
function drawErrors(parent, scene, name) {
  if (!scores) return;
  const { quantity } = scene.figure;
  const curveOf = (valueOf) => [[0, 0], ...scene.forecasts.map((entry) => [entry.time, valueOf(entry) ?? NaN])];
  const zeroLine = curveOf(() => 0);
  const errors = curveOf((forecast) => forecast.errors?.[quantity]);
  const radiusCurves = shownLevels.map((_, level) => curveOf((forecast) => forecast.radii[quantity][level]));

  const title = `${name} error (${layout.quantities[quantity].unit})`;
  const chart = addChart(parent, title, [...errors, ...radiusCurves.flat()], { xLabel: scene.timeLabel });
  for (const radii of radiusCurves) chart.band(zeroLine, radii, "ridge");
  chart.line(errors, "ridge", 3);
}

// A bar chart with one group of bars per figure, for reports with many figures. A click calls `choose(index)`.
function drawSummary(parent, cutoff, horizon, chosenIndex, choose) {
  // Where the truth is known, `misses` holds each figure's forecast error, and `moves` the error of persistence
  // (the no-change forecast). Otherwise `moves` holds the distance from the observation to the forecast or the curve.
  const { moves, misses } = cutoff.forecasts.find((forecast) => forecast.horizon === horizon) ?? cutoff;

  // Distances in different units cannot share an axis, so each group is then divided by its tallest bar.
  const units = layout.figures.map((figure) => layout.quantities[figure.quantity].unit);
  const hasMixedUnits = new Set(units).size > 1;
  const divisorOf = (index) => (hasMixedUnits ? Math.max(moves[index], misses?.[index] ?? 0) : 1);
  const heightsOf = (distances) => distances.map((distance, index) => (distance ?? NaN) / divisorOf(index));
  const barSets = [{ className: misses ? "persistence" : "ridge", heights: heightsOf(moves) }];
  if (misses) barSets.push({ className: "ridge", heights: heightsOf(misses) });

  let subject = `Forecast motion over ${horizon}`;
  if (isSmoothing) subject = "How far smoothing moves each";
  else if (misses) subject = `Error ${horizon} ahead, beside persistence's in grey`;
  const title = `${subject} (${hasMixedUnits ? "each on its own scale" : units[0]})`;

  const barTops = barSets.flatMap(({ heights }) => heights.map((height, index) => [index, height]));
  const chart = addChart(parent, title, [...barChartBounds(moves.length), ...barTops], {
    xLabel: "Choose a bar to see it below",
    xTicks: categoryTicks(layout.figures.map((figure) => figure.name.slice(0, 7)), 28),
    className: "wide summary",
    width: 1170,
    height: 200,
  });

  const groupWidth = 0.7;
  const barWidth = groupWidth / barSets.length;
  for (const index of moves.keys()) {
    const strip = chart.strip(index, index === chosenIndex ? "choice chosen" : "choice", layout.figures[index].name);
    strip.addEventListener("click", () => choose(index));
    for (const [slot, { className, heights }] of barSets.entries()) {
      chart.bar(index - groupWidth / 2 + slot * barWidth, barWidth, heights[index], className);
    }
  }
}
