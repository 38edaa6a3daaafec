// Pan, zoom and the cursor: by mouse, by touch and by keyboard.

import { change, cursorPoint, MOST_ZOOM, state } from "./state.js";

const TAP_PIXELS = 6; // a pointer that moves less has clicked, not dragged
const UNPIN_PIXELS = 12;
const CURSOR_STEP_PIXELS = 4;
const PAN_STEP_PIXELS = 40;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const mean = (points) => [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);

export const zoomBy = (factor) => change({ zoom: Math.min(Math.max(state.zoom * factor, 1), MOST_ZOOM) });
export const fit = () => change({ zoom: 1, pan: [0, 0] });

export function listenForGestures(canvas, picture) {
  const pointers = new Map();
  let travelled = 0;
  const at = (event) => [event.offsetX, event.offsetY];
  const view = () => picture.view(canvas);
  const on = (kind, listener) => canvas.addEventListener(kind, (event) => picture.top && listener(event));

  // Zoom, and bring the place that was under one pixel under another.
  function move(from, to, factor = 1) {
    const held = view().toMap(from);
    zoomBy(factor);
    const there = view().toMap(to);
    change({ pan: state.pan.map((value, axis) => value + held[axis] - there[axis]) });
  }

  on("wheel", (event) => {
    event.preventDefault();
    move(at(event), at(event), event.deltaY < 0 ? 1.25 : 0.8);
  });
  on("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, at(event));
  });
  on("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return change({ hover: view().toMap(at(event)) });
    const before = [...pointers.values()];
    const after = [...pointers.set(event.pointerId, at(event)).values()];
    travelled += distance(mean(before), mean(after));
    const spread = after.length > 1 ? distance(...after) / Math.max(distance(...before), 1) : 1;
    move(mean(before), mean(after), spread);
  });
  on("pointerup", (event) => {
    if (!pointers.delete(event.pointerId) || travelled > TAP_PIXELS) return;
    const isOnPin = state.pin && distance(view().toPixel(state.pin), at(event)) < UNPIN_PIXELS;
    change({ pin: isOnPin ? null : view().toMap(at(event)) });
  });
  on("pointercancel", (event) => pointers.delete(event.pointerId));
  on("keydown", (event) => {
    const way = ARROWS[event.key];
    if (!way) return;
    event.preventDefault();
    const { width, height, toMap, toPixel } = view();
    if (event.shiftKey) return move(way.map((sign) => sign * PAN_STEP_PIXELS), [0, 0]);
    const from = cursorPoint() ? toPixel(cursorPoint()) : [width / 2, height / 2];
    change({ pin: toMap(from.map((value, axis) => value + way[axis] * CURSOR_STEP_PIXELS)) });
  });
}
