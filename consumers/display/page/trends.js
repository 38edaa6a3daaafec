// Charts of the last two minutes.

import { brief } from "./canvas.js";
import { Chart, gapless, LINES } from "./chart.js";
import { element } from "./dom.js";

const SPAN_S = 120;
const TITLES = { latency: "Latency to first flags (ms)", rate: "Pulses a second", loss: "Pulses lost a second", load: "Load (%)" };

export class Trends {
  constructor() {
    this.history = [];
    this.charts = {};
    for (const key of Object.keys(TITLES)) {
      this.charts[key] = new Chart(element("trends").querySelector("div"));
      this.charts[key].node.id = key;
    }
  }

  // `figures` has, for each chart, the latest value of each series.
  add(figures) {
    const nowS = performance.now() / 1000;
    this.history = [...this.history.filter(({ atS }) => nowS - atS < SPAN_S), { atS: nowS, figures }];
    if (!element("trends").open) return;
    for (const [key, chart] of Object.entries(this.charts)) {
      const names = [...new Set(this.history.flatMap((point) => Object.keys(point.figures[key] ?? {})))];
      const series = names.map((label, k) => ({ label, stroke: LINES[k % LINES.length], width: 1.5 }));
      const columns = names.map((name) => gapless(this.history.map((point) => point.figures[key]?.[name])));
      chart.node.hidden = !names.length;
      if (!names.length) continue;
      chart.draw(TITLES[key], series, [this.history.map(({ atS }) => atS - nowS), ...columns], {
        height: 80,
        legend: names.length > 1,
        scales: { x: { time: false, range: [-SPAN_S, 0] }, y: { range: (_, low, high) => [0, Math.max(1, 1.1 * high)] } },
      });
      const latest = Object.entries(figures[key] ?? {}).filter(([, value]) => Number.isFinite(value));
      chart.node.ariaLabel = `${TITLES[key]}: ${latest.map(([name, value]) => `${name} ${brief(value)}`).join(", ")}`;
    }
  }
}
