// Draws rigid-body poses as a path seen from above, and rotations as yaw, pitch and roll (Tait-Bryan angles).
//
// A rotation's values are a unit quaternion `[w, x, y, z]`. A pose's values are a position and then that quaternion.
// A `scene` holds the history, the true future and the forecast or smoothed curve, as `sceneOf` builds them.

const AXIS_NAMES = ["x", "y", "z"];
const AXES = [0, 1, 2];
const Z_AXIS = 2;

const quaternionOfPose = (values) => values.slice(3);
const indexOfSmallest = (numbers) => numbers.indexOf(Math.min(...numbers));

// The body's three axes in world coordinates: the columns of the quaternion's rotation matrix.
function bodyAxes([w, x, y, z]) {
  return [
    [1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)],
    [2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)],
    [2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)],
  ];
}

// Pose files do not say which world axis points up. The guess is z, unless the path is much flatter along another
// axis, as happens in camera coordinates.
function guessUpAxis(poses) {
  const spans = AXES.map((axis) => spanOf(poses.map((pose) => pose[axis])));
  const flattest = indexOfSmallest(spans);
  return spans[flattest] < 0.2 * spans[Z_AXIS] ? flattest : Z_AXIS;
}

// The body axis whose direction defines yaw and pitch. Yaw is undefined for a vertical axis (gimbal lock), so if the
// `preferred` axis ever comes near the vertical, the axis that stays most level is used instead.
function chooseForwardAxis(quaternions, up, preferred) {
  const frames = quaternions.map(bodyAxes);
  const steepness = AXES.map((axis) => Math.max(0, ...frames.map((frame) => Math.abs(frame[axis][up]))));
  return steepness[preferred] < 0.9 ? preferred : indexOfSmallest(steepness);
}

// Plots yaw, pitch and roll against time, in degrees. `up` is the index of the vertical world axis.
function drawYawPitchRoll(parent, scene, { quaternionOf, up, halfWidthsOf }) {
  const east = (up + 1) % 3;
  const north = (up + 2) % 3;
  const observed = [...scene.history, ...scene.future].map(({ values }) => quaternionOf(values));
  const forward = chooseForwardAxis(observed, up, east);
  const side = (forward + 1) % 3;
  const top = (forward + 2) % 3;

  const yaw = (frame) => Math.atan2(frame[forward][north], frame[forward][east]);
  const pitch = (frame) => -Math.asin(clamp(frame[forward][up], -1, 1));
  const roll = (frame) => Math.atan2(frame[side][up], frame[top][up]);

  const prefix = scene.figure.kind === "pose" ? "" : `${scene.figure.name}: `;
  function plot(name, angleOf) {
    const degreesOf = (values) => angleOf(bodyAxes(quaternionOf(values))) / RADIANS_PER_DEGREE;
    drawTimePlot(parent, scene, `${prefix}${name} (°)`, degreesOf, { period: 360, halfWidthsOf });
  }
  plot(`yaw of ${AXIS_NAMES[forward]} about ${AXIS_NAMES[up]}`, yaw);
  plot(`pitch of ${AXIS_NAMES[forward]}`, pitch);
  plot(`roll about ${AXIS_NAMES[forward]}`, roll);
}

function drawRotation(parent, scene) {
  // The joints of a skeleton can share one prediction radius. It says little about a single joint, and gets no band.
  const { quantity } = scene.figure;
  const sharesRadius = layout.figures.filter((figure) => figure.quantity === quantity).length > 1;
  const halfWidthsOf = (entry) => (sharesRadius ? [] : entry.radii[quantity]);

  drawYawPitchRoll(parent, scene, { quaternionOf: (values) => values, up: Z_AXIS, halfWidthsOf });
  if (layout.figures.length === 1) drawErrors(parent, scene, "rotation");
}

function drawPose(parent, scene) {
  // A pose has two sets of prediction radii: those of its position, and next those of its rotation.
  const positionRadii = (entry) => entry.radii[scene.figure.quantity];
  const rotationRadii = (entry) => entry.radii[scene.figure.quantity + 1];
  const up = guessUpAxis(scene.seriesSample);

  drawPathFromAbove(parent, scene, up);
  drawTimePlot(parent, scene, scene.figure.names[up], (values) => values[up], { halfWidthsOf: positionRadii });
  drawErrors(parent, scene, "position");
  drawYawPitchRoll(parent, scene, { quaternionOf: quaternionOfPose, up, halfWidthsOf: rotationRadii });
}

function drawPathFromAbove(parent, scene, up) {
  const { names, quantity } = scene.figure;
  const [pageX, pageY] = AXES.filter((axis) => axis !== up);
  const onGround = (vector) => [vector[pageX], vector[pageY]];
  const history = scene.history.filter(scene.isInTimeRange);
  const future = scene.future.filter(scene.isInTimeRange);
  const curve = scene.curve.filter(scene.isInTimeRange);

  // The picture must hold the whole path and every prediction region.
  const pointsToFit = [...history, ...future, ...curve].map(({ values }) => onGround(values));
  const regions = [];
  for (const { values, radii } of scene.forecasts) {
    const [x, y] = onGround(values);
    for (const radius of radii[quantity].filter(Number.isFinite)) {
      regions.push({ centre: [x, y], radius });
      pointsToFit.push([x - radius, y - radius], [x + radius, y + radius]);
    }
  }
  const title = `From above: ${names[pageX]} to the right, ${names[pageY]} up the page`;
  const options = { className: "large path", width: 776, height: 484 };
  const { svg, toPixel, scale } = addEqualAspectPicture(parent, title, pointsToFit, options);
  const pixelOf = (values) => toPixel(onGround(values));
  const pixelsOf = (entries) => entries.map(({ values }) => pixelOf(values));

  for (const { centre, radius } of regions) {
    const [cx, cy] = toPixel(centre);
    add(svg, "circle", { cx, cy, r: radius * scale, class: "band ridge" });
  }
  drawLine(svg, pixelsOf(future), "truth");
  if (isSmoothing) drawDots(svg, pixelsOf(history), "history", 1.5);
  else drawLine(svg, pixelsOf(history), "history");
  drawLine(svg, pixelsOf(curve), scene.curveClass, isSmoothing ? 0 : 3);
  drawStrays(svg, pixelsOf(scene.strays.filter(scene.isInTimeRange)));

  // The sort is stable, so an observation comes before the curve's point at the same time.
  const latestFirst = [...history, ...curve].filter(hasValues).sort((a, b) => b.time - a.time);
  const triads = latestFirst.map(({ values }) => ({
    origin: pixelOf(values),
    directions: bodyAxes(quaternionOfPose(values)).map(onGround),
  }));
  drawTriads(svg, triads);

  const forecasts = scene.forecasts.map(({ horizon, values, truth }) => ({
    horizon,
    position: pixelOf(values),
    truth: truth && isKnown(truth) ? pixelOf(truth) : null,
  }));
  drawHorizons(svg, forecasts);

  for (const [axis, name] of AXIS_NAMES.entries()) {
    add(svg, "text", { x: 12 + 48 * axis, y: 470, class: `key axis-${name}` }, `body ${name}`);
  }
  // The unit "data" means that the real unit is unknown.
  const { unit } = layout.quantities[quantity];
  const suffix = unit === "data" ? "" : ` ${unit}`;
  drawScaleBar(svg, [760, 466], 1 / scale, (length) => formatNumber(length) + suffix);
}

// Draws the body's three axes at points of the path, skipping any point that would crowd a triad already drawn.
function drawTriads(svg, triads) {
  const axisLength = 22;
  const minSpacing = 55;
  const drawn = [];
  for (const { origin, directions } of triads) {
    const [x, y] = origin;
    if (drawn.some((other) => Math.hypot(other.x - x, other.y - y) < minSpacing)) continue;
    drawn.push({ x, y });
    for (const [axis, [dx, dy]] of directions.entries()) {
      drawLine(svg, [origin, [x + axisLength * dx, y - axisLength * dy]], `axis axis-${AXIS_NAMES[axis]}`);
    }
  }
}
