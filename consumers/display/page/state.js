// What the operator has chosen. All of it is in the address, after the #, so that a view can be bookmarked or sent.

export const MOST_PANELS = 4;
export const MOST_ZOOM = 200;
const WRITE_AFTER_MS = 250; // browsers limit how often the address may change

const numbers = (text, count) => {
  const values = (text ?? "").split(",").map((word) => (word === "" ? NaN : Number(word)));
  return values.length === count && values.every(Number.isFinite) ? values : null;
};

function parse(hash) {
  const query = new URLSearchParams(hash.slice(1));
  const panels = (query.get("panels") || "DBZH").split(";").slice(0, MOST_PANELS);
  const [mode, angle] = (query.get("hold") ?? "").split(",");
  const flagged = query.get("flagged");
  return {
    panels: panels.map((text) => {
      const [field, given] = text.split(":");
      const limits = numbers(given, 2);
      return { field, limits: limits && limits[0] < limits[1] ? limits : null };
    }),
    hold: ["ppi", "rhi", "still"].includes(mode) && numbers(angle, 1) ? { mode, angleDeg: Number(angle) } : null,
    sweep: query.get("sweep"), // an earlier sweep; null for the latest
    loop: query.has("loop"),
    flagged: ["hide", "hatch", "colour"].includes(flagged) ? flagged : "show",
    mask: query.get("mask") ?? "rain", // a mask's name, or flags' names
    zoom: Math.min(Math.max(numbers(query.get("zoom"), 1)?.[0] ?? 1, 1), MOST_ZOOM),
    pan: numbers(query.get("pan"), 2) ?? [0, 0], // in the map's units
    pin: numbers(query.get("pin"), 2), // a cursor that stays put
    open: (query.get("open") ?? "trends").split(","), // the sections at the side
  };
}

function format(state) {
  const rounded = (values) => values.map((value) => Number(value.toFixed(3))).join();
  const parts = {
    panels: state.panels.map(({ field, limits }) => (limits ? `${field}:${limits}` : field)).join(";"),
    hold: state.hold && `${state.hold.mode},${state.hold.angleDeg}`,
    sweep: state.sweep,
    loop: state.loop ? 1 : null,
    flagged: state.flagged,
    mask: state.mask,
    zoom: rounded([state.zoom]),
    pan: rounded(state.pan),
    pin: state.pin && rounded(state.pin),
    open: state.open.join(),
  };
  const given = Object.entries(parts).filter(([, value]) => value !== null);
  return `#${new URLSearchParams(given).toString().replace(/%2C|%3A|%3B/g, decodeURIComponent)}`;
}

export const state = { ...parse(location.hash), hover: null };
export const cursorPoint = () => state.pin ?? state.hover;

const listeners = [];
let writing = 0;

export const onChange = (listener) => listeners.push(listener);

export function change(changes = {}) {
  Object.assign(state, changes);
  for (const listener of listeners) listener();
  if (Object.keys(changes).some((key) => key !== "hover")) {
    writing ||= setTimeout(() => {
      writing = 0;
      history.replaceState(null, "", format(state));
    }, WRITE_AFTER_MS);
  }
}

addEventListener("hashchange", () => change(parse(location.hash)));
