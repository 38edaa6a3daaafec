// From values and flags to colours.

import { brief, prepare, roundUp } from "./canvas.js";
import { unitOf } from "./dom.js";

export const HATCHED = 0xfe; // in place of a pixel's opacity
const pack = ([red, green, blue]) => (0xff000000 | (blue << 16) | (green << 8) | red) >>> 0;
const shade = (k) => Array(3).fill(50 + Math.round(k * 0.4));
const fromHex = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

// The flags that count, for a mask's name or a list of flags' names.
export function flagsOf(legend, mask) {
  const names = Object.hasOwn(legend.masks, mask) ? legend.masks[mask] : mask.split(",");
  return legend.flags.filter((flag) => names.includes(flag.name));
}

// A function from a ray to its pixels. Under coloured flags the field turns grey, so that the two cannot be confused.
export function painter(name, field, [low, high], flagged, flags) {
  const table = field.colours.map((colour, k) => pack(flagged === "colour" ? shade(k) : colour));
  const marks = flags.map((flag) => [flag.mask, pack(fromHex(flag.colour))]).reverse();
  const counted = flagged === "show" ? 0 : flags.reduce((all, flag) => all | flag.mask, 0);
  const painted = new WeakMap();
  const paint = (ray) =>
    Uint32Array.from(ray.values[name] ?? [], (value, gate) => {
      if (Number.isNaN(value)) return 0;
      const colour = table[Math.min(255, Math.max(0, Math.floor((256 * (value - low)) / (high - low))))];
      if (!(ray.flags[gate] & counted)) return colour;
      if (flagged === "hatch") return (colour & 0xffffff) | (HATCHED << 24);
      return flagged === "hide" ? 0 : marks.find(([mask]) => ray.flags[gate] & mask)[1];
    });
  return (ray) => painted.get(ray) ?? painted.set(ray, paint(ray)).get(ray);
}

export function drawScale(canvas, field, [low, high], grey) {
  const { pen, width } = prepare(canvas);
  const left = 14, span = width - 60;
  field.colours.forEach((colour, k) => {
    pen.fillStyle = `rgb(${grey ? shade(k) : colour})`;
    pen.fillRect(left + (span * k) / 256, 0, span / 256 + 1, 11);
  });
  pen.fillStyle = "#dde3ea";
  pen.fillText(unitOf(field), left + span + 6, 10, 40);
  pen.textAlign = "center";
  const step = roundUp(((high - low) * 40) / span);
  for (let k = Math.ceil(low / step), ticks = 0; k * step <= high + step / 1e3 && ticks < 50; k++, ticks++) {
    const x = left + (span * (k * step - low)) / (high - low);
    pen.fillRect(x, 11, 1, 4);
    pen.fillText(brief(k * step), x, 26);
  }
}
