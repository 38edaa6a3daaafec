// Power, and the field of each panel, along the cursor's ray. The band is one standard deviation each way.

import { Chart, gapless, LINES } from "./chart.js";
import { element, unitOf } from "./dom.js";
import { errorBar } from "./readout.js";
import { state } from "./state.js";

const EDGE = { stroke: "#00000000", width: 1 };
const SERIES = [EDGE, EDGE, { stroke: LINES[0], width: 1 }];

export class AScope {
  constructor(legend) {
    this.legend = legend;
    this.node = element("ascope").querySelector("div");
    this.charts = [];
  }

  draw(cursor, whole) {
    if (!element("ascope").open || (cursor && !whole)) return; // the ray is on its way
    const wanted = new Set(["SNRH", ...state.panels.map((panel) => panel.field)]);
    const names = [...wanted].filter((name) => whole && Object.hasOwn(whole.values, name) && name in this.legend.fields);
    const shown = [whole, names.join(), cursor?.km, this.node.clientWidth];
    if (shown.every((part, k) => part === this.shown?.[k])) return;
    this.shown = shown;
    this.km = cursor?.km;
    while (this.charts.length > names.length) this.charts.pop().remove();
    while (this.charts.length < names.length) this.charts.push(new Chart(this.node));
    names.forEach((name, k) => this.drawField(this.charts[k], whole, name));
  }

  drawField(chart, ray, name) {
    const values = ray.values[name], unit = unitOf(this.legend.fields[name]);
    const km = Array.from(values, (_, gate) => ray.firstKm + gate * ray.spacingKm);
    const edge = (sign) => gapless(values.map((value, gate) => value + sign * errorBar(ray, name, gate)));
    const title = `${name === "SNRH" ? "Power over the noise" : name}${unit && ` (${unit})`} against range (km)`;
    chart.draw(title, SERIES, [km, edge(1), edge(-1), gapless(values)], {
      height: 90,
      bands: [{ series: [1, 2], fill: `${LINES[0]}55` }],
      hooks: { draw: [(plot) => this.markCursor(plot)] },
    });
  }

  markCursor(plot) {
    plot.ctx.fillStyle = "#ffffffb0";
    plot.ctx.fillRect(plot.valToPos(this.km, "x", true), plot.bbox.top, 1, plot.bbox.height);
  }
}
