// Joins the parts: polls the daemon, and draws whenever the data or the operator's choices change.

import { getJson, getRays, pause, poll } from "./api.js";
import { AScope } from "./ascope.js";
import { Controls } from "./controls.js";
import { element } from "./dom.js";
import { Health } from "./health.js";
import { Panel } from "./panel.js";
import { Picture } from "./picture.js";
import { drawReadout } from "./readout.js";
import { Spectrum } from "./spectrum.js";
import { cursorPoint, onChange, state } from "./state.js";
import { Sweeps } from "./sweeps.js";

const health = new Health();
poll(async () => health.update(await getJson("status")), 1000, () => health.disconnected());

let legend, overlay;
while (!legend) [legend, overlay] = await Promise.all([getJson("legend"), getJson("overlay")]).catch(() => pause(1000).then(() => []));

const sweeps = new Sweeps();
const picture = new Picture();
const controls = new Controls(sweeps, legend);
const ascope = new AScope(legend);
const spectrum = new Spectrum();
const panels = [];
const cursor = () => picture.gateAt(cursorPoint());
const keyOf = (ray) => ray && [sweeps.now.epoch, ray.sweep, ray.number, ray.row, ray.final].join();
let whole = {}; // the cursor's ray with all of its fields
let pendingFrame = 0;

function draw() {
  pendingFrame = 0;
  controls.draw();
  while (panels.length > state.panels.length) panels.pop().node.remove();
  while (panels.length < state.panels.length) {
    panels.push(new Panel(panels.length, picture, legend));
    element("panels").append(panels.at(-1).node);
  }
  const given = new Set([sweeps.now.ray, ...sweeps.finished].flatMap((sweep) => sweep?.fields ?? []));
  for (const panel of panels) panel.draw([...given].filter((name) => name in legend.fields), overlay);
  const at = cursor(), ray = at && whole.key === keyOf(at.ray) ? whole.ray : null;
  drawReadout(at, ray, legend);
  ascope.draw(at, ray);
}

function redraw() {
  pendingFrame ||= requestAnimationFrame(draw);
}

async function fetchSweeps() {
  if (!(await sweeps.update())) return;
  picture.show(sweeps.layers, sweeps.finished);
  redraw();
}

async function fetchWholeRay() {
  const ray = cursor()?.ray, key = keyOf(ray);
  if (!ray || key === whole.key) return;
  const query = ray.number === undefined ? { sweep: ray.sweep, row: ray.row } : { number: ray.number };
  whole = { key, ray: (await getRays("ray", query))[0] };
  redraw();
}

onChange(redraw);
redraw();
poll(fetchSweeps, 150);
poll(fetchWholeRay, 50);
poll(() => spectrum.update(cursor()), 500);
