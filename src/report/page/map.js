// The map, which pans and zooms.

const KILOMETRES_PER_DEGREE = 111.195;
// The coastline is drawn for 1:50 million, and is some kilometres off. It fades out between these widths of the view, in km.
const COAST_FADES = [80, 300];
const MAP_HEIGHT = 484;
// A map that has no plot beside it takes the whole width.
const isMapAlone = !scores && layout.figures.length === 1;
const MAP_WIDTH = isMapAlone ? 1170 : 776;

// Where the reader has moved the map to. It lasts until another series is chosen.
let movedCamera = null;

// A camera has a centre, and pixels per degree of latitude.
function cameraOn(points) {
  const [xs, ys] = [0, 1].map((axis) => extent(points.map((point) => point[axis]), 0.1, 1e-4));
  const centre = [(xs[0] + xs[1]) / 2, (ys[0] + ys[1]) / 2];
  const squeeze = Math.max(0.2, Math.cos(centre[1] * RADIANS));
  return { centre, squeeze, scale: Math.min(MAP_WIDTH / ((xs[1] - xs[0]) * squeeze), MAP_HEIGHT / (ys[1] - ys[0])) };
}

const projection = ({ centre, scale, squeeze }) => ([x, y]) => [MAP_WIDTH / 2 + (x - centre[0]) * scale * squeeze, MAP_HEIGHT / 2 - (y - centre[1]) * scale];
const placeAt = ({ centre, scale, squeeze }, [x, y]) => [centre[0] + (x - MAP_WIDTH / 2) / scale / squeeze, centre[1] - (y - MAP_HEIGHT / 2) / scale];

// Zooms by a factor, and brings the place at the pixel `from` to the pixel `to`.
function moved(camera, factor, from, to = from) {
  const [place, zoomed] = [placeAt(camera, from), { ...camera, scale: Math.max(2, Math.min(2e7, camera.scale * factor)) }];
  const there = placeAt(zoomed, to);
  return { ...zoomed, centre: [camera.centre[0] + place[0] - there[0], Math.max(-90, Math.min(90, camera.centre[1] + place[1] - there[1]))] };
}

// On a wide map they are multiples of 30°, so that they divide the globe evenly.
function meridians(west, east) {
  if (east - west < 150) return ticks([west, east], 9);
  const step = east - west < 360 ? 30 : 60;
  const first = Math.ceil(west / step);
  return Array.from({ length: Math.floor(east / step) - first + 1 }, (_, k) => (first + k) * step);
}

function drawGround(svg, camera) {
  const project = projection(camera);
  const [[west, north], [east, south]] = [placeAt(camera, [0, 0]), placeAt(camera, [MAP_WIDTH, MAP_HEIGHT])];
  const kilometres = (MAP_WIDTH / camera.scale) * KILOMETRES_PER_DEGREE;
  const opacity = Math.max(0, Math.min(1, (kilometres - COAST_FADES[0]) / (COAST_FADES[1] - COAST_FADES[0])));
  const coast = add(svg, "g", { class: "coast", opacity });
  add(coast, "rect", { width: MAP_WIDTH, height: MAP_HEIGHT, class: "sea" });
  for (const polygon of opacity ? land().filter((own) => own.north > south && own.south < north) : []) {
    for (let shift = 360 * Math.ceil((west - polygon.east) / 360); polygon.west + shift < east; shift += 360) {
      add(coast, "path", { d: polygon.rings.map((ring) => pathOf(ring.map(([x, y]) => project([x + shift, y]))) + "Z").join(""), class: "land" });
    }
  }
  if (opacity < 0.3) add(svg, "text", { x: MAP_WIDTH - 8, y: 16, "text-anchor": "end" }, "Too close for the built-in coastline");

  const label = (angle, letters) => `${digits(Math.abs(angle), 9)}°${Math.abs(angle) % 180 ? letters[+(angle < 0)] : ""}`;
  for (const longitude of meridians(west, east)) {
    const [x] = project([longitude, 0]);
    add(svg, "path", { d: pathOf([[x, 0], [x, MAP_HEIGHT]]), class: "grid" });
    if (x < MAP_WIDTH - 55) add(svg, "text", { x: x + 3, y: MAP_HEIGHT - 5 }, label(nearest(longitude, 0), "EW"));
  }
  for (const latitude of ticks([Math.max(south, -90), Math.min(north, 90)], 7)) {
    const [, y] = project([0, latitude]);
    add(svg, "path", { d: pathOf([[0, y], [MAP_WIDTH, y]]), class: "grid" });
    if (y > 110 && y < MAP_HEIGHT - 20) add(svg, "text", { x: 4, y: y - 3 }, label(latitude, "NS"));
  }
}

// It holds along the parallel through the middle of the map.
function drawMapScale(svg, camera, { unit, radian }) {
  const perPixel = (radian * RADIANS * Math.cos(Math.min(89, Math.abs(camera.centre[1])) * RADIANS)) / camera.scale / camera.squeeze;
  const inMetres = unit === "km" ? 1000 : unit === "m" ? 1 : NaN;
  const label = (length) => (inMetres ? (length * inMetres < 1000 ? `${digits(length * inMetres)} m` : `${digits((length * inMetres) / 1000)} km`) : `${digits(length)} ${unit}`);
  drawScaleBar(svg, [MAP_WIDTH - 16, MAP_HEIGHT - 28], perPixel, label);
}

function drawMap(parent, scene) {
  const quantity = layout.quantities[scene.figure.quantity];
  const position = ({ values }) => [values[1], values[0]];
  const history = unwrapped(scene.history.map(position));
  const origin = history.at(-1) ?? position(scene.future[0] ?? { values: [0, 0] });
  const onwards = (entries, reference = origin[0]) => unwrapped(entries.map(position), reference);
  const [future, ends] = [onwards(scene.future), onwards(scene.forecasts)];
  const curve = pieces(scene.curve, (entry) => isKnown(entry.values)).map((piece) => onwards(piece, isSmoothing ? history[0]?.[0] : origin[0]));
  const radii = (forecast) => forecast.radii[scene.figure.quantity].filter(Number.isFinite);
  const centres = isSmoothing ? onwards(scene.banded, history[0]?.[0]) : ends;
  const regions = scene.banded.flatMap((entry, k) => radii(entry).map((radius) => circle(centres[k], radius / quantity.radian)));

  // The whole track, unless the forecast would be lost in it.
  const trackScale = cameraOn([...history, ...future, ...curve.flat()]).scale;
  const leavesTrackVisible = (region, k) => k === 0 || cameraOn(region).scale > trackScale / 3;
  const ahead = [...curve.flat(), ...(isSmoothing ? [] : regions.filter(leavesTrackVisible).flat())];
  const whole = cameraOn([...history, ...future, ...ahead]);
  const near = [...history.filter((_, k) => scene.isNear(scene.history[k])), ...future.filter((_, k) => scene.isNear(scene.future[k]))];
  const home = cameraOn(ahead).scale > 6 * whole.scale ? cameraOn([...near, ...ahead]) : whole;

  const frame = add(parent, "div", { class: isMapAlone ? "map-frame wide" : "map-frame" });
  const svg = add(frame, "svg", { viewBox: `0 0 ${MAP_WIDTH} ${MAP_HEIGHT}`, class: "map", role: "img", "aria-label": "Map of the track" });
  const draw = () => {
    const camera = movedCamera ?? home;
    const project = projection(camera);
    svg.replaceChildren();
    drawGround(svg, camera);
    const outlines = regions.map((region) => pathOf(region.map(project)) + "Z");
    // The circles along a smoothed curve overlap, and are filled as one.
    if (isSmoothing && outlines.length) add(svg, "path", { d: outlines.join(""), class: "band ridge tube" });
    else for (const d of outlines) add(svg, "path", { d, class: "band ridge" });
    drawLine(svg, future.map(project), "truth");
    if (isSmoothing) drawDots(svg, history.map(project), "history", 1.8);
    else drawLine(svg, history.map(project), "history", history.length + future.length < 150 ? 2 : 0);
    for (const piece of curve) drawLine(svg, piece.map(project), scene.curveKind, isSmoothing ? 0 : 3.5);
    drawCrosses(svg, scene.strays.map((stray) => project(onwards([stray])[0])));
    const truthOf = (forecast, k) => forecast.truth && isKnown(forecast.truth) && project(onwards([{ values: forecast.truth }], ends[k][0])[0]);
    drawLeads(svg, scene.forecasts.map((forecast, k) => ({ label: forecast.horizon, end: project(ends[k]), truth: truthOf(forecast, k) })));
    drawMapScale(svg, camera, quantity);
  };
  const show = (camera) => {
    movedCamera = camera;
    draw();
  };
  steer(frame, svg, (...change) => show(moved(movedCamera ?? home, ...change)), () => show(null));
  draw();
}

// The wheel, a drag, a double click and three buttons.
function steer(frame, svg, move, reset) {
  const pixel = (event) => {
    const box = svg.getBoundingClientRect();
    return [((event.clientX - box.left) * MAP_WIDTH) / box.width, ((event.clientY - box.top) * MAP_HEIGHT) / box.height];
  };
  let grip = null;
  svg.addEventListener("pointerdown", (event) => {
    grip = pixel(event);
    svg.setPointerCapture(event.pointerId);
  });
  svg.addEventListener("pointermove", (event) => grip && move(1, grip, (grip = pixel(event))));
  for (const end of ["pointerup", "pointercancel"]) svg.addEventListener(end, () => (grip = null));
  svg.addEventListener("dblclick", (event) => move(2, pixel(event)));
  const turn = (event) => {
    event.preventDefault();
    move(2 ** Math.max(-1, Math.min(1, -event.deltaY / (event.deltaMode ? 6 : 200))), pixel(event));
  };
  svg.addEventListener("wheel", turn, { passive: false });

  const [buttons, middle] = [add(frame, "div", { class: "zoom" }), [MAP_WIDTH / 2, MAP_HEIGHT / 2]];
  for (const [sign, name, act] of [["+", "Zoom in", () => move(2, middle)], ["−", "Zoom out", () => move(0.5, middle)], ["↺", "Reset the view", reset]]) {
    add(buttons, "button", { type: "button", title: name, "aria-label": name }, sign).addEventListener("click", act);
  }
}
