import { brief, prepare, roundUp } from "./canvas.js";

const POINTS = 120;
const COLOURS = ["#5ab0f5", "#f5a75a", "#7fd68a"];

// The last two minutes of a few series, with their latest values as the legend.
export class Chart {
  constructor(canvas, unit, leastTop) {
    Object.assign(this, { canvas, unit, leastTop, history: [] });
  }

  add(values, absent = "no data") {
    this.history = [...this.history.slice(1 - POINTS), values];
    const { pen, width, height } = prepare(this.canvas);
    const top = roundUp(Math.max(this.leastTop, ...this.history.flatMap(Object.values).filter(Number.isFinite)));
    const y = (value) => height - 16 - ((height - 38) * value) / top;
    pen.fillStyle = "#333c48";
    for (const level of [0, top]) pen.fillRect(44, y(level), width - 48, 1);
    pen.fillStyle = "#9aa7b5";
    for (const level of [0, top]) pen.fillText(brief(level), 4, y(level) + 4);
    pen.fillText("2 min ago", 44, height - 3);
    pen.fillText("now", width - 28, height - 3);

    const legend = [];
    let left = 44;
    Object.entries(values).forEach(([name, latest], series) => {
      pen.strokeStyle = pen.fillStyle = COLOURS[series % COLOURS.length];
      pen.lineWidth = 1.5;
      pen.beginPath();
      this.history.forEach((point, k) => {
        if (!Number.isFinite(point[name])) return;
        const x = width - 4 - ((width - 48) * (this.history.length - 1 - k)) / (POINTS - 1);
        pen[Number.isFinite(this.history[k - 1]?.[name]) ? "lineTo" : "moveTo"](x, y(point[name]));
      });
      pen.stroke();
      if (!Number.isFinite(latest)) return;
      legend.push(`${name} ${brief(latest)} ${this.unit}`.trim());
      pen.fillText(legend.at(-1), left, 14);
      left += pen.measureText(legend.at(-1)).width + 12;
    });
    if (!legend.length) pen.fillText(absent, 44, 14);
    this.canvas.setAttribute("aria-label", legend.join(", ") || absent);
  }
}
