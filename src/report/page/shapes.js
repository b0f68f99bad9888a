// Draws landmark shapes (points of Kendall's shape space) as superimposed outlines.
//
// A shape's values are its landmarks' coordinates: x1, y1, (z1,) x2, and so on. The shapes arrive Procrustes-aligned:
// centred, scaled to unit norm and rotated to fit a common reference.
// `scene.snapshots` holds the shapes to compare at one moment, such as the last observed, the forecast and the truth.

// The number of past shapes that are drawn faintly behind the snapshots.
const TRAIL_LENGTH = 12;
// From this many landmarks on, dots and numbers would crowd an outline and are left out.
const CROWDED_LANDMARKS = 40;

function drawShape(parent, scene) {
  // A shape in three dimensions is shown in two projections: y against x, and z against x.
  drawOutlines(parent, scene, 1);
  if (scene.figure.axes !== 2) drawOutlines(parent, scene, 2);

  // Aligned shapes are unit vectors, so their distance is the angle between them: 2 asin(chord / 2).
  const earliest = scene.history.find(scene.isInTimeRange) ?? scene.curve[0];
  const reference = earliest?.values ?? [];
  function distanceFromEarliest(values) {
    const chord = Math.hypot(...values.map((value, k) => value - reference[k]));
    return 2 * Math.asin(chord / 2);
  }
  drawTimePlot(parent, scene, "distance from the earliest shape (rad)", distanceFromEarliest);
  drawErrors(parent, scene, "shape");
}

// Draws the shapes with x to the right and the coordinate with index `verticalAxis` up the page.
function drawOutlines(parent, scene, verticalAxis) {
  const dimension = scene.figure.axes;
  function landmarksOf({ values }) {
    const count = values.length / dimension;
    return Array.from({ length: count }, (_, k) => [values[dimension * k], values[dimension * k + verticalAxis]]);
  }
  const trail = scene.history.filter(scene.isInTimeRange).slice(-TRAIL_LENGTH).map(landmarksOf);
  const outlines = scene.snapshots.map(landmarksOf);

  let title = snapshotLabels(scene);
  let options = { className: "large outlines", width: 776, height: 484 };
  if (dimension !== 2) {
    title += ` (x and ${AXIS_NAMES[verticalAxis]})`;
    options = { className: "outlines", width: 380, height: 380 };
  }
  const { svg, toPixel } = addEqualAspectPicture(parent, title, [...trail, ...outlines].flat(), options);

  const closedPolygon = (landmarks) => [...landmarks, landmarks[0]].map(toPixel);
  const marksLandmarks = outlines.length > 0 && outlines[0].length < CROWDED_LANDMARKS;
  for (const landmarks of trail) drawLine(svg, closedPolygon(landmarks), "earlier persistence");
  for (const [k, { className }] of scene.snapshots.entries()) {
    drawLine(svg, closedPolygon(outlines[k]), className, marksLandmarks ? 3 : 0);
  }
  if (marksLandmarks) {
    for (const [k, landmark] of outlines[0].entries()) {
      const [x, y] = toPixel(landmark);
      add(svg, "text", { x: x + 7, y: y - 7 }, k + 1);
    }
  }
}
