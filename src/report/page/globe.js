// Shapes on the globe. Longitudes are unwrapped, so a track stays in one piece across the dateline.

const RADIANS = Math.PI / 180;
const nearest = (angle, reference, turn = 360) => angle - turn * Math.round((angle - reference) / turn);

function unwrapped(points, reference = points[0]?.[0]) {
  return points.map(([longitude, latitude]) => [(reference = nearest(longitude, reference)), latitude]);
}

// A ring that winds around a pole is closed through it.
function closed(ring) {
  const [first, last] = [ring[0], ring.at(-1)];
  const pole = ring.reduce((sum, point) => sum + point[1], 0) > 0 ? 90 : -90;
  return Math.abs(last[0] - first[0]) > 180 ? [...ring, [last[0], pole], [first[0], pole]] : ring;
}

// Polygons, each with its rings and bounds, from TopoJSON's shared and delta-coded arcs.
function landPolygons({ arcs, transform: { scale, translate }, objects }) {
  const decoded = arcs.map((arc) => {
    let [x, y] = [0, 0];
    return arc.map(([dx, dy]) => [(x += dx) * scale[0] + translate[0], (y += dy) * scale[1] + translate[1]]);
  });
  const ring = (indices) => closed(unwrapped(indices.flatMap((k) => (k < 0 ? [...decoded[~k]].reverse() : decoded[k]))));
  const polygon = (rings) => {
    const [outer, ...holes] = rings.map(ring);
    const [[west, east], [south, north]] = [0, 1].map((axis) => outer.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity]));
    return { rings: [outer, ...holes.map((hole) => unwrapped(hole, (west + east) / 2))], west, east, south, north };
  };
  return objects.land.geometries.flatMap((geometry) => geometry.arcs).map(polygon);
}

function circle([longitude, latitude], radius) {
  const [sinLatitude, cosLatitude] = [Math.sin(latitude * RADIANS), Math.cos(latitude * RADIANS)];
  const [sinRadius, cosRadius] = [Math.sin(Math.min(radius, 3)), Math.cos(Math.min(radius, 3))];
  const points = Array.from({ length: 73 }, (_, k) => {
    const bearing = k * 5 * RADIANS;
    const north = sinLatitude * cosRadius + cosLatitude * sinRadius * Math.cos(bearing);
    const east = Math.atan2(Math.sin(bearing) * sinRadius * cosLatitude, cosRadius - sinLatitude * north);
    return [longitude + east / RADIANS, Math.asin(Math.max(-1, Math.min(1, north))) / RADIANS];
  });
  return closed(unwrapped(points));
}
