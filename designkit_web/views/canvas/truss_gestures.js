// The pointer and the keyboard. A finished gesture is sent to the server, which edits the file.

import { add, minus, nearestOnSegment, norm, roundForce, snapped, times } from "truss_geometry";

const REACH = 9; // pixels
const NEW_FORCE = 10;
const NEW_ARROW = 52;

export const TOOLS = [
  {
    name: "move",
    label: "Move",
    hint: "Drag corners, supports and loads. An arrow's tip sets its force.",
  },
  {
    name: "outline",
    label: "Outline",
    hint: "Click each corner, and the first one again to close.",
  },
  { name: "hole", label: "Hole", hint: "Click each corner, and the first one again to close." },
  { name: "pin", label: "Pin", hint: "Click where the truss is held." },
  { name: "roller", label: "Roller", hint: "Click where the truss rests and may slide." },
  { name: "wall", label: "Wall", hint: "Click both ends of a line that may hold the truss." },
  { name: "load", label: "Load", hint: "Click, or drag in the direction of the force." },
  { name: "line load", label: "Line load", hint: "Click both ends of the loaded line." },
  { name: "erase", label: "Erase", hint: "Click a support, a load or a hole." },
];

export default {
  data: () => ({ tool: "move", draft: [], drag: null, cursor: null, hovered: null }),
  methods: {
    choose(tool) {
      Object.assign(this, { tool, draft: [], hovered: null });
    },
    send(action, details) {
      this.$emit("gesture", { action, ...details });
    },
    where(event) {
      const box = this.$refs.svg.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    },
    snap(pixel, without) {
      const isFree = (ring) => String(ring.place) !== String(without) && this.tool !== "outline";
      const rings = this.sketch.rings.filter(isFree).map((ring) => ring.points);
      return snapped(this.world(pixel), rings, this.step, REACH / this.view.scale);
    },
    grab(event, part, index) {
      if (!this.editing || event.button) return;
      if (this.tool === "erase" && part.place.length !== 2 + (part.place[0] === "domain")) return;
      if (this.tool === "erase") this.send("erase", { place: part.place });
      else if (this.tool === "move" && index !== undefined) this.begin(event, { part, index });
      else return;
      event.stopPropagation();
    },
    // What stands on one point can be dragged by any part of it.
    grabWhole(event, part) {
      this.grab(event, part, part.ends.length === 1 ? 0 : undefined);
    },
    begin(event, drag) {
      this.$refs.svg.setPointerCapture(event.pointerId);
      this.drag = {
        ...drag,
        from: this.where(event),
        view: { ...this.view },
        angles: [...this.angles],
      };
    },
    press(event) {
      const tool = this.editing && !event.button ? this.tool : "move";
      if (tool === "move" || tool === "erase") return this.begin(event, {});
      const point = this.snap(this.where(event));
      if (tool === "pin") this.send(tool, { points: [point] });
      else if (tool === "roller") this.send(tool, { points: [point], fix: this.rollerAxis(point) });
      else if (tool === "load") {
        const fresh = {
          points: [point],
          force: [0, -NEW_FORCE],
          unit: this.sketch.forceUnit,
          length: NEW_ARROW,
        };
        this.begin(event, { fresh, part: { ...fresh, place: ["load", -1] }, index: "tip" });
      } else this.extend(point);
    },
    rollerAxis([x, y]) {
      const onSide = (ring) =>
        ring.points.some((a, i, all) => {
          const b = all[(i + 1) % all.length];
          return a[0] === x && b[0] === x && (y - a[1]) * (y - b[1]) < 0;
        });
      return this.sketch.rings.some(onSide) ? "x" : "y";
    },
    extend(point) {
      const isAt = (other) => other && norm(minus(this.pixel(other), this.pixel(point))) < REACH;
      if (isAt(this.draft.at(-1)) || isAt(this.draft[0])) return this.closeRing();
      this.draft.push(point);
      if (this.draft.length === 2 && ["wall", "line load"].includes(this.tool)) {
        this.send(this.tool, { points: this.draft, force: [0, -NEW_FORCE] });
        this.draft = [];
      }
    },
    closeRing() {
      if (this.draft.length < 3) return;
      this.send(this.tool, { points: this.draft });
      this.choose("move");
    },
    move(event) {
      const at = this.where(event);
      const { part, index, from, view, angles, done } = this.drag ?? {};
      this.cursor = this.editing ? this.snap(at, part?.place) : null;
      if (!from || done) return this.hover(at);
      const shift = minus(at, from);
      if (norm(shift) < 4 && !this.drag.moved) return;
      Object.assign(this.drag, { moved: true });
      this.hovered = null;
      if (index === "tip") this.drag.change = { place: part.place, ...this.aimed(part, shift, at) };
      else if (part)
        this.drag.change = { place: part.place, points: reshaped(part, index, this.cursor) };
      else if (this.spatial && !event.shiftKey)
        this.turn(add(angles, times([-shift[0], shift[1]], 0.01)));
      else
        this.chosenView = {
          ...view,
          centre: add(view.centre, times([-shift[0], shift[1]], 1 / view.scale)),
        };
    },
    aimed(part, shift, at) {
      const drawn = times([part.force[0], -part.force[1]], part.length / (norm(part.force) || 1));
      const [x, y] = this.drag.fresh ? minus(at, this.pixel(part.points[0])) : add(drawn, shift);
      const force = roundForce(times([x, -y], (norm(part.force) || NEW_FORCE) / part.length));
      return { force, length: Math.max(norm([x, y]), 12) };
    },
    release() {
      const { part, index, change, fresh, done } = this.drag ?? {};
      if (done) return;
      if (fresh) this.send("load", { points: fresh.points, force: (change ?? fresh).force });
      else if (change) this.send(index === "tip" ? "force" : "move", { ...change, index });
      // The dragged part stays where it was dropped until the new sketch arrives.
      const held = (this.drag = part && (fresh || change) ? { ...this.drag, done: true } : null);
      if (held) setTimeout(() => this.drag?.done && (this.drag = null), 1500);
    },
    hover(at) {
      let [best, least] = [null, REACH];
      const members = this.stale || this.draft.length ? [] : this.members;
      for (const [i, { ends }] of members.entries()) {
        const distance = norm(minus(at, nearestOnSegment(at, ...ends)));
        if (distance < least) [best, least] = [i, distance];
      }
      this.hovered = best;
    },
    wheel(event) {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoom(Math.exp(-Math.max(Math.min(event.deltaY, 30), -30) / 150), this.where(event));
    },
    key(event) {
      const turns = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
      if (event.key === "Escape") this.choose(this.draft.length ? this.tool : "move");
      else if (event.key === "Enter") this.closeRing();
      else if (event.key === "Backspace") this.draft.pop();
      else if (this.spatial && turns[event.key])
        this.turn(add(this.angles, times(turns[event.key], 0.13)));
      else return;
      event.preventDefault();
    },
  },
};

// A box stays a box: the corners beside the dragged one follow it.
function reshaped(part, index, point) {
  const points = part.points.map((old, i) => (i === index ? point : old));
  if (!["size", "keep_out"].includes(part.place[1])) return points;
  const held = part.points[(index + 2) % 4];
  return part.points.map((old) => old.map((x, k) => (x === held[k] ? x : point[k])));
}
