// Rates from the daemon's counters, and the one line that says whether all is well.

import { element } from "./dom.js";
import { drawStatus } from "./status.js";
import { Trends } from "./trends.js";

const STALE_S = 5;
const RECENT_S = 10;

function whyNoRays({ feed_fault: feedFault, pulses_from: address, pulse_age_s: pulseAgeS }) {
  if (feedFault) return [feedFault];
  return address && !(pulseAgeS !== null && pulseAgeS < STALE_S) ? [`no pulses come from ${address}`] : [];
}

export class Health {
  constructor() {
    this.trends = new Trends();
    this.latencyMs = {};
    this.lostAtS = -Infinity;
  }

  disconnected() {
    this.last = null;
    this.lostAtS = -Infinity;
    this.trends.add({});
    this.say("No connection to the daemon; trying again", true);
  }

  update(status) {
    const last = this.last ?? status, seconds = status.now_s - last.now_s;
    this.last = status;
    const rise = (now, before) => (now == null || before == null || now < before ? NaN : now - before);
    const load = {};
    for (const stage of Object.keys(status.busy_s)) {
      load[stage] = (100 * rise(status.busy_s[stage], last.busy_s[stage])) / seconds;
      const count = rise(status.latencies[stage], last.latencies[stage]);
      if (count > 0) this.latencyMs[stage] = (1000 * rise(status.latency_s[stage], last.latency_s[stage])) / count;
    }
    const lost = rise(status.pulses_lost, last.pulses_lost) / seconds;
    if (lost > 0) this.lostAtS = status.now_s;
    this.trends.add({
      latency: { p50: 1000 * (status.p50_s ?? NaN), p99: 1000 * (status.p99_s ?? NaN) },
      rate: { pulses: rise(status.pulses ?? status.shown_pulses, last.pulses ?? last.shown_pulses) / seconds },
      loss: status.pulses_lost == null ? {} : { lost },
      load,
    });
    drawStatus(status, load, this.latencyMs);

    const faults = [...status.faults, ...(status.now_s - this.lostAtS < RECENT_S ? ["Losing pulses"] : [])];
    if (status.age_s === null) this.say(["No rays yet", ...whyNoRays(status), ...faults].join("; "), true);
    else if (status.age_s > STALE_S) this.say([`Stale: no ray for ${Math.round(status.age_s)} s`, ...whyNoRays(status), ...faults].join("; "), true);
    else if (status.feed_fault) this.say(["The feed is down", status.feed_fault, ...faults].join("; "), false);
    else this.say(faults.join("; ") || "Live", false, !faults.length);
  }

  say(text, stale, good = false) {
    if (element("state").textContent !== text) element("state").textContent = text;
    element("state").classList.toggle("good", good);
    document.body.classList.toggle("stale", stale);
  }
}
