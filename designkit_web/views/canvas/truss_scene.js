// What is drawn: the sketch and the truss, as computed properties in pixels.

import { add, bounds, dot, largest, middle, minus, norm, times, tidy, unit } from "truss_geometry";
import { arrow, band, line, support, wall } from "truss_symbols";

const LONGEST_ARROW = 52;
const MOST_LABELS = 6;
const flipped = ([x, y]) => [x, -y];
export const figure = (x) =>
  typeof x === "number" ? tidy(x, 4).toLocaleString("en-US", { maximumSignificantDigits: 4 }) : x;

export default {
  computed: {
    // The sketch, with whatever is being dragged in its new place.
    parts() {
      const { place, ...change } = this.drag?.change ?? {};
      const moved = (part) =>
        String(part.place) === String(place) ? { ...part, ...change } : part;
      const { rings, supports, loads } = this.sketch;
      const fresh = this.drag?.fresh ? [{ ...this.drag.fresh, place: ["load", -1] }] : [];
      return {
        rings: rings.map(moved),
        supports: supports.map(moved),
        loads: [...loads, ...fresh].map(moved),
      };
    },
    rings() {
      return this.parts.rings.map((ring) => {
        const corners = ring.points.map(this.pixel);
        return { ...ring, corners, path: line(corners) + "Z", hole: ring.place.length === 3 };
      });
    },
    gridNodes() {
      const outline = this.rings.find((ring) => !ring.hole);
      if (!outline || !this.sketch.divisions) return "";
      const [[left, top], [right, bottom]] = bounds(outline.corners);
      const [nx, ny] = this.sketch.divisions;
      let path = "";
      for (let i = 0; i <= nx; i++)
        for (let j = 0; j <= ny; j++)
          path += `M${left + ((right - left) * i) / nx},${top + ((bottom - top) * j) / ny}h0`;
      return path;
    },
    supports() {
      const inside = middle(this.rings[0]?.corners ?? [[0, 0]]);
      return this.parts.supports.map((part) => {
        const [a, b] = part.points.map(this.pixel);
        let away = part.normal ? flipped(times(unit(part.normal), -1)) : [0, 1];
        if (!away[1] && a[0] > inside[0]) away = times(away, -1);
        const isLine = b && norm(minus(a, b)) > 4;
        const path = isLine ? wall(a, b, inside, part.normal) : support(a, away, part.normal);
        return { ...part, path, ends: part.movable ? part.points.map(this.pixel) : [] };
      });
    },
    loads() {
      const sizes = (lines) => this.sketch.loads.filter((l) => l.points.length > 1 === lines);
      const top = [false, true].map((lines) => largest(sizes(lines).map((l) => norm(l.force))));
      const inside = middle(this.rings[0]?.corners ?? [[0, 0]]);
      const stack = [];
      return this.parts.loads.map((part) => {
        const ends = part.points.map(this.pixel);
        const [isLine, size] = [ends.length > 1, norm(part.force)];
        const share = Math.min(size / (top[+isLine] || size || 1), 3);
        const length = part.length ?? (isLine ? 16 : LONGEST_ARROW * Math.max(share, 0.5));
        const vector = times(flipped(unit(part.force)), length);
        // A line load stays outside: where it points inwards, its arrows end on the line.
        const pushes = isLine && dot(vector, minus(inside, middle(ends))) > 0;
        const outwards = times(unit(vector), pushes ? -1 : 1);
        const gap = isLine ? 34 * tier(stack, ends) + 4 : 0;
        const [a, b] = ends.map((end) => add(end, times(outwards, gap + (pushes ? length : 0))));
        const tail = isLine ? middle([a, b]) : a;
        const tip = add(tail, vector);
        const idle = this.truss && !this.stale && !!part.case && !this.acting.includes(part.case);
        const isCrowded = idle && this.sketch.loads.length > MOST_LABELS && !isLine;
        const name = part.case && part.case !== "main" ? `${part.case}: ` : "";
        const toLeft = outwards[0] < -0.1 || tip[0] > this.width - 110;
        const isUpright = Math.abs(vector[1]) > Math.abs(vector[0]);
        return {
          ...part,
          ends,
          tip,
          length,
          path: isLine ? band(a, b, vector) : arrow(a, tip),
          label: isCrowded ? "" : `${name}${figure(tidy(size, 3))} ${part.unit}`,
          labelAt: add(
            pushes ? tail : tip,
            isUpright ? [0, outwards[1] > 0 ? 15 : -7] : [toLeft ? -9 : 9, 4],
          ),
          anchor: isUpright ? "middle" : toLeft ? "end" : "start",
          idle,
        };
      });
    },
    restingNodes() {
      return this.truss ? this.truss.nodes.map((node) => times(node, this.sketch.scale)) : [];
    },
    magnification() {
      if (!this.deformed || !this.truss?.moves) return 0;
      const [low, high] = bounds(this.truss.nodes);
      const farthest = largest(this.truss.moves[this.shown].map(norm));
      return farthest && tidy((0.06 * norm(minus(high, low))) / farthest, 1);
    },
    nodes() {
      const factor = this.magnification * this.sketch.scale;
      const moved = (node, i) =>
        factor ? add(node, times(this.truss.moves[this.shown][i], factor)) : node;
      return this.restingNodes.map((node, i) => this.pixel(moved(node, i)));
    },
    members() {
      if (!this.truss) return [];
      const { bars, areas } = this.truss;
      const forces = this.truss.forces[this.shown];
      const [thickest, strongest] = [largest(areas), largest(forces.map(Math.abs))];
      const widest = this.truss.posed ? 2 : bars.length > 60 ? 6 : 8;
      return bars.map(([start, end], i) => ({
        ends: [this.nodes[start], this.nodes[end]],
        width: Math.max(widest * Math.sqrt(areas[i] / thickest), 0.8),
        kind:
          Math.abs(forces[i]) <= 1e-6 * strongest
            ? "unloaded"
            : forces[i] > 0
              ? "tension"
              : "compression",
      }));
    },
    // Where there is no sketch to edit, the surroundings come from the result.
    surroundings() {
      if (!this.truss || this.sketch.editable) return {};
      const { outline, held, loads, units } = this.truss;
      const dimension = this.truss.nodes[0]?.length;
      const top = largest(loads.flat().map(([, force]) => norm(force)));
      const arrows = loads[this.shown].map(([node, force]) => {
        const length = LONGEST_ARROW * Math.max(norm(force) / top, 0.4);
        const tip = add(this.nodes[node], times(flipped(unit(this.flat(force))), length));
        const text = `${figure(tidy(norm(force), 3))} ${units.force ?? ""}`;
        return { path: arrow(this.nodes[node], tip), at: add(tip, [9, 4]), text };
      });
      const supportAt = (count, node) =>
        count ? support(this.nodes[node], [0, 1], count < dimension) : "";
      return {
        outline: outline.map((points) => line(points.map(this.pixel))).join(""),
        supports: held.map(supportAt).join(""),
        loads: arrows.map((each) => each.path).join(""),
        labels: arrows.length > MOST_LABELS || this.truss.posed ? [] : arrows,
      };
    },
    tip() {
      const i = this.hovered;
      if (i === null || !this.members[i]) return null;
      const { headers, figures, forces, stresses, units } = this.truss;
      const rows = [
        [units.force ? `force [${units.force}]` : "force", forces[this.shown][i]],
        [units.stress ? `stress [${units.stress}]` : "stress", stresses[this.shown][i]],
        ...headers.map((header, k) => [header, figures[k][i]]).slice(1),
      ];
      return {
        title: `Member ${figures[0][i]}, ${this.members[i].kind}`,
        rows: rows.map(([name, value]) => [name, figure(value)]),
        at: middle(this.members[i].ends),
      };
    },
  },
};

// Line loads that overlap are drawn in tiers.
function tier(stack, ends) {
  const [low, high] = bounds(ends);
  const along = high[0] - low[0] >= high[1] - low[1] ? 0 : 1;
  const meets = ([a, b]) => {
    const shared = [0, 1].map((k) => Math.min(b[k], high[k]) - Math.max(a[k], low[k]));
    return shared[along] > 1 && shared[1 - along] > -1;
  };
  let level = 0;
  while (stack[level]?.some(meets)) level++;
  (stack[level] ??= []).push([low, high]);
  return level;
}
