// Helpers for canvases and their axes.

// A cleared 2D context with one unit to the CSS pixel.
export function prepare(canvas, density = devicePixelRatio) {
  const width = Math.max(1, canvas.clientWidth), height = Math.max(1, canvas.clientHeight);
  canvas.width = width * density;
  canvas.height = height * density;
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  pen.font = "12px system-ui, sans-serif";
  return { pen, width, height };
}

// The least of 1, 2 and 5 times a power of ten that reaches `least`.
export function roundUp(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

export const brief = (value) => String(Number(value.toPrecision(3)));
