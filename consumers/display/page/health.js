import { Chart } from "./chart.js";

const STALE_S = 5;
const RECENT_S = 10;

// The four charts, and one line that says whether the daemon keeps up.
export class Health {
  constructor(element) {
    this.state = element("state");
    this.latency = new Chart(element("latency"), "ms", 10);
    this.rate = new Chart(element("rate"), "/s", 100);
    this.loss = new Chart(element("loss"), "/s", 1);
    this.load = new Chart(element("load"), "%", 10);
    this.troubles = {};
  }

  disconnected() {
    this.last = null;
    for (const chart of [this.latency, this.rate, this.loss, this.load]) chart.add({});
    this.say("No connection to the daemon; trying again", true);
  }

  update(status) {
    const last = this.last ?? status, seconds = status.now_s - last.now_s;
    const rise = (now, before) => (now == null || before == null || now < before ? NaN : (now - before) / seconds);
    const lost = rise(status.pulses_lost, last.pulses_lost), elsewhere = "the stages run elsewhere";
    const busy = Object.entries(status.busy_s).map(([stage, s]) => [stage, Math.round(100 * rise(s, last.busy_s[stage]))]);
    this.latency.add({ p50: 1000 * (status.p50_s ?? NaN), p99: 1000 * (status.p99_s ?? NaN) });
    this.rate.add({ "": rise(status.pulses ?? status.shown_pulses, last.pulses ?? last.shown_pulses) });
    this.loss.add({ "": lost }, status.pulses_lost == null ? elsewhere : undefined);
    this.load.add(Object.fromEntries(busy), busy.length ? undefined : elsewhere);
    this.last = status;

    if (lost > 0) this.troubles["Losing pulses"] = status.now_s;
    if (status.write_errors > last.write_errors) this.troubles["Cannot write files"] = status.now_s + 60;
    const recent = Object.keys(this.troubles).filter((trouble) => status.now_s - this.troubles[trouble] < RECENT_S);
    const faults = [...status.faults, ...recent];
    if (status.age_s === null) this.say(["No rays yet", ...faults].join("; "), true);
    else if (status.age_s > STALE_S) this.say([`Stale: no ray for ${Math.round(status.age_s)} s`, ...faults].join("; "), true);
    else this.say(faults.join("; ") || "Live", false, !faults.length);
  }

  say(text, stale, good = false) {
    this.state.textContent = text;
    this.state.classList.toggle("good", good);
    document.body.classList.toggle("stale", stale);
  }
}
