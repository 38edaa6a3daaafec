// Requests to the daemon. `answers.py` describes the layout of rays.

const TIMEOUT_MS = 20000;
const RETRY_MS = 1000;

export class Unreachable extends Error {}

async function get(path, query, read) {
  try {
    const response = await fetch(`live/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.ok) return await read(response);
  } catch {
    // The daemon is away, which the status line says.
  }
  throw new Unreachable();
}

export const getJson = (path, query = {}) => get(path, query, (response) => response.json());

// Each ray has `values` by field, and `flags`.
export async function getRays(path, query) {
  const data = await get(path, query, (response) => response.arrayBuffer());
  let at = 4 + new DataView(data).getUint32(0, true);
  const { names, rays } = JSON.parse(new TextDecoder().decode(data.slice(4, at)));
  const take = (bytes) => data.slice(at, (at += bytes));
  for (const ray of rays) {
    ray.values = Object.fromEntries(names.map((name) => [name, new Float32Array(take(4 * ray.gates))]));
    ray.flags = new Uint16Array(take(2 * ray.gates));
  }
  return rays;
}

export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

// Repeat a step for ever. A page that is hidden asks for nothing.
export async function poll(step, everyMs, onUnreachable = () => {}) {
  for (;;) {
    try {
      if (!document.hidden) await step();
      await pause(everyMs);
    } catch (error) {
      if (error instanceof Unreachable) onUnreachable();
      else reportError(error);
      await pause(RETRY_MS);
    }
  }
}
