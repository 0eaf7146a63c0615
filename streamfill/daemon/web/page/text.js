// Elements and spellings. Whatever comes from a device is only ever set as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Leaves an unchanged node alone, so that a selection survives and screen readers stay quiet.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const orDash = (spell) => (value) => (value == null ? "–" : spell(value));
export const digits = orDash((value) => String(Number(value.toPrecision(3))));
export const count = orDash((value) => value.toLocaleString("en"));
export const percent = orDash((value) => `${(100 * value).toFixed(1)}%`);
export const rate = orDash((hz) =>
  hz >= 1 ? `${digits(hz)}/s` : hz >= 1 / 60 ? `${digits(60 * hz)}/min` : `${digits(3600 * hz)}/h`);
export const duration = orDash((s) =>
  s < 0.9995 ? `${digits(1000 * s)} ms` : s < 120 ? `${digits(s)} s`
    : s < 7200 ? `${digits(s / 60)} min` : `${digits(s / 3600)} h`);

export const nameOf = ({ topic, key }) => (key ? `${topic} · ${key}` : topic);
export const queryOf = ({ topic, key }) => new URLSearchParams({ topic, key }).toString();
