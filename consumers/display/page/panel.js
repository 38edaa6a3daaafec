// One field on the map, with its choice of field and of colour limits.

import { prepare } from "./canvas.js";
import { drawScale, flagsOf, HATCHED, painter } from "./colours.js";
import { element, offer } from "./dom.js";
import { listenForGestures } from "./gestures.js";
import { drawMarks } from "./marks.js";
import { change, state } from "./state.js";

const HATCH_PIXELS = 6;
const HATCH_COLOUR = 0xff2f2620; // the background

export class Panel {
  constructor(place, picture, legend) {
    this.place = place;
    this.picture = picture;
    this.legend = legend;
    this.node = element("panel").content.firstElementChild.cloneNode(true);
    for (const part of ["field", "low", "high", "map", "scale"]) this[part] = this.node.querySelector(`.${part}`);
    this.echo = document.createElement("canvas");
    this.field.onchange = () => this.choose({ field: this.field.value, limits: null });
    this.low.onchange = this.high.onchange = () => this.takeLimits();
    listenForGestures(this.map, picture);
    new ResizeObserver(() => change()).observe(this.map);
  }

  choose(choice) {
    change({ panels: state.panels.map((panel, place) => (place === this.place ? choice : panel)) });
  }

  // An empty box brings the usual limits back.
  takeLimits() {
    const limits = [this.low.valueAsNumber, this.high.valueAsNumber];
    const isReversed = limits[0] >= limits[1];
    this.high.setCustomValidity(isReversed ? "The highest value must be above the lowest." : "");
    if (!isReversed) this.choose({ field: state.panels[this.place].field, limits: limits.some(Number.isNaN) ? null : limits });
  }

  draw(names, overlay) {
    const { field: name, limits: chosen } = state.panels[this.place];
    const field = Object.hasOwn(this.legend.fields, name) ? this.legend.fields[name] : null;
    const choices = [...new Set([...names, name])];
    offer(this.field, choices.map((one) => [one, `${one}: ${this.legend.fields[one]?.long_name ?? "unknown"}`]), name);
    const { pen, width, height } = prepare(this.map);
    const top = this.picture.top;
    if (!top || !field) return;

    const nyquist = name === "VRADH" && top.nyquist && Math.ceil(top.nyquist);
    this.restyle(name, field, chosen ?? (nyquist ? [-nyquist, nyquist] : field.limits));
    const view = this.picture.view({ clientWidth: width, clientHeight: height });
    this.paintEcho(view);
    pen.imageSmoothingEnabled = false;
    pen.drawImage(this.echo, 0, 0);
    drawMarks(pen, view, this.picture, overlay);
    if (!names.includes(name)) pen.fillText(`This radar gives no ${name}.`, 10, 20);
  }

  restyle(name, field, limits) {
    const style = [name, limits, state.flagged, state.mask, this.scale.clientWidth].join();
    if (style === this.style) return;
    this.style = style;
    this.paint = painter(name, field, limits, state.flagged, flagsOf(this.legend, state.mask));
    [this.low.value, this.high.value] = limits;
    drawScale(this.scale, field, limits, state.flagged === "colour");
  }

  // Only when the rays, the colours or the view have changed, and not for each move of the cursor.
  paintEcho(view) {
    const { width, height } = view, { slots } = this.picture;
    const pixels = this.picture.pixels(view);
    const inputs = [slots, this.paint, pixels.key];
    if (inputs.every((input, k) => input === this.painted?.[k])) return;
    this.painted = inputs;
    const colours = slots.map(this.paint);
    const image = new ImageData(width, height), out = new Uint32Array(image.data.buffer);
    for (let k = 0; k < out.length; k++) {
      const slot = pixels.slot[k], ray = slots[slot];
      if (!ray) continue;
      const gate = Math.round((pixels.rangeKm[k] - ray.firstKm) / ray.spacingKm);
      if (!(gate >= 0 && gate < colours[slot].length)) continue;
      const colour = colours[slot][gate];
      const isStripe = colour >>> 24 === HATCHED && ((k % width) + Math.floor(k / width)) % HATCH_PIXELS < HATCH_PIXELS / 3;
      out[k] = isStripe ? HATCH_COLOUR : colour;
    }
    Object.assign(this.echo, { width, height });
    this.echo.getContext("2d").putImageData(image, 0, 0);
  }
}
