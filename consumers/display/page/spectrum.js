// The Doppler spectra of the cursor's gate, from the live pulses. Asking is what makes the daemon set them aside.

import { getJson } from "./api.js";
import { Chart, LINES } from "./chart.js";
import { element, utc } from "./dom.js";
import { state } from "./state.js";

const COLOURS = { H: LINES[0], V: LINES[1] };

// The fixed angle counts only while it is held. Otherwise the next pass of the antenna is taken.
function direction({ mode, azimuthDeg, elevationDeg }) {
  if (mode === "still") return {};
  const both = { azimuth: azimuthDeg.toFixed(1), elevation: elevationDeg.toFixed(1) };
  if (state.hold) return both;
  return mode === "ppi" ? { azimuth: both.azimuth } : { elevation: both.elevation };
}

export class Spectrum {
  constructor() {
    this.caption = element("spectrum").querySelector("p");
    this.chart = new Chart(element("spectrum").querySelector("div"));
  }

  async update(cursor) {
    if (!element("spectrum").open) return;
    const answer = cursor ? await getJson("spectrum", { ...direction(cursor.ray), km: cursor.km }) : { why: "Point at a gate." };
    this.chart.node.hidden = Boolean(answer.why);
    if (answer.why) {
      this.caption.textContent = answer.why;
      return;
    }
    const { velocity, dbm, noiseDbm, azimuthDeg, elevationDeg, km, timeMs } = answer;
    this.caption.textContent = `${utc(timeMs)}: azimuth ${azimuthDeg.toFixed(1)}°, elevation ${elevationDeg.toFixed(1)}°, ${km.toFixed(1)} km`;
    const series = [
      ...Object.keys(dbm).map((name) => ({ label: name, stroke: COLOURS[name], width: 1.5 })),
      ...Object.keys(noiseDbm).map((name) => ({ label: `${name} noise`, stroke: COLOURS[name], width: 1, dash: [4, 4] })),
    ];
    const data = [velocity, ...Object.values(dbm), ...Object.values(noiseDbm).map((level) => velocity.map(() => level))];
    this.chart.draw("Power in each bin (dBm) against velocity (m/s, away)", series, data, { height: 150, legend: true });
  }
}
