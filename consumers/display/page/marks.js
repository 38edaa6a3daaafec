// What is drawn over the echo: rings or a grid, the user's overlay, the antenna and the cursor.

import { brief, roundUp } from "./canvas.js";
import { DEGREE, eastAndNorthKm } from "./earth.js";
import { cursorPoint, state } from "./state.js";

const OVERLAY_REACH_KM = 2000; // the far side of the earth would draw lines across the map
let projected = {};

export function drawMarks(pen, view, picture, overlay) {
  pen.strokeStyle = "#ffffff40";
  pen.fillStyle = "#dde3ea";
  if (picture.top.mode === "ppi") drawRings(pen, view, picture);
  else drawGrid(pen, view, picture.top.mode === "rhi" ? "km" : "rays");
  const [longitude, latitude] = picture.top.site;
  if (overlay && picture.isMap && longitude !== null && latitude !== null) drawOverlay(pen, view, overlay, picture.top.site);
  if (cursorPoint()) drawCursor(pen, view.toPixel(cursorPoint()));
}

function label(pen, text, x, y) {
  pen.save();
  pen.strokeStyle = "#12161cc0";
  pen.lineWidth = 3;
  pen.lineJoin = "round";
  pen.strokeText(text, x, y);
  pen.restore();
  pen.fillText(text, x, y);
}

function drawRings(pen, { originX, originY, perX, width, height }, { farKm, top }) {
  const stepKm = roundUp(Math.max(45, Math.min(width, height) / 8) / perX);
  // The labels lie towards the middle of the canvas, so that they stay in sight.
  const [across, down] = [width / 2 - originX, height / 2 - originY];
  const towards = Math.hypot(across, down) > 40 ? Math.atan2(down, across) : Math.PI / 4;
  for (let km = stepKm; km <= farKm * 1.01; km += stepKm) {
    pen.beginPath();
    pen.arc(originX, originY, km * perX, 0, 2 * Math.PI);
    pen.stroke();
    label(pen, `${brief(km)} km`, originX + km * perX * Math.cos(towards) + 3, originY + km * perX * Math.sin(towards));
  }
  const length = farKm * perX;
  label(pen, "N", originX - 4, originY - length + 14);
  if (top.number === undefined) return; // a finished sweep
  pen.strokeStyle = "#ffffffb0";
  pen.beginPath();
  pen.moveTo(originX, originY);
  pen.lineTo(originX + length * Math.sin(top.azimuthDeg * DEGREE), originY - length * Math.cos(top.azimuthDeg * DEGREE));
  pen.stroke();
}

function drawGrid(pen, { width, height, perX, perY, toMap, toPixel }, unit) {
  const [[left, top], [right, bottom]] = [toMap([0, 0]), toMap([width, height])];
  const [stepX, stepY] = [roundUp(70 / perX), roundUp(40 / perY)];
  pen.beginPath();
  for (let k = Math.ceil(left / stepX); k * stepX < right && k < left / stepX + 100; k++) {
    const [column] = toPixel([k * stepX, 0]);
    pen.rect(column, 0, 0, height);
    label(pen, `${brief(k * stepX)} ${unit}`, column + 3, height - 4);
  }
  for (let k = Math.max(1, Math.ceil(bottom / stepY)); k * stepY < top && k < bottom / stepY + 100; k++) {
    const [, row] = toPixel([0, k * stepY]);
    pen.rect(0, row, width, 0);
    label(pen, `${brief(k * stepY)} km`, 2, row - 3);
  }
  pen.stroke();
}

function project(overlay, site) {
  const path = new Path2D();
  for (const line of overlay.lines) {
    let isDrawing = false;
    for (const position of line) {
      const point = eastAndNorthKm(site, position);
      const isNear = Math.hypot(...point) < OVERLAY_REACH_KM;
      if (isNear) path[isDrawing ? "lineTo" : "moveTo"](...point);
      isDrawing = isNear;
    }
  }
  const places = overlay.places.map((place) => [eastAndNorthKm(site, place), place[2]]);
  return { overlay, site: site.join(), path, places };
}

function drawOverlay(pen, view, overlay, site) {
  if (projected.overlay !== overlay || projected.site !== site.join()) projected = project(overlay, site);
  const lines = new Path2D();
  lines.addPath(projected.path, new DOMMatrix([view.perX, 0, 0, -view.perY, view.originX, view.originY]));
  pen.strokeStyle = pen.fillStyle = "#ffe9a8";
  pen.stroke(lines);
  for (const [point, name] of projected.places) {
    const [x, y] = view.toPixel(point);
    if (x < 0 || y < 0 || x > view.width || y > view.height) continue;
    pen.fillRect(x - 2, y - 2, 5, 5);
    label(pen, name, x + 6, y + 4);
  }
}

function drawCursor(pen, [x, y]) {
  pen.beginPath();
  for (const [right, down] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
    pen.moveTo(x + 4 * right, y + 4 * down);
    pen.lineTo(x + 12 * right, y + 12 * down);
  }
  if (state.pin) {
    pen.moveTo(x + 8, y);
    pen.arc(x, y, 8, 0, 2 * Math.PI);
  }
  for (const [colour, width] of [["#000", 3.5], ["#fff", 1.5]]) {
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.stroke();
  }
}
