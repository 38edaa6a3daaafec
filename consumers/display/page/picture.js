// The shown rays by angle, and the map that they lie on. All panels share one.
//
// The map's units are km east and north for a PPI, km out and up for an RHI, and rays and km for a still antenna.

import { beamTo, DEGREE, rangeOverKm } from "./earth.js";
import { state } from "./state.js";

const SLOTS = 3600; // a tenth of a degree each
const RHI_TOP_KM = 16;
const STILL_RAYS = 360;
const STEEPEST_MAP_DEG = 60; // a steeper sweep covers almost no ground, and is drawn by range
const WIDEST_RAY_DEG = 5;
const MARGIN = 1.06; // room for the labels of the axes

const slotOf = (deg) => ((Math.floor((deg * SLOTS) / 360) % SLOTS) + SLOTS) % SLOTS;
const angleOf = (ray, place) => ({ ppi: ray.azimuthDeg, rhi: ray.elevationDeg, still: (place % STILL_RAYS) + 0.5 })[ray.mode];
const farKmOf = (ray) => ray.firstKm + ray.gates * ray.spacingKm;

export class Picture {
  constructor() {
    this.slots = [];
    this.top = null;
  }

  // `finished` are all sweeps that could be shown, so that the scale stays the same between them.
  show(layers, finished) {
    this.top = layers.at(-1)?.at(-1) ?? null;
    this.slots = new Array(SLOTS);
    if (!this.top) return;
    const alike = finished.filter(({ mode, radar }) => mode === this.top.mode && radar === this.top.radar);
    this.farKm = Math.max(...[this.top, ...alike].map(farKmOf));
    this.looksBack = layers.flat().some((ray) => ray.elevationDeg > 95);
    for (const rays of layers) {
      const angles = rays.map(angleOf);
      const steps = angles.slice(1).map((angle, k) => Math.abs(((angle - angles[k] + 540) % 360) - 180));
      const usualDeg = steps.sort((a, b) => a - b)[steps.length >> 1] || 1;
      const widthDeg = Math.min(usualDeg, WIDEST_RAY_DEG);
      // First a little wider, to close the cracks that jitter leaves. A real gap stays a gap.
      for (const share of [1.4, 1]) rays.forEach((ray, k) => this.fill(ray, angles[k], share * widthDeg));
    }
  }

  fill(ray, angleDeg, widthDeg) {
    const first = slotOf(angleDeg - widthDeg / 2 + 180 / SLOTS);
    for (let k = 0; k < Math.max(1, Math.round((widthDeg * SLOTS) / 360)); k++) this.slots[(first + k) % SLOTS] = ray;
  }

  get isMap() {
    return this.top.mode === "ppi" && Math.abs(this.top.fixedDeg) < STEEPEST_MAP_DEG;
  }

  // Between the map and the pixels of a canvas.
  view({ clientWidth: width, clientHeight: height }) {
    const far = this.farKm, top = Math.min(RHI_TOP_KM, far);
    const side = (2 * far) / Math.min(width, height);
    const [midX, midY, spanX, spanY] = {
      ppi: [0, 0, side * width, side * height],
      rhi: this.looksBack ? [0, top / 2, 2 * far * MARGIN, top * MARGIN] : [far / 2, top / 2, far * MARGIN, top * MARGIN],
      still: [STILL_RAYS / 2, far / 2, STILL_RAYS * MARGIN, far * MARGIN],
    }[this.top.mode];
    const [perX, perY] = [(state.zoom * width) / spanX, (state.zoom * height) / spanY];
    const [originX, originY] = [width / 2 - (midX + state.pan[0]) * perX, height / 2 + (midY + state.pan[1]) * perY];
    return {
      width, height, perX, perY, originX, originY,
      toPixel: ([x, y]) => [originX + x * perX, originY - y * perY],
      toMap: ([column, row]) => [(column - originX) / perX, (originY - row) / perY],
    };
  }

  // Angle and range of a place on the map.
  polar(x, y) {
    if (this.top.mode === "rhi") return beamTo(x, y);
    if (this.top.mode === "still") return [x, x < 0 || x >= STILL_RAYS ? -Infinity : y];
    const km = Math.sqrt(x * x + y * y);
    return [Math.atan2(x, y) / DEGREE, this.isMap ? rangeOverKm(km, this.top.fixedDeg) : km];
  }

  gateAt(point) {
    if (!this.top || !point) return null;
    const [angleDeg, rangeKm] = this.polar(...point);
    const ray = this.slots[slotOf(angleDeg)];
    const gate = ray && Math.round((rangeKm - ray.firstKm) / ray.spacingKm);
    return ray && gate >= 0 && gate < ray.gates ? { ray, gate, km: ray.firstKm + gate * ray.spacingKm } : null;
  }

  // Every pixel's slot and range, so that painting is a look-up.
  pixels(view) {
    const { width, height, perX, perY, originX, originY } = view;
    const key = [width, height, perX, perY, originX, originY, this.top.mode, this.top.fixedDeg].join();
    if (this.known?.key !== key) {
      this.known = { key, slot: new Uint16Array(width * height), rangeKm: new Float32Array(width * height) };
      for (let row = 0, k = 0; row < height; row++) {
        for (let column = 0; column < width; column++, k++) {
          const [angleDeg, rangeKm] = this.polar((column + 0.5 - originX) / perX, (originY - row - 0.5) / perY);
          this.known.slot[k] = slotOf(angleDeg);
          this.known.rangeKm[k] = rangeKm;
        }
      }
    }
    return this.known;
  }
}
