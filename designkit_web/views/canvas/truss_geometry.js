// Plane geometry for the canvas: points are [x, y].

export const add = (a, b) => a.map((x, i) => x + b[i]);
export const minus = (a, b) => a.map((x, i) => x - b[i]);
export const times = (a, factor) => a.map((x) => x * factor);
export const dot = (a, b) => a.reduce((sum, x, i) => sum + x * b[i], 0);
export const norm = (a) => Math.hypot(...a);
export const unit = (a) => times(a, 1 / (norm(a) || 1));
export const middle = (points) => times(points.reduce(add), 1 / points.length);
export const largest = (values) => values.reduce((a, b) => Math.max(a, b), 0);
export const tidy = (x, digits = 10) => Number(x.toPrecision(digits)) + 0;

export function bounds(points) {
  const fold = (pick) => points.reduce((a, b) => a.map((x, i) => pick(x, b[i])));
  return [fold(Math.min), fold(Math.max)];
}

export function nearestOnSegment(point, a, b) {
  const [along, offset] = [minus(b, a), minus(point, a)];
  const share = dot(offset, along) / (norm(along) ** 2 || 1);
  return add(a, times(along, Math.min(Math.max(share, 0), 1)));
}

// The smallest of 1, 2, 5, 10, ... that is at least `least`.
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((x) => x * power).find((x) => x >= least);
}

// A point in space as seen from `yaw` round the vertical axis and `pitch` above the ground.
export function projected([x, y, z], yaw, pitch) {
  const depth = -x * Math.sin(yaw) + y * Math.cos(yaw);
  return [x * Math.cos(yaw) + y * Math.sin(yaw), z * Math.cos(pitch) + depth * Math.sin(pitch)];
}

// Where the pointer means: a corner within `reach`, a point of an edge, or of the drawing's grid.
export function snapped(point, rings, step, reach) {
  const close = (other) => norm(minus(other, point)) < reach;
  const corner = rings.flat().find(close);
  if (corner) return corner;
  const onGrid = point.map((x) => tidy(Math.round(x / step) * step));
  for (const ring of rings) {
    for (const [i, a] of ring.entries()) {
      const b = ring[(i + 1) % ring.length];
      if (!close(nearestOnSegment(point, a, b))) continue;
      const k = Math.abs(b[0] - a[0]) >= Math.abs(b[1] - a[1]) ? 0 : 1;
      const share = Math.min(Math.max((onGrid[k] - a[k]) / (b[k] - a[k]), 0), 1);
      return add(a, times(minus(b, a), share)).map((x) => tidy(x));
    }
  }
  return onGrid;
}

// A force of about this size and direction: two digits, and a multiple of 15 degrees.
export function roundForce(vector) {
  const angle = (Math.round(Math.atan2(vector[1], vector[0]) / (Math.PI / 12)) * Math.PI) / 12;
  const parts = [Math.cos(angle), Math.sin(angle)].map((x) => (Math.abs(x) < 1e-9 ? 0 : x));
  return times(parts, tidy(norm(vector), 2)).map((x) => tidy(x, 3));
}
