// The drawing of a truss problem and its result. This file holds the view and the markup.

import {
  add,
  bounds,
  middle,
  minus,
  norm,
  projected,
  roundStep,
  tidy,
  times,
} from "truss_geometry";
import gestures, { TOOLS } from "truss_gestures";
import scene from "truss_scene";
import { line } from "truss_symbols";

const BLANK = [
  [0, 0],
  [12, 5],
];
const MARGINS = [62, 50];

export default {
  template: `
    <div class="canvas" @keydown="key">
      <div class="tools" role="toolbar" aria-label="Drawing tools">
        <button v-for="each in sketch.editable ? tools : []" :aria-pressed="tool === each.name"
                :disabled="locked" :title="each.hint"
                @click="choose(each.name)">{{ each.label }}</button>
        <span class="gap"></span>
        <button aria-label="Zoom out" title="Zoom out" @click="zoom(1 / 1.4)">−</button>
        <button aria-label="Zoom in" title="Zoom in, also by Ctrl and the wheel"
                @click="zoom(1.4)">+</button>
        <button title="Show everything" @click="chosenView = null">Fit</button>
      </div>
      <div class="sheet">
        <svg ref="svg" tabindex="0" role="img" aria-label="Drawing of the truss"
             :class="editing ? 'to-' + tool : 'to-move'" @pointerdown="press" @pointermove="move"
             @pointerup="release" @pointercancel="drag = null" @wheel="wheel"
             @pointerleave="cursor = hovered = null">
          <clipPath id="inside"><path :d="rings[0]?.path" /></clipPath>
          <path v-for="ring in rings" :d="ring.path" :class="ring.hole ? 'hole' : 'region'"
                @pointerdown="grab($event, ring)" />
          <path class="paper" :d="paper.path" />
          <text v-for="mark in paper.marks" class="tick" :x="mark.x"
                :y="mark.y">{{ mark.text }}</text>
          <path class="grid-nodes" :d="gridNodes" clip-path="url(#inside)" v-if="!truss || stale" />
          <path class="bounds" :d="surroundings.outline" />
          <g :class="{ members: true, stale: stale && !truss?.posed }">
            <line v-for="(member, i) in members" :class="[member.kind, { hovered: i === hovered }]"
                  :x1="member.ends[0][0]" :y1="member.ends[0][1]" :x2="member.ends[1][0]"
                  :y2="member.ends[1][1]" :stroke-width="member.width" />
            <path class="support" :d="surroundings.supports" />
            <path class="halo" :d="surroundings.loads" />
            <g class="load">
              <path :d="surroundings.loads" />
              <text v-for="mark in surroundings.labels" :x="mark.at[0]"
                    :y="mark.at[1]">{{ mark.text }}</text>
            </g>
          </g>
          <template v-for="ring in rings">
            <circle v-for="(corner, i) in ring.corners" class="handle corner" r="4" :cx="corner[0]"
                    :cy="corner[1]" @pointerdown="grab($event, ring, i)" />
          </template>
          <g v-for="part in supports" class="support" @pointerdown="grabWhole($event, part)">
            <path class="reach" :d="part.path" /><path :d="part.path" />
            <circle v-for="(end, i) in part.ends" class="handle" r="3.5" :cx="end[0]" :cy="end[1]"
                    @pointerdown="grab($event, part, i)" />
          </g>
          <g v-for="part in loads" :class="{ load: true, idle: part.idle }"
             @pointerdown="grabWhole($event, part)">
            <path class="reach" :d="part.path" /><path :d="part.path" />
            <text :x="part.labelAt[0]" :y="part.labelAt[1]"
                  :text-anchor="part.anchor">{{ part.label }}</text>
            <circle v-for="(end, i) in part.ends" class="handle" r="3.5" :cx="end[0]" :cy="end[1]"
                    @pointerdown="grab($event, part, i)" />
            <circle class="tip" r="9" :cx="part.tip[0]" :cy="part.tip[1]"
                    @pointerdown="grab($event, part, 'tip')" />
          </g>
          <path class="draft" :d="draftPath" />
          <circle v-if="aim" class="aim" r="4" :cx="aim[0]" :cy="aim[1]" />
          <g v-for="axis in axes" class="axis">
            <path :d="axis.path" /><text :x="axis.at[0]" :y="axis.at[1]">{{ axis.name }}</text>
          </g>
        </svg>
        <div v-if="tip" class="figures" role="tooltip"
             :style="tip.at[0] > width / 2 ? 'left: 8px' : 'right: 8px'">
          <strong>{{ tip.title }}</strong>
          <div v-for="[name, value] in tip.rows">
            <span>{{ name }}</span><span>{{ value }}</span>
          </div>
        </div>
      </div>
      <div class="caption">
        <span>{{ hint }}</span><span class="gap"></span>
        <span v-if="cursor">
          {{ cursor.map((x) => +x.toPrecision(5)).join(", ") }} {{ sketch.unit }}
        </span>
        <template v-else-if="truss && !truss.posed">
          <span v-if="magnification">× {{ magnification }}</span>
          <span class="key tension">tension</span>
          <span class="key compression">compression</span>
        </template>
      </div>
    </div>`,
  mixins: [gestures, scene],
  emits: ["gesture"],
  props: {
    sketch: { type: Object, default: () => ({ rings: [], supports: [], loads: [], scale: 1 }) },
    truss: Object,
    shown: { type: Number, default: 0 },
    acting: { type: Array, default: () => [] },
    deformed: Boolean,
    stale: Boolean,
    locked: Boolean,
  },
  data: () => ({ width: 600, height: 340, chosenView: null, angles: [0.5, 0.3], tools: TOOLS }),
  mounted() {
    const measure = ([{ contentRect: box }]) =>
      box.width && ([this.width, this.height] = [box.width, box.height]);
    (this.observer = new ResizeObserver(measure)).observe(this.$refs.svg.parentElement);
    if (this.sketch.editable && !this.sketch.rings.length) this.choose("outline");
  },
  unmounted() {
    this.observer.disconnect();
  },
  watch: {
    sketch() {
      if (this.drag?.done) this.drag = null;
    },
  },
  computed: {
    editing() {
      return this.sketch.editable && !this.locked;
    },
    spatial() {
      return !this.sketch.editable && this.truss?.nodes[0]?.length === 3;
    },
    view() {
      if (this.chosenView) return this.chosenView;
      const { rings, supports, loads, editable } = this.sketch;
      const drawn = [...rings, ...supports, ...loads].flatMap((part) => part.points);
      const found = [...this.restingNodes, ...(this.truss?.outline.flat() ?? [])];
      const points = editable ? (rings.length ? drawn : [...drawn, ...BLANK]) : found;
      const [low, high] = bounds(points.length ? points : BLANK);
      const size = minus(high, low);
      // In space the scale must not change as the truss turns.
      const extent = this.spatial ? [norm(size.slice(0, 2)), 0.95 * norm(size)] : size;
      const margins = this.spatial ? [30, 24] : MARGINS;
      const room = [this.width, this.height].map(
        (x, k) => (x - 2 * margins[k]) / (extent[k] || 1e-30),
      );
      const centre = this.spatial ? [0, 0] : add(middle([low, high]), [0, -10 / Math.min(...room)]);
      return { centre, pivot: middle([low, high]), scale: Math.min(...room, 1e12) };
    },
    step() {
      return roundStep(11 / this.view.scale);
    },
    // The lines that the pointer snaps to, and some of their coordinates.
    paper() {
      if (!this.sketch.editable) return { marks: [] };
      const [low, high] = [this.world([0, this.height]), this.world([this.width, 0])];
      const multiples = (k, step) => {
        const first = Math.ceil(low[k] / step);
        const length = Math.min(Math.floor(high[k] / step) - first + 1, 500);
        return Array.from({ length }, (_, i) => tidy((first + i) * step));
      };
      const [x, y] = [(v) => this.pixel([v, 0])[0], (v) => this.pixel([0, v])[1]];
      const coarse = roundStep(40 / this.view.scale);
      return {
        path: [
          ...multiples(0, this.step).map((v) => `M${x(v)},0V${this.height}`),
          ...multiples(1, this.step).map((v) => `M0,${y(v)}H${this.width}`),
        ].join(""),
        marks: [
          ...multiples(0, coarse)
            .map((v) => ({ x: x(v), y: this.height - 4, text: v }))
            .filter((m) => m.x > 30),
          ...multiples(1, coarse)
            .map((v) => ({ x: 13, y: y(v) + 3, text: v }))
            .filter((m) => m.y < this.height - 16),
        ],
      };
    },
    axes() {
      const origin = [36, this.height - 30];
      return (this.spatial ? [..."xyz"] : []).map((name, k) => {
        const [x, y] = this.flat([0, 1, 2].map((i) => +(i === k)));
        const at = (length) => add(origin, times([x, -y], length));
        return { name, path: line([origin, at(20)]), at: add(at(28), [0, 4]) };
      });
    },
    aim() {
      const places = this.editing && !["move", "erase"].includes(this.tool) && !this.drag;
      return places && this.cursor && this.pixel(this.cursor);
    },
    draftPath() {
      const points = [...this.draft, ...(this.cursor ? [this.cursor] : [])];
      return this.draft.length ? line(points.map(this.pixel)) : "";
    },
    hint() {
      if (this.spatial) return "Drag or use the arrow keys to turn it. Shift and drag moves it.";
      return this.editing ? TOOLS.find((each) => each.name === this.tool).hint : "";
    },
  },
  methods: {
    flat(vector) {
      return vector.length === 3 ? projected(vector, ...this.angles) : vector;
    },
    pixel(point) {
      const { centre, scale, pivot } = this.view;
      const plane = this.flat(this.spatial ? minus(point, pivot) : point.slice(0, 2));
      const [x, y] = times(minus(plane, centre), scale);
      return [this.width / 2 + x, this.height / 2 - y];
    },
    world([x, y]) {
      return add(
        this.view.centre,
        times([x - this.width / 2, this.height / 2 - y], 1 / this.view.scale),
      );
    },
    zoom(factor, pixel = [this.width / 2, this.height / 2]) {
      const fixed = this.world(pixel);
      const centre = add(fixed, times(minus(this.view.centre, fixed), 1 / factor));
      this.chosenView = { ...this.view, centre, scale: this.view.scale * factor };
    },
    turn([yaw, pitch]) {
      this.angles = [yaw, Math.min(Math.max(pitch, -Math.PI / 2), Math.PI / 2)];
    },
  },
};
