import { drawScale, painter } from "./colours.js";
import { Health } from "./health.js";
import { Scope } from "./scope.js";

const element = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

async function get(path, query = {}) {
  const response = await fetch(`live/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(4000) });
  if (!response.ok) throw new Error(response.statusText);
  return response;
}

async function forever(step, everyMs, onFailure = () => {}) {
  for (;;) await pause(await step().then(() => everyMs, () => (onFailure(), 1000)));
}

function make(tag, text, colour) {
  const node = Object.assign(document.createElement(tag), { textContent: text });
  if (colour) node.style.setProperty("--colour", colour);
  return node;
}

const health = new Health(element);
const scope = new Scope(element("radar"), (point) => (pointer = point));
const cursor = { epoch: "", after: 0, field: "DBZH" };
let legend, pointer, style;

function restyle() {
  const field = legend?.fields[cursor.field], overlay = element("overlay").checked;
  if (!field) return;
  const nyquist = cursor.field === "VRADH" && scope.latest?.nyquist;
  const limits = nyquist ? [-nyquist, nyquist] : field.limits;
  const wanted = [cursor.field, limits, overlay, innerWidth].join();
  if (style === wanted) return;
  style = wanted;
  scope.paint = painter(field, limits, overlay ? legend.flags : []);
  drawScale(element("scale"), field, limits, overlay);
  element("flag-key").replaceChildren(...legend.flags.map((flag) => make("li", flag.name, flag.colour)).reverse());
  element("flag-key").hidden = !overlay;
  scope.redraw();
}

function chooseField(name) {
  Object.assign(cursor, { field: name, after: 0 });
  scope.clear();
}

function offerFields(names) {
  const select = element("field"), known = names.filter((name) => name in legend.fields);
  if (!known.length || known.join() === [...select.options].map((option) => option.value).join()) return;
  select.replaceChildren(...known.map((name) => new Option(`${name}: ${legend.fields[name].long_name}`, name)));
  if (!known.includes(cursor.field)) chooseField(known[0]);
  select.value = cursor.field;
}

async function fetchRays() {
  legend ??= await (await get("legend")).json();
  const asked = { ...cursor }, data = await (await get("rays", asked)).arrayBuffer();
  if (asked.field !== cursor.field || asked.after !== cursor.after) return;
  let at = 4 + new DataView(data).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(data.slice(4, at)));
  if (header.epoch !== cursor.epoch) {
    Object.assign(cursor, { epoch: header.epoch, after: 0 });
    scope.clear();
  }
  for (const ray of header.rays) {
    ray.values = new Float32Array(data.slice(at, (at += 4 * ray.gates)));
    ray.flags = new Uint16Array(data.slice(at, (at += 2 * ray.gates)));
    scope.add(ray);
    cursor.after = ray.number;
  }
  offerFields(header.fields);
  restyle();
  if (scope.latest) {
    const { radar, mode, fixedDeg, timeMs } = scope.latest, time = new Date(timeMs).toISOString().slice(0, 19);
    element("sweep").textContent = `${radar ?? "Unnamed radar"} · ${mode.toUpperCase()} ${fixedDeg.toFixed(1)}° · ${time.replace("T", " ")} UTC`;
  }
}

let lastRead;
async function readOut() {
  const { ray, gate } = (pointer && scope.gateAt(pointer)) ?? {};
  const key = ray && `${cursor.epoch} ${ray.number} ${gate}`;
  if (key === lastRead) return;
  lastRead = key;
  const values = ray ? await get("gate", { ray: ray.number, gate }).then((answer) => answer.json(), () => ({})) : {};
  const rows = Object.entries(values).filter(([name, value]) => value !== null && !name.endsWith("_SD") && name in legend.fields);
  element("place").textContent = ray
    ? `Azimuth ${ray.azimuthDeg.toFixed(1)}°, elevation ${ray.elevationDeg.toFixed(1)}°, ${(ray.firstKm + gate * ray.spacingKm).toFixed(1)} km`
    : "Point at a gate";
  element("values").replaceChildren(
    ...rows.flatMap(([name, value]) => {
      const { units } = legend.fields[name], digits = units === "1" ? 3 : /ZDR|KDP|D0/.test(name) ? 2 : 1;
      const sd = name === "RATE" ? values.RATE_REL_SD * value : values[`${name}_SD`];
      return [make("dt", name), make("dd", `${value.toFixed(digits)}${sd ? ` ± ${sd.toFixed(digits)}` : ""} ${units === "1" ? "" : units}`)];
    }),
  );
  const flags = ray ? legend.flags.filter((flag) => ray.flags[gate] & flag.mask).reverse() : [];
  element("flags").replaceChildren(...flags.map((flag) => make("li", flag.words, flag.colour)));
}

element("field").onchange = (event) => chooseField(event.target.value);
element("overlay").onchange = restyle;
element("zoom-in").onclick = () => scope.zoomBy(1.5);
element("zoom-out").onclick = () => scope.zoomBy(1 / 1.5);
element("zoom-reset").onclick = () => scope.fit();
forever(fetchRays, 80);
forever(readOut, 100);
forever(async () => health.update(await (await get("status")).json()), 1000, () => health.disconnected());
