// Where a gate is. The beam runs straight over an earth of 4/3 its radius (Doviak and Zrnić 1993, section 2.2).
// Latitudes and longitudes are on a sphere, which is good to 0.5% of the distance.

export const DEGREE = Math.PI / 180;
const SPHERE_KM = 6371;
const REFRACTED_KM = (SPHERE_KM * 4) / 3;

// Distance over the ground, and height above the antenna.
export function groundAndHeightKm(rangeKm, elevationDeg) {
  const out = rangeKm * Math.cos(elevationDeg * DEGREE);
  const up = REFRACTED_KM + rangeKm * Math.sin(elevationDeg * DEGREE);
  return [REFRACTED_KM * Math.atan2(out, up), Math.hypot(out, up) - REFRACTED_KM];
}

// The inverse of that: elevation in degrees, and range.
export function beamTo(groundKm, heightKm) {
  const turn = groundKm / REFRACTED_KM;
  const out = (REFRACTED_KM + heightKm) * Math.sin(turn);
  const up = (REFRACTED_KM + heightKm) * Math.cos(turn) - REFRACTED_KM;
  return [Math.atan2(up, out) / DEGREE, Math.sqrt(out * out + up * up)];
}

export function rangeOverKm(groundKm, elevationDeg) {
  const turn = groundKm / REFRACTED_KM;
  return (REFRACTED_KM * Math.sin(turn)) / Math.cos(elevationDeg * DEGREE + turn);
}

// Longitude and latitude at a bearing and distance from the site.
export function destination([longitudeDeg, latitudeDeg], azimuthDeg, groundKm) {
  const [from, bearing, arc] = [latitudeDeg * DEGREE, azimuthDeg * DEGREE, groundKm / SPHERE_KM];
  const to = Math.asin(Math.sin(from) * Math.cos(arc) + Math.cos(from) * Math.sin(arc) * Math.cos(bearing));
  const east = Math.atan2(Math.sin(bearing) * Math.sin(arc) * Math.cos(from), Math.cos(arc) - Math.sin(from) * Math.sin(to));
  return [((longitudeDeg + east / DEGREE + 540) % 360) - 180, to / DEGREE];
}

// Kilometres east and north of the site, true in bearing and distance.
export function eastAndNorthKm([siteLongitudeDeg, siteLatitudeDeg], [longitudeDeg, latitudeDeg]) {
  const [from, to, turn] = [siteLatitudeDeg * DEGREE, latitudeDeg * DEGREE, (longitudeDeg - siteLongitudeDeg) * DEGREE];
  const east = Math.cos(to) * Math.sin(turn);
  const north = Math.cos(from) * Math.sin(to) - Math.sin(from) * Math.cos(to) * Math.cos(turn);
  const sine = Math.hypot(east, north);
  const arc = Math.atan2(sine, Math.sin(from) * Math.sin(to) + Math.cos(from) * Math.cos(to) * Math.cos(turn));
  const scale = sine ? (SPHERE_KM * arc) / sine : 0;
  return [east * scale, north * scale];
}
