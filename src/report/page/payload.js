// Reads the JSON data that is embedded in the report. The scripts that follow draw it, and share one global scope.
//
// - `layout.figures` lists what to draw: a figure is one thing to look at, such as a track, a pose or a covariance.
// - `layout.quantities` lists what is scored: each quantity has a unit, one error and one prediction radius per level.
// - `views` holds stretches of series, with their observations and the forecasts from each cutoff (forecast origin).
// - `levels` holds the nominal coverages of the prediction regions, in percent.
// - `scores` holds the rows of the score table. Only the report of a backtest has them.
// - `isSmoothing` is true if the report shows smoothed curves instead of forecasts.

const byId = (id) => document.getElementById(id);
const { scores, levels, layout, views, isSmoothing } = JSON.parse(byId("payload").textContent);

// The views carry radii for the first three levels only.
const shownLevels = levels.slice(0, 3);
