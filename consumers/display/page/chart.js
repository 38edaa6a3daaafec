// Charts, drawn by uPlot in the page's colours.

export const LINES = ["#5ab0f5", "#f5a75a", "#7fd68a", "#d79bf0"];
const AXIS = { stroke: "#9aa7b5", font: "11px system-ui", grid: { stroke: "#2b333f", width: 1 }, ticks: { show: false }, gap: 2 };

export const gapless = (values) => Array.from(values, (value) => (Number.isFinite(value) ? value : null));

// A chart that is built anew whenever its title, its series or its width change.
export class Chart {
  constructor(parent) {
    this.node = parent.appendChild(document.createElement("div"));
  }

  draw(title, series, data, { height = 110, legend = false, ...options } = {}) {
    const width = this.node.clientWidth;
    const key = JSON.stringify([title, series, width]);
    if (key !== this.key) {
      this.key = key;
      this.plot?.destroy();
      this.plot = new uPlot({
        title, width, height,
        series: [{}, ...series.map((one) => ({ points: { show: false }, ...one }))],
        axes: [{ ...AXIS, size: 20 }, { ...AXIS, size: 42, space: 20 }],
        padding: [6, 10, 0, 0],
        legend: { show: legend, live: false },
        cursor: { show: false },
        ...options,
        scales: { x: { time: false }, ...options.scales },
      }, data, this.node);
    } else {
      this.plot.setData(data);
    }
  }

  remove() {
    this.plot?.destroy();
    this.node.remove();
  }
}
