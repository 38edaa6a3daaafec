// The buttons, lists and keys above the panels.

import { flagsOf } from "./colours.js";
import { element, make, offer, utc } from "./dom.js";
import { fit, zoomBy } from "./gestures.js";
import { change, state } from "./state.js";
import { isAt, placeOf } from "./sweeps.js";

const USUAL_FIELDS = ["DBZH", "VRADH", "ZDR", "RHOHV"];
const ZOOM_STEP = 1.5;
const FOLLOW = "follow";
const CHOSEN = "chosen";

const nameOf = ({ mode, angleDeg }) => `${mode.toUpperCase()} ${angleDeg.toFixed(1)}°`;
const valueOf = ({ mode, angleDeg }) => `${mode},${angleDeg}`;

function setPanels(count) {
  const unused = USUAL_FIELDS.filter((field) => !state.panels.some((panel) => panel.field === field));
  change({ panels: [...state.panels, ...unused.map((field) => ({ field, limits: null }))].slice(0, count) });
}

export class Controls {
  constructor(sweeps, legend) {
    this.sweeps = sweeps;
    this.legend = legend;
    this.buttons = [...element("flagged").querySelectorAll("button")];
    this.sections = [...document.querySelectorAll("aside details")];
    this.boxes = legend.flags.toReversed().map((flag) => this.addBox(flag));

    const actions = {
      earlier: ["[", () => sweeps.step(-1)],
      later: ["]", () => sweeps.step(1)],
      loop: ["l", () => sweeps.toggleLoop()],
      latest: ["n", () => change({ sweep: null, loop: false })],
      "zoom-in": ["+", () => zoomBy(ZOOM_STEP)],
      "zoom-out": ["-", () => zoomBy(1 / ZOOM_STEP)],
      "zoom-reset": ["0", fit],
    };
    for (const [id, [, action]] of Object.entries(actions)) element(id).onclick = action;
    const keys = new Map([
      ...Object.values(actions),
      ["=", actions["zoom-in"][1]],
      ["t", () => change({ flagged: state.flagged === "hide" ? "show" : "hide" })],
      ["escape", () => change({ pin: null })],
      ...[1, 2, 3, 4].map((count) => [String(count), () => setPanels(count)]),
    ]);
    addEventListener("keydown", (event) => {
      const isTyping = event.target.matches("select, input[type=number]");
      const isShortcut = event.metaKey || event.ctrlKey !== event.altKey; // both at once are AltGr
      if (!isTyping && !isShortcut) keys.get(event.key.toLowerCase())?.();
    });

    for (const button of this.buttons) button.onclick = () => change({ flagged: button.value });
    for (const section of this.sections) {
      section.ontoggle = () => change({ open: this.sections.filter(({ open }) => open).map(({ id }) => id) });
    }
    element("count").onchange = ({ target }) => setPanels(Number(target.value));
    element("mask").onchange = ({ target }) => change({ mask: target.value === CHOSEN ? this.ticked() : target.value });
    element("hold").onchange = ({ target }) => {
      const hold = this.places().find((place) => valueOf(place) === target.value) ?? null;
      change({ hold, sweep: null, loop: state.loop && hold !== null });
    };
  }

  addBox(flag) {
    const box = Object.assign(make("input"), { type: "checkbox", value: flag.name });
    box.onchange = () => change({ mask: this.ticked() });
    const label = Object.assign(make("label"), { title: flag.words });
    label.append(box, make("span", flag.name, flag.colour));
    element("flag-key").append(label);
    return box;
  }

  ticked() {
    return this.boxes.filter((box) => box.checked).map((box) => box.value).join();
  }

  // Every angle that can be held.
  places() {
    const places = state.hold ? [state.hold] : [];
    for (const sweep of [...this.sweeps.finished, this.sweeps.now.ray].filter(Boolean)) {
      if (!places.some((place) => isAt(sweep, place))) places.push(placeOf(sweep));
    }
    return places.sort((a, b) => a.mode.localeCompare(b.mode) || a.angleDeg - b.angleDeg);
  }

  draw() {
    const places = this.places().map((place) => [valueOf(place), `Hold ${nameOf(place)}`]);
    offer(element("hold"), [[FOLLOW, "Follow the antenna"], ...places], state.hold ? valueOf(state.hold) : FOLLOW);
    const masks = Object.keys(this.legend.masks).map((name) => [name, `for ${name}`]);
    offer(element("mask"), [...masks, [CHOSEN, "as ticked"]], Object.hasOwn(this.legend.masks, state.mask) ? state.mask : CHOSEN);
    if (element("count").value !== String(state.panels.length)) element("count").value = state.panels.length;
    const counted = flagsOf(this.legend, state.mask).map((flag) => flag.name);
    for (const box of this.boxes) box.checked = counted.includes(box.value);
    for (const button of this.buttons) button.ariaPressed = button.value === state.flagged;
    if (this.open !== state.open) for (const section of this.sections) section.open = state.open.includes(section.id);
    this.open = state.open;
    element("flag-key").hidden = state.flagged === "show";
    element("loop").ariaPressed = state.loop;
    const isPast = Boolean(state.sweep || state.loop);
    element("latest").ariaPressed = !isPast;
    document.body.classList.toggle("past", isPast);
    element("sweep").textContent = this.caption(isPast);
  }

  caption(isPast) {
    const { top, series, layers } = this.sweeps;
    if (!top) return state.sweep ? "That sweep is no longer in memory" : state.hold ? `Waiting for ${nameOf(state.hold)}` : "";
    const isOpen = top.number !== undefined;
    const place = series.findIndex((sweep) => sweep.sweep === top.sweep) + 1;
    return [
      top.radar ?? "Unnamed radar",
      nameOf(placeOf(top)),
      utc((isOpen ? top : layers.at(-1)[0]).timeMs),
      top.final ? "final flags" : isOpen ? "scanning, first flags" : "first flags",
      ...(isPast && place ? [`${place} of ${series.length}`] : []),
    ].join(" · ");
  }
}
