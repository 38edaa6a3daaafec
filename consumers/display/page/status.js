// The status section: errors, stages, losses, storage, noise and the radar.

import { brief } from "./canvas.js";
import { element, fillList, make } from "./dom.js";

const ELSEWHERE = "the stages run elsewhere";
// Without one of these, some field is missing.
const NEEDED = ["wavelength_m", "beam_width_deg", "noise_h_dbm", "base_dbz_1km", "latitude_deg", "longitude_deg"];

const figure = (value, unit) => (Number.isFinite(value) ? `${brief(value)} ${unit}` : "–");
const ago = (seconds) => (seconds < 100 ? `${Math.round(seconds)} s` : seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`);

function row(tag, cells) {
  const node = make("tr");
  node.append(...cells.map((cell) => make(tag, cell)));
  return node;
}

function noiseRows({ noise_dbm: levels = {}, radar }) {
  return Object.entries(levels).map(([channel, level]) => {
    const calibrated = radar[`noise_${channel.toLowerCase()}_dbm`];
    const drift = calibrated === null ? "not calibrated" : `${(level - calibrated).toFixed(1)} dB from the calibration`;
    return [channel, `${level.toFixed(1)} dBm, ${drift}`];
  });
}

function radarRows(radar = {}) {
  const rows = Object.entries(radar).filter(([key, value]) => (value !== null && value !== false) || NEEDED.includes(key));
  return rows.map(([key, value]) => [key, typeof value === "number" ? Number(value.toPrecision(6)) : (value ?? "not stated")]);
}

export function drawStatus(status, load, latencyMs) {
  if (!element("status").open) return;
  const problems = status.problems.map(({ age_s: ageS, text }) => `${ago(ageS)} ago: ${text}`);
  if (status.feed_fault) problems.unshift(`now: ${status.feed_fault}`);
  element("problems").replaceChildren(...(problems.length ? problems : ["none"]).map((text) => make("li", text)));

  const stages = Object.entries(status.restarts).map(([stage, restarts]) =>
    row("td", [stage, figure(Math.round(load[stage]), "%"), figure(latencyMs[stage], "ms"), restarts]));
  element("stages").replaceChildren(row("th", stages.length ? ["", "load", "latency", "restarts"] : [ELSEWHERE]), ...stages);

  const losses = Object.entries(status.losses).filter(([, count]) => count).map(([cause, count]) => [cause, count.toLocaleString("en")]);
  fillList(element("losses"), losses.length ? losses : [[stages.length ? "nothing" : ELSEWHERE, ""]]);
  const { disk, history } = status;
  fillList(element("storage"), [
    ["disk", disk ? `${figure(disk.free_gb, "GB")} free of ${figure(disk.total_gb, "GB")}` : "no folder is written to here"],
    ["this page", `${history.sweeps} sweeps in ${figure(history.mb, "MB")} of ${history.most_mb} MB`],
  ]);
  fillList(element("noise"), noiseRows(status));
  fillList(element("radar"), radarRows(status.radar));
}
