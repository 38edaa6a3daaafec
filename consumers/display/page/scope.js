import { brief, prepare, roundUp } from "./canvas.js";

const SLOTS = 3600; // a tenth of a degree each
const EARTH_KM = (6371 * 4) / 3;
const RHI_TOP_KM = 16;
const STILL_RAYS = 360;
const DEGREE = Math.PI / 180;

const slotOf = (deg) => ((Math.floor((deg * SLOTS) / 360) % SLOTS) + SLOTS) % SLOTS;
const angleOf = (ray) => ({ ppi: ray.azimuthDeg, rhi: ray.elevationDeg, still: ray.number % STILL_RAYS })[ray.mode];

// The picture of the sweep. Every pixel knows its angle and range, so painting is a look-up.
export class Scope {
  constructor(canvas, onPoint) {
    Object.assign(this, { canvas, zoom: 1, pan: [0, 0], paint: null });
    this.clear();
    new ResizeObserver(() => this.moved()).observe(canvas);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomBy(event.deltaY < 0 ? 1.25 : 0.8, [event.offsetX, event.offsetY]);
    });
    for (const kind of ["pointermove", "pointerdown"]) {
      canvas.addEventListener(kind, (event) => {
        if (event.buttons) this.moved([this.pan[0] + event.movementX, this.pan[1] + event.movementY]);
        onPoint([event.offsetX, event.offsetY]);
      });
    }
  }

  clear() {
    Object.assign(this, { slots: new Array(SLOTS), latest: null, pixels: null });
    this.redraw();
  }

  add(ray) {
    const farKm = ray.firstKm + ray.gates * ray.spacingKm;
    if (this.latest && (this.latest.mode !== ray.mode || this.latest.radar !== ray.radar)) this.clear();
    if (!this.latest || farKm > this.farKm) Object.assign(this, { farKm, pixels: null });
    const stepDeg = this.latest ? Math.abs(((angleOf(ray) - angleOf(this.latest) + 540) % 360) - 180) : 1;
    const widthDeg = stepDeg > 0.1 && stepDeg < 3 ? stepDeg : 1; // a gap stays a gap
    const first = slotOf(angleOf(ray) - widthDeg / 2);
    for (let k = 0; k <= Math.ceil((widthDeg * SLOTS) / 360); k++) this.slots[(first + k) % SLOTS] = ray;
    this.latest = ray;
    this.redraw();
  }

  zoomBy(factor, [x, y] = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2]) {
    const applied = Math.min(Math.max(this.zoom * factor, 1), 64) / this.zoom;
    const { originX, originY } = this.view();
    this.zoom *= applied;
    this.moved([this.pan[0] + (originX - x) * (applied - 1), this.pan[1] + (originY - y) * (applied - 1)]);
  }

  fit() {
    this.zoom = 1;
    this.moved([0, 0]);
  }

  moved(pan = this.pan) {
    Object.assign(this, { pan, pixels: null });
    this.redraw();
  }

  // Where the radar stands on the canvas, and pixels per unit each way.
  view() {
    const width = this.canvas.clientWidth, height = this.canvas.clientHeight, mode = this.latest?.mode ?? "ppi";
    const side = Math.min(width, height) / 2 / this.farKm;
    const [x, y, perX, perY] = {
      ppi: [width / 2, height / 2, side, side],
      rhi: [44, height - 22, (width - 54) / this.farKm, (height - 32) / Math.min(RHI_TOP_KM, this.farKm)],
      still: [44, height - 22, (width - 54) / STILL_RAYS, (height - 32) / this.farKm],
    }[mode];
    return { mode, originX: x + this.pan[0], originY: y + this.pan[1], perX: perX * this.zoom, perY: perY * this.zoom };
  }

  // Angle and slant range under a pixel.
  polar(view, column, row) {
    const x = (column - view.originX) / view.perX, y = (view.originY - row) / view.perY;
    if (view.mode === "ppi") return [Math.atan2(x, y) / DEGREE, Math.hypot(x, y)];
    if (view.mode === "still") return [x, x < 0 || x >= STILL_RAYS ? -1e3 : y];
    const rise = y - (x * x) / (2 * EARTH_KM);
    return [Math.atan2(rise, x) / DEGREE, Math.hypot(x, rise)];
  }

  gateAt([column, row]) {
    if (!this.latest) return null;
    const [angleDeg, rangeKm] = this.polar(this.view(), column, row);
    const ray = this.slots[slotOf(angleDeg)];
    const gate = ray && Math.round((rangeKm - ray.firstKm) / ray.spacingKm);
    return ray && gate >= 0 && gate < ray.gates ? { ray, gate } : null;
  }

  redraw() {
    this.pending ||= requestAnimationFrame(() => {
      this.pending = 0;
      this.draw();
    });
  }

  draw() {
    const { pen, width, height } = prepare(this.canvas, 1);
    if (!this.latest || !this.paint) return;
    const view = this.view();
    if (this.pixels?.slot.length !== width * height) {
      this.pixels = { slot: new Uint16Array(width * height), rangeKm: new Float32Array(width * height) };
      for (let k = 0; k < width * height; k++) {
        const [angleDeg, rangeKm] = this.polar(view, k % width, Math.floor(k / width));
        this.pixels.slot[k] = slotOf(angleDeg);
        this.pixels.rangeKm[k] = rangeKm;
      }
    }
    const image = pen.createImageData(width, height), out = new Uint32Array(image.data.buffer);
    const { slot, rangeKm } = this.pixels;
    for (let k = 0; k < out.length; k++) {
      const ray = this.slots[slot[k]];
      if (!ray) continue;
      if (ray.paintedBy !== this.paint) Object.assign(ray, { colours: this.paint(ray), paintedBy: this.paint });
      const gate = Math.round((rangeKm[k] - ray.firstKm) / ray.spacingKm);
      if (gate >= 0 && gate < ray.gates) out[k] = ray.colours[gate];
    }
    pen.putImageData(image, 0, 0);
    pen.strokeStyle = "#ffffff40";
    pen.fillStyle = "#dde3ea";
    if (view.mode === "ppi") this.drawRings(pen, view, Math.min(width, height));
    else this.drawGrid(pen, view, width, height);
  }

  drawRings(pen, { originX, originY, perX }, size) {
    const stepKm = roundUp(size / 8 / perX);
    for (let km = stepKm; km <= this.farKm * 1.01; km += stepKm) {
      pen.beginPath();
      pen.arc(originX, originY, km * perX, 0, 2 * Math.PI);
      pen.stroke();
      for (const way of [-1, 1]) pen.fillText(`${brief(km)} km`, originX + way * km * perX * 0.707 + 4, originY + km * perX * 0.707);
    }
    const bearing = this.latest.azimuthDeg * DEGREE, length = this.farKm * perX;
    pen.fillText("N", originX - 4, originY - length + 14);
    pen.strokeStyle = "#ffffffb0";
    pen.beginPath();
    pen.moveTo(originX, originY);
    pen.lineTo(originX + length * Math.sin(bearing), originY - length * Math.cos(bearing));
    pen.stroke();
  }

  drawGrid(pen, { mode, originX, originY, perX, perY }, width, height) {
    pen.beginPath();
    for (let step = roundUp(80 / perX), x = 0; originX + x * perX < width; x += step) {
      pen.rect(originX + x * perX, 0, 0, height - 20);
      pen.fillText(`${brief(x)} ${mode === "rhi" ? "km" : "rays"}`, originX + x * perX - 12, height - 5);
    }
    for (let step = roundUp(50 / perY), y = step; originY - y * perY > 0; y += step) {
      pen.rect(44, originY - y * perY, width, 0);
      pen.fillText(`${brief(y)} km`, 2, originY - y * perY + 4);
    }
    pen.stroke();
  }
}
