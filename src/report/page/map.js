// Draws a track with its forecast and prediction regions on a map that pans and zooms.
//
// The projection is equirectangular. A place is `[longitude, latitude]` in degrees, and a pixel is `[x, y]`.
// A `scene` holds the track's history, true future and forecast or smoothed curve, as `sceneOf` builds them.

const KILOMETRES_PER_DEGREE = 111.195;
// The coastline is made for a scale of 1:50 million and is some kilometres off, so it fades out as the map zooms in.
// These are the widths of the map, in kilometres, at which it is invisible and fully opaque.
const COAST_FADE = { invisible: 80, opaque: 300 };
// The limits of the zoom, in pixels per degree of latitude.
const MIN_MAP_SCALE = 2;
const MAX_MAP_SCALE = 2e7;

// A map that has no plot beside it takes the whole width of the page.
const isMapAlone = !scores && layout.figures.length === 1;
const MAP_WIDTH = isMapAlone ? 1170 : 776;
const MAP_HEIGHT = 484;

// The camera after the reader has panned or zoomed. It is kept until another series is chosen.
let movedCamera = null;

let decodedLand = null;

// The land polygons, decoded on first use.
function land() {
  decodedLand ??= landPolygons(JSON.parse(byId("land").textContent));
  return decodedLand;
}

// The camera that just shows all of `places`. A camera has a `centre`, a `scale` in pixels per degree of latitude,
// and an `aspect`: the drawn length of a degree of longitude relative to a degree of latitude.
function fitCamera(places) {
  const longitudes = paddedRange(xsOf(places), 0.1, 1e-4);
  const latitudes = paddedRange(ysOf(places), 0.1, 1e-4);
  const centre = [midpoint(longitudes), midpoint(latitudes)];
  const aspect = Math.max(0.2, Math.cos(centre[1] * RADIANS_PER_DEGREE));
  const scale = Math.min(MAP_WIDTH / (spanOf(longitudes) * aspect), MAP_HEIGHT / spanOf(latitudes));
  return { centre, aspect, scale };
}

function project({ centre, scale, aspect }, [longitude, latitude]) {
  return [MAP_WIDTH / 2 + (longitude - centre[0]) * scale * aspect, MAP_HEIGHT / 2 - (latitude - centre[1]) * scale];
}

function unproject({ centre, scale, aspect }, [x, y]) {
  return [centre[0] + (x - MAP_WIDTH / 2) / scale / aspect, centre[1] - (y - MAP_HEIGHT / 2) / scale];
}

// Zooms by the factor `zoom`, and pans so that the place under `fromPixel` ends up under `toPixel`.
function moveCamera(camera, zoom, fromPixel, toPixel = fromPixel) {
  const zoomed = { ...camera, scale: clamp(camera.scale * zoom, MIN_MAP_SCALE, MAX_MAP_SCALE) };
  const wanted = unproject(camera, fromPixel);
  const actual = unproject(zoomed, toPixel);
  const longitude = camera.centre[0] + wanted[0] - actual[0];
  const latitude = camera.centre[1] + wanted[1] - actual[1];
  return { ...zoomed, centre: [longitude, clamp(latitude, -90, 90)] };
}

function visibleBounds(camera) {
  const [west, north] = unproject(camera, [0, 0]);
  const [east, south] = unproject(camera, [MAP_WIDTH, MAP_HEIGHT]);
  return { west, east, south, north };
}

const ringPath = (camera, ring) => pathOf(ring.map((place) => project(camera, place))) + "Z";

function drawCoast(svg, camera) {
  const kilometresAcross = (MAP_WIDTH / camera.scale) * KILOMETRES_PER_DEGREE;
  const opacity = clamp((kilometresAcross - COAST_FADE.invisible) / (COAST_FADE.opaque - COAST_FADE.invisible), 0, 1);
  const coast = add(svg, "g", { class: "coast", opacity });
  add(coast, "rect", { width: MAP_WIDTH, height: MAP_HEIGHT, class: "sea" });
  if (opacity > 0) drawLand(coast, camera);
  if (opacity < 0.3) {
    add(svg, "text", { x: MAP_WIDTH - 8, y: 16, "text-anchor": "end" }, "Too close for the built-in coastline");
  }
}

function drawLand(parent, camera) {
  const { west, east, south, north } = visibleBounds(camera);
  for (const polygon of land().filter((polygon) => polygon.north > south && polygon.south < north)) {
    // The world repeats every 360°, and each copy of the polygon that is in view is drawn.
    for (let shift = 360 * Math.ceil((west - polygon.east) / 360); polygon.west + shift < east; shift += 360) {
      const shifted = ([longitude, latitude]) => [longitude + shift, latitude];
      const paths = polygon.rings.map((ring) => ringPath(camera, ring.map(shifted)));
      add(parent, "path", { d: paths.join(""), class: "land" });
    }
  }
}

// The longitudes of the grid lines. On a wide map they are multiples of 30°, so that they divide the globe evenly.
function meridians(west, east) {
  if (east - west < 150) return ticks([west, east], 9);
  return multiplesWithin([west, east], east - west < 360 ? 30 : 60);
}

// A label such as "30°W". The angles 0° and 180° belong to neither hemisphere.
function formatDegrees(angle, positiveLetter, negativeLetter) {
  const degrees = `${formatNumber(Math.abs(angle), 9)}°`;
  if (angle % 180 === 0) return degrees;
  return degrees + (angle < 0 ? negativeLetter : positiveLetter);
}

// Labels are left out where they would run off the map or under the zoom buttons.
function drawGraticule(svg, camera) {
  const { west, east, south, north } = visibleBounds(camera);
  for (const longitude of meridians(west, east)) {
    const [x] = project(camera, [longitude, 0]);
    const label = formatDegrees(nearestEquivalentAngle(longitude, 0), "E", "W");
    add(svg, "path", { d: pathOf([[x, 0], [x, MAP_HEIGHT]]), class: "grid" });
    if (x < MAP_WIDTH - 55) add(svg, "text", { x: x + 3, y: MAP_HEIGHT - 5 }, label);
  }
  for (const latitude of ticks([Math.max(south, -90), Math.min(north, 90)], 7)) {
    const [, y] = project(camera, [0, latitude]);
    add(svg, "path", { d: pathOf([[0, y], [MAP_WIDTH, y]]), class: "grid" });
    if (y > 110 && y < MAP_HEIGHT - 20) add(svg, "text", { x: 4, y: y - 3 }, formatDegrees(latitude, "N", "S"));
  }
}

// Metric distances are shown in metres or kilometres, whichever suits their size.
function formatDistance(length, unit) {
  if (unit !== "km" && unit !== "m") return `${formatNumber(length)} ${unit}`;
  const metres = unit === "km" ? length * 1000 : length;
  return metres < 1000 ? `${formatNumber(metres)} m` : `${formatNumber(metres / 1000)} km`;
}

// The scale bar is true along the parallel through the middle of the map.
function drawMapScale(svg, camera, { unit, radian: earthRadius }) {
  const latitude = Math.min(89, Math.abs(camera.centre[1]));
  const unitsPerDegreeOfLongitude = earthRadius * RADIANS_PER_DEGREE * Math.cos(latitude * RADIANS_PER_DEGREE);
  const unitsPerPixel = unitsPerDegreeOfLongitude / camera.scale / camera.aspect;
  drawScaleBar(svg, [MAP_WIDTH - 16, MAP_HEIGHT - 28], unitsPerPixel, (length) => formatDistance(length, unit));
}

// The scene's lines, regions and marks as places, unwrapped so that they all lie on the same copy of the world.
function trackOf(scene, earthRadius) {
  const placeOf = ([latitude, longitude]) => [longitude, latitude];
  const placesOf = (entries, reference) => unwrapLongitudes(entries.map(({ values }) => placeOf(values)), reference);
  const placeNear = (values, reference) => unwrapLongitudes([placeOf(values)], reference)[0];

  // A forecast continues from the end of the history, while a smoothed curve starts where the history starts.
  const history = placesOf(scene.history);
  const [lastLongitude] = history.at(-1) ?? placeOf(scene.future[0]?.values ?? [0, 0]);
  const curveLongitude = isSmoothing && history.length > 0 ? history[0][0] : lastLongitude;

  const regionCentres = placesOf(scene.withRadii, curveLongitude);
  const regions = scene.withRadii.flatMap((entry, k) => {
    const radii = entry.radii[scene.figure.quantity].filter(Number.isFinite);
    return radii.map((radius) => geodesicCircle(regionCentres[k], radius / earthRadius));
  });

  const forecastPlaces = placesOf(scene.forecasts, lastLongitude);
  const forecasts = scene.forecasts.map(({ horizon, truth }, k) => {
    const place = forecastPlaces[k];
    return { horizon, place, truth: truth && isKnown(truth) ? placeNear(truth, place[0]) : null };
  });

  return {
    history,
    future: placesOf(scene.future, lastLongitude),
    curveRuns: runsOf(scene.curve, hasValues).map((run) => placesOf(run, curveLongitude)),
    strays: scene.strays.map(({ values }) => placeNear(values, lastLongitude)),
    regions,
    forecasts,
  };
}

// Shows the whole track, unless the forecast would then be too small to see.
function initialCamera(scene, { history, future, curveRuns, regions }) {
  const curve = curveRuns.flat();

  // Apart from the first, regions over three times the size of the track may run off the map.
  const trackScale = fitCamera([...history, ...future, ...curve]).scale;
  const isFramed = (region, k) => k === 0 || fitCamera(region).scale > trackScale / 3;
  const framedRegions = isSmoothing ? [] : regions.filter(isFramed);
  const forecast = [...curve, ...framedRegions.flat()];

  const wholeTrack = fitCamera([...history, ...future, ...forecast]);
  const isForecastTiny = fitCamera(forecast).scale > 6 * wholeTrack.scale;
  if (!isForecastTiny) return wholeTrack;

  const recentHistory = history.filter((_, k) => scene.isInTimeRange(scene.history[k]));
  const nearFuture = future.filter((_, k) => scene.isInTimeRange(scene.future[k]));
  return fitCamera([...recentHistory, ...nearFuture, ...forecast]);
}

function drawTrack(svg, camera, track, curveClass) {
  const toPixels = (places) => places.map((place) => project(camera, place));

  const regionPaths = track.regions.map((region) => ringPath(camera, region));
  if (isSmoothing && regionPaths.length > 0) {
    // The circles along a smoothed curve overlap, so they are filled as one shape.
    add(svg, "path", { d: regionPaths.join(""), class: "band ridge tube" });
  } else {
    for (const d of regionPaths) add(svg, "path", { d, class: "band ridge" });
  }

  const hasRoomForDots = track.history.length + track.future.length < 150;
  drawLine(svg, toPixels(track.future), "truth");
  if (isSmoothing) drawDots(svg, toPixels(track.history), "history", 1.8);
  else drawLine(svg, toPixels(track.history), "history", hasRoomForDots ? 2 : 0);
  for (const run of track.curveRuns) drawLine(svg, toPixels(run), curveClass, isSmoothing ? 0 : 3.5);
  drawStrays(svg, toPixels(track.strays));

  const forecasts = track.forecasts.map(({ horizon, place, truth }) => ({
    horizon,
    position: project(camera, place),
    truth: truth ? project(camera, truth) : null,
  }));
  drawHorizons(svg, forecasts);
}

function drawMap(parent, scene) {
  // `quantity.radian` is the length of one radian of arc, which is the Earth's radius in the unit of distances.
  const quantity = layout.quantities[scene.figure.quantity];
  const track = trackOf(scene, quantity.radian);
  const defaultCamera = initialCamera(scene, track);
  const currentCamera = () => movedCamera ?? defaultCamera;

  const frame = add(parent, "div", { class: isMapAlone ? "map-frame wide" : "map-frame" });
  const viewBox = `0 0 ${MAP_WIDTH} ${MAP_HEIGHT}`;
  const svg = add(frame, "svg", { viewBox, class: "map", role: "img", "aria-label": "Map of the track" });

  function redraw() {
    const camera = currentCamera();
    svg.replaceChildren();
    drawCoast(svg, camera);
    drawGraticule(svg, camera);
    drawTrack(svg, camera, track, scene.curveClass);
    drawMapScale(svg, camera, quantity);
  }
  function move(zoom, fromPixel, toPixel) {
    movedCamera = moveCamera(currentCamera(), zoom, fromPixel, toPixel);
    redraw();
  }
  function reset() {
    movedCamera = null;
    redraw();
  }

  listenToPointer(svg, move);
  addZoomButtons(frame, move, reset);
  redraw();
}

// A drag pans the map. The wheel and a double click zoom about the pointer.
function listenToPointer(svg, move) {
  function pixelOf(event) {
    const box = svg.getBoundingClientRect();
    const x = ((event.clientX - box.left) * MAP_WIDTH) / box.width;
    const y = ((event.clientY - box.top) * MAP_HEIGHT) / box.height;
    return [x, y];
  }

  let dragPixel = null;
  svg.addEventListener("pointerdown", (event) => {
    dragPixel = pixelOf(event);
    svg.setPointerCapture(event.pointerId);
  });
  svg.addEventListener("pointermove", (event) => {
    if (!dragPixel) return;
    const previousPixel = dragPixel;
    dragPixel = pixelOf(event);
    move(1, previousPixel, dragPixel);
  });
  function endDrag() {
    dragPixel = null;
  }
  svg.addEventListener("pointerup", endDrag);
  svg.addEventListener("pointercancel", endDrag);

  function zoomByWheel(event) {
    event.preventDefault();
    // Browsers measure the wheel's movement in pixels or in lines of text.
    const deltaPerDoubling = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 200 : 6;
    const doublings = clamp(-event.deltaY / deltaPerDoubling, -1, 1);
    move(2 ** doublings, pixelOf(event));
  }
  svg.addEventListener("wheel", zoomByWheel, { passive: false });
  svg.addEventListener("dblclick", (event) => move(2, pixelOf(event)));
}

function addZoomButtons(frame, move, reset) {
  const toolbar = add(frame, "div", { class: "zoom" });
  function addButton(symbol, name, onClick) {
    const button = add(toolbar, "button", { type: "button", title: name, "aria-label": name }, symbol);
    button.addEventListener("click", onClick);
  }

  const middle = [MAP_WIDTH / 2, MAP_HEIGHT / 2];
  addButton("+", "Zoom in", () => move(2, middle));
  addButton("−", "Zoom out", () => move(0.5, middle));
  addButton("↺", "Reset the view", reset);
}
