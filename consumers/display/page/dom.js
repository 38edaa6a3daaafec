// Small helpers for elements and numbers. Text from the radar is only ever set as text.

export const element = (id) => document.getElementById(id);

export function make(tag, text = "", colour = null) {
  const node = document.createElement(tag);
  node.textContent = text;
  if (colour) {
    node.className = "swatch";
    node.style.setProperty("--colour", colour);
  }
  return node;
}

// Fill a <dl> from [term, description] pairs.
export function fillList(list, pairs) {
  list.replaceChildren(...pairs.flatMap(([term, text]) => [make("dt", term), make("dd", text)]));
}

// Fill a <select> from [value, label] pairs. An unchanged list is left alone, so that it stays open.
export function offer(select, pairs, chosen) {
  const offered = [...select.options].map((option) => [option.value, option.text]);
  if (JSON.stringify(offered) !== JSON.stringify(pairs)) {
    select.replaceChildren(...pairs.map(([value, label]) => new Option(label, value)));
  }
  if (select.value !== chosen) select.value = chosen;
}

export const utc = (timeMs) => `${new Date(timeMs).toISOString().slice(0, 19).replace("T", " ")} UTC`;
export const unitOf = (field) => (field.units === "1" ? "" : field.units.replace("degrees", "°"));
