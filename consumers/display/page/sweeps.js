// Which sweep is shown, and fetching it.

import { getJson, getRays } from "./api.js";
import { change, state } from "./state.js";

const SAME_ANGLE_DEG = 0.15;
const LOOP_SWEEPS = 12;
const LOOP_STEP_MS = 500;
const MOST_OPEN_RAYS = 4000;

export const isAt = (sweep, { mode, angleDeg }) =>
  sweep.mode === mode && Math.abs(((sweep.fixedDeg - angleDeg + 540) % 360) - 180) < SAME_ANGLE_DEG;
export const placeOf = (sweep) => ({ mode: sweep.mode, angleDeg: Number(sweep.fixedDeg.toFixed(1)) });

export class Sweeps {
  constructor() {
    this.now = {};
    this.finished = []; // descriptions, oldest first
    this.layers = []; // lists of rays; the sweep that is being scanned lies over the one before
    this.open = {};
    this.fetched = new Map();
    this.loopedMs = 0;
    this.looped = null;
  }

  // The latest ray of what is shown.
  get top() {
    return this.layers.at(-1)?.at(-1);
  }

  // The sweeps that stepping and looping go through.
  get series() {
    const place = state.hold ?? (this.top && placeOf(this.top));
    return place ? this.finished.filter((sweep) => isAt(sweep, place)) : [];
  }

  step(by) {
    const series = this.series;
    if (!series.length) return;
    const at = series.findIndex((sweep) => sweep.sweep === this.top?.sweep);
    const next = (at < 0 ? series.length : at) + by;
    const sweep = next < series.length ? series[Math.max(next, 0)].sweep : null;
    change({ hold: state.hold ?? placeOf(this.top), sweep, loop: false });
  }

  toggleLoop() {
    if (this.top) change({ hold: state.hold ?? placeOf(this.top), sweep: null, loop: !state.loop });
  }

  // Returns whether anything has changed.
  async update() {
    const now = await getJson("now");
    const isNewHistory = now.epoch !== this.now.epoch || now.history !== this.now.history;
    if (now.epoch !== this.now.epoch) this.fetched.clear();
    if (isNewHistory) this.finished = await getJson("sweeps");
    this.now = now;

    const field = [...new Set(state.panels.map((panel) => panel.field))].join();
    const [under, isLatest] = this.choose();
    const showsOpen = isLatest && now.open && (!state.hold || isAt(now.ray, state.hold));
    const layers = [];
    if (under && (!showsOpen || (under.mode === now.ray.mode && under.radar === now.ray.radar))) {
      layers.push(await this.fetchFinished(under, field));
    }
    if (showsOpen) layers.push(await this.fetchOpen(field));
    const before = this.layers;
    this.layers = layers.filter((rays) => rays.length);
    return isNewHistory || before.length !== this.layers.length || before.some((rays, k) => rays !== this.layers[k]);
  }

  // A finished sweep, and whether the latest rays belong over it.
  choose() {
    const sweeps = state.hold ? this.series : this.finished;
    if (state.loop && sweeps.length) {
      const frames = sweeps.slice(-LOOP_SWEEPS);
      let at = frames.findIndex((sweep) => sweep.sweep === this.looped);
      if (at < 0 || performance.now() - this.loopedMs > LOOP_STEP_MS) {
        at = (at + 1) % frames.length;
        this.loopedMs = performance.now();
        this.looped = frames[at].sweep;
      }
      return [frames[at], false];
    }
    if (state.sweep) return [this.finished.find((sweep) => sweep.sweep === state.sweep), false];
    return [sweeps.at(-1), true];
  }

  async fetchFinished({ sweep, final }, field) {
    const key = [sweep, final, field].join();
    const rays = this.fetched.get(key) ?? (await getRays("sweep", { sweep, field }));
    this.fetched.delete(key);
    this.fetched.set(key, rays);
    for (const old of [...this.fetched.keys()].slice(0, -LOOP_SWEEPS - 1)) this.fetched.delete(old);
    return rays;
  }

  async fetchOpen(field) {
    const { epoch, ray: { sweep, number } } = this.now;
    const key = [epoch, sweep, field].join();
    if (this.open.key !== key) this.open = { key, rays: [], after: 0 };
    if (this.open.after < number) {
      const more = await getRays("rays", { epoch, sweep, field, after: this.open.after });
      this.open.after = more.at(-1)?.number ?? number;
      this.open.rays = [...this.open.rays, ...more].slice(-MOST_OPEN_RAYS);
    }
    return this.open.rays;
  }
}
