// Geometry on the globe for the map: coastlines decoded from TopoJSON, and circles of a given great-circle radius.
//
// A point is `[longitude, latitude]` in degrees. Longitudes are unwrapped, and so may pass ±180°, so that a line
// stays in one piece across the dateline.

const RADIANS_PER_DEGREE = Math.PI / 180;

// Shifts `angle` by whole periods to lie nearest `reference`.
function nearestEquivalentAngle(angle, reference, period = 360) {
  return angle - period * Math.round((angle - reference) / period);
}

// Shifts each longitude by whole turns to lie nearest the previous longitude, starting from `reference`.
function unwrapLongitudes(points, reference = points[0]?.[0]) {
  let previous = reference;
  return points.map(([longitude, latitude]) => {
    previous = nearestEquivalentAngle(longitude, previous);
    return [previous, latitude];
  });
}

// An unwrapped ring around a pole ends a full turn from its start. Closing it through the pole makes it fill the cap.
function closeThroughPole(ring) {
  const [firstLongitude] = ring[0];
  const [lastLongitude] = ring.at(-1);
  const circlesPole = Math.abs(lastLongitude - firstLongitude) > 180;
  if (!circlesPole) return ring;

  const poleLatitude = sum(ysOf(ring)) > 0 ? 90 : -90;
  return [...ring, [lastLongitude, poleLatitude], [firstLongitude, poleLatitude]];
}

// TopoJSON stores an arc as differences between points on an integer grid.
function decodeArc(differences, { scale, translate }) {
  let x = 0;
  let y = 0;
  return differences.map(([dx, dy]) => {
    x += dx;
    y += dy;
    return [x * scale[0] + translate[0], y * scale[1] + translate[1]];
  });
}

function boundingBox(points) {
  const box = { west: Infinity, east: -Infinity, south: Infinity, north: -Infinity };
  for (const [longitude, latitude] of points) {
    box.west = Math.min(box.west, longitude);
    box.east = Math.max(box.east, longitude);
    box.south = Math.min(box.south, latitude);
    box.north = Math.max(box.north, latitude);
  }
  return box;
}

// The land polygons of a TopoJSON topology, each as `{ rings, west, east, south, north }`.
function landPolygons(topology) {
  const arcs = topology.arcs.map((arc) => decodeArc(arc, topology.transform));
  // A negative index stands for the arc `~index` in reverse.
  const arcAt = (index) => (index < 0 ? [...arcs[~index]].reverse() : arcs[index]);
  const ringOf = (indices) => closeThroughPole(unwrapLongitudes(indices.flatMap(arcAt)));

  const polygons = topology.objects.land.geometries.flatMap((geometry) => geometry.arcs);
  return polygons.map((polygon) => {
    const [outer, ...holes] = polygon.map(ringOf);
    const box = boundingBox(outer);
    const alignedHoles = holes.map((hole) => unwrapLongitudes(hole, (box.west + box.east) / 2));
    return { rings: [outer, ...alignedHoles], ...box };
  });
}

// The ring of points at the great-circle distance `radius`, in radians, from a centre.
// Each point comes from the destination-point formula of spherical trigonometry.
function geodesicCircle([longitude, latitude], radius) {
  // At a radius of π the ring would collapse onto the antipode.
  const drawnRadius = Math.min(radius, 3);
  const sinRadius = Math.sin(drawnRadius);
  const cosRadius = Math.cos(drawnRadius);
  const sinLatitude = Math.sin(latitude * RADIANS_PER_DEGREE);
  const cosLatitude = Math.cos(latitude * RADIANS_PER_DEGREE);

  const ring = [];
  for (let degrees = 0; degrees <= 360; degrees += 5) {
    const bearing = degrees * RADIANS_PER_DEGREE;
    const sinEndLatitude = sinLatitude * cosRadius + cosLatitude * sinRadius * Math.cos(bearing);
    const endLatitude = Math.asin(clamp(sinEndLatitude, -1, 1));
    const longitudeChange = Math.atan2(
      Math.sin(bearing) * sinRadius * cosLatitude,
      cosRadius - sinLatitude * sinEndLatitude,
    );
    ring.push([longitude + longitudeChange / RADIANS_PER_DEGREE, endLatitude / RADIANS_PER_DEGREE]);
  }
  return closeThroughPole(unwrapLongitudes(ring));
}
