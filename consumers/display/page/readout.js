// The gate under the cursor: where it is, its values and its flags.

import { element, fillList, make, unitOf } from "./dom.js";
import { destination, groundAndHeightKm } from "./earth.js";

// The standard deviation of a field's gate; NaN if it has none.
export function errorBar({ values }, name, gate) {
  if (name === "RATE") return values.RATE_REL_SD?.[gate] * values.RATE[gate];
  return values[name === "SNRH" ? "DBZH_SD" : `${name}_SD`]?.[gate] ?? NaN;
}

function whereabouts({ ray, km }) {
  const [groundKm, heightKm] = groundAndHeightKm(km, ray.elevationDeg);
  const [longitudeDeg, latitudeDeg, altitudeM] = ray.site;
  const height = altitudeM === null ? `${heightKm.toFixed(2)} km above the radar` : `${(heightKm + altitudeM / 1000).toFixed(2)} km above sea level`;
  if (longitudeDeg === null || latitudeDeg === null) return `Beam ${height}; the radar states no position`;
  const [east, north] = destination(ray.site, ray.azimuthDeg, groundKm);
  return `${Math.abs(north).toFixed(3)}° ${north < 0 ? "S" : "N"}, ${Math.abs(east).toFixed(3)}° ${east < 0 ? "W" : "E"}; beam ${height}`;
}

// `whole` is the cursor's ray with all of its fields, once that has come.
export function drawReadout(cursor, whole, legend) {
  const { ray, gate, km } = cursor ?? {};
  element("place").textContent = ray
    ? `Azimuth ${ray.azimuthDeg.toFixed(1)}°, elevation ${ray.elevationDeg.toFixed(1)}°, ${km.toFixed(1)} km`
    : "Point at a gate; click or tap to pin it";
  element("where").textContent = ray ? whereabouts(cursor) : "";
  const names = Object.keys(whole?.values ?? {}).filter((name) => !name.endsWith("_SD") && name in legend.fields);
  const rows = names.filter((name) => Number.isFinite(whole.values[name][gate])).map((name) => {
    const field = legend.fields[name], sd = errorBar(whole, name, gate);
    const digits = field.units === "1" ? 3 : /ZDR|KDP|D0/.test(name) ? 2 : 1;
    return [name, `${whole.values[name][gate].toFixed(digits)}${Number.isFinite(sd) ? ` ± ${sd.toFixed(digits)}` : ""} ${unitOf(field)}`];
  });
  fillList(element("values"), rows);
  const flags = ray ? legend.flags.filter((flag) => ray.flags[gate] & flag.mask).reverse() : [];
  element("flags").replaceChildren(...flags.map((flag) => make("li", `${flag.name}: ${flag.words}`, flag.colour)));
}
