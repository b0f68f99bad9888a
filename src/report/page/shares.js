// Draws compositional data (shares of a whole) as a 100% stacked area chart.
//
// For a forecast, the history is solid, the forecast is pale, and the true future is dashed.
// For a smoothing, the smoothed curve is solid and the observations are dashed.

const SHARE_COLOURS = [
  "#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#b07aa1", "#76b7b2", "#edc948", "#9c755f", "#ff9da7", "#bab0ac",
];
// A band must end with more than this share to have room for its label.
const MIN_LABELLED_SHARE = 0.025;
// A share that never exceeds this gets no dashed line, which would only cover its neighbour's.
const MIN_DASHED_SHARE = 0.01;

function drawShares(parent, scene) {
  const { names } = scene.figure;
  const { solid, pale, dashed } = isSmoothing
    ? { solid: scene.curve, pale: [], dashed: scene.history }
    : { solid: scene.history, pale: scene.curve, dashed: scene.future };

  // The cumulative share of the first `count` components against time. Band k lies between boundaries k and k + 1.
  function boundary(entries, count) {
    const shown = entries.filter(scene.isInTimeRange);
    return shown.map(({ time, values }) => [time, sum(values.slice(0, count)) / sum(values)]);
  }

  let title = "shares; pale: forecast";
  if (isSmoothing) title = "smoothed shares; dashed: observed";
  else if (scene.future.length > 1) title += "; dashed: truth";

  const allEntries = [...solid, ...pale, ...dashed];
  const chart = addChart(parent, title, [...boundary(allEntries, 0), ...boundary(allEntries, names.length)], {
    xLabel: scene.timeLabel,
    isPercent: true,
    className: "large shares",
    width: 776,
    height: 484,
    rightMargin: 110,
  });

  const rightmost = pale.length > 0 ? pale : solid;
  const finalHeight = (count) => boundary(rightmost, count).at(-1)?.[1];
  for (const [k, name] of names.entries()) {
    const solidBand = chart.band(boundary(solid, k), boundary(solid, k + 1), "share");
    const paleBand = chart.band(boundary(pale, k), boundary(pale, k + 1), "share pale");
    for (const band of [solidBand, paleBand]) band.style.color = SHARE_COLOURS[k % SHARE_COLOURS.length];

    const lower = finalHeight(k);
    const upper = finalHeight(k + 1);
    if (upper - lower > MIN_LABELLED_SHARE) chart.labelAtRight((lower + upper) / 2, name.slice(0, 16));
  }

  // The top of the last band is always 100%, and needs no line.
  for (let k = 0; k < names.length - 1; k++) {
    const isVisible = dashed.some(({ values }) => values[k] > MIN_DASHED_SHARE * sum(values));
    if (isVisible) chart.line(boundary(dashed, k + 1), "dashed history");
  }
  drawErrors(parent, scene, "shares'");
}
