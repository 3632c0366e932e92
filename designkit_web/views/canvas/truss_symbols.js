// SVG paths for supports and loads. All points are in pixels, with y downwards.

import { add, dot, minus, norm, times, unit } from "truss_geometry";

export const line = (points) => `M${points.map((p) => p.map((x) => x.toFixed(1))).join("L")}`;
const across = ([x, y]) => [-y, x];

// A triangle whose tip is at the point, on the side `away`. A roller has a line beyond it.
export function support(point, away, rolls) {
  const [base, half] = [add(point, times(away, 13)), times(across(away), 8)];
  const ground = add(point, times(away, 18));
  const triangle = line([point, add(base, half), minus(base, half)]) + "Z";
  return triangle + (rolls ? line([add(ground, half), minus(ground, half)]) : "");
}

// A supported line, hatched on the side that faces away from `inside`, or on a row of rollers.
export function wall(a, b, inside, rolls) {
  let away = across(unit(minus(b, a)));
  if (dot(away, minus(inside, a)) > 0) away = times(away, -1);
  const gap = times(away, rolls ? 6 : 0);
  const stroke = times(add(away, across(away)), 8);
  const marks = spread(add(a, gap), add(b, gap), 9).map((p) => line([p, add(p, stroke)]));
  return line([a, b]) + line([add(a, gap), add(b, gap)]) + marks.join("");
}

export function arrow(tail, tip, head = 9) {
  const back = times(unit(minus(tail, tip)), head);
  const [neck, half] = [add(tip, back), times(across(back), 0.4)];
  return line([tail, neck]) + line([tip, add(neck, half), minus(neck, half)]) + "Z";
}

// A row of arrows that start on the line from a to b.
export function band(a, b, vector) {
  return (
    line([a, b]) +
    spread(a, b, 26)
      .map((p) => arrow(p, add(p, vector), 6))
      .join("")
  );
}

function spread(a, b, pitch) {
  const count = Math.min(Math.max(Math.round(norm(minus(b, a)) / pitch), 1), 400);
  return Array.from({ length: count + 1 }, (_, i) => add(a, times(minus(b, a), i / count)));
}
