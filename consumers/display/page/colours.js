import { brief, prepare, roundUp } from "./canvas.js";

const pack = ([red, green, blue]) => (0xff000000 | (blue << 16) | (green << 8) | red) >>> 0;
const shade = (k) => Array(3).fill(50 + Math.round(k * 0.4));
const fromHex = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

// A function from a ray to its pixel colours. Under the flags the field turns grey, so the two cannot be confused.
export function painter(field, [low, high], flags) {
  const table = field.colours.map((colour, k) => pack(flags.length ? shade(k) : colour));
  const marks = flags.map((flag) => [flag.mask, pack(fromHex(flag.colour))]).reverse();
  return (ray) =>
    Uint32Array.from(ray.values, (value, gate) => {
      if (Number.isNaN(value)) return 0;
      const mark = ray.flags[gate] && marks.find(([mask]) => ray.flags[gate] & mask);
      return mark ? mark[1] : table[Math.min(255, Math.max(0, Math.floor((256 * (value - low)) / (high - low))))];
    });
}

export function drawScale(canvas, field, [low, high], grey) {
  const { pen, width } = prepare(canvas);
  const left = 16, span = width - 100;
  field.colours.forEach((colour, k) => {
    pen.fillStyle = `rgb(${grey ? shade(k) : colour})`;
    pen.fillRect(left + (span * k) / 256, 0, span / 256 + 1, 14);
  });
  pen.fillStyle = "#dde3ea";
  if (field.units !== "1") pen.fillText(field.units, left + span + 8, 12);
  pen.textAlign = "center";
  const step = roundUp(((high - low) * 60) / span);
  for (let k = Math.ceil(low / step); k * step <= high + step / 1e3; k++) {
    const x = left + (span * (k * step - low)) / (high - low);
    pen.fillRect(x, 14, 1, 4);
    pen.fillText(brief(k * step), x, 30);
  }
}
