// One field's recent samples as SVG: readings, estimates with their error, and open gaps.

import { duration } from "./text.js";

export const DRAWN_NEIGHBOURS = 3;
const HEIGHT = 200;
const MARGIN = { top: 8, right: 12, bottom: 24 };

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function ticks(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: most + 1 }, (_, at) => Number(((first + at) * step).toPrecision(12)))
    .filter((tick) => tick <= high);
}

// The first and last index of each stretch that passes the test.
function runs(length, test) {
  const found = [];
  for (let at = 0; at < length; at++) {
    if (!test(at)) continue;
    if (found.at(-1)?.[1] === at - 1) found.at(-1)[1] = at;
    else found.push([at, at]);
  }
  return found;
}

function span(first, last) {
  return Array.from({ length: last - first + 1 }, (_, at) => first + at);
}

// A neighbour has units of its own. The least-squares line takes it to the field's.
function scaled(neighbour, values) {
  const both = span(0, values.length - 1).filter((at) => values[at] != null && neighbour[at] != null);
  const mean = (term) => both.reduce((sum, at) => sum + term(at), 0) / both.length;
  const [own, its] = [mean((at) => values[at]), mean((at) => neighbour[at])];
  const slope = mean((at) => (neighbour[at] - its) * (values[at] - own)) / mean((at) => (neighbour[at] - its) ** 2);
  return neighbour.map((value) => (value == null || !Number.isFinite(slope) ? null : own + slope * (value - its)));
}

export function plot({ name, times, values, filled, stderr, neighbours, end }, width) {
  const known = span(0, values.length - 1).filter((at) => values[at] != null);
  const estimates = known.filter((at) => filled[at]);
  const label = `${name}: ${known.length - estimates.length} readings and ${estimates.length} estimates`;
  const svg = shape("svg", { width, height: HEIGHT, role: "img", "aria-label": label });
  if (!known.length) return svg;

  const reach = (at) => 2 * (stderr[at] ?? 0);
  const beside = neighbours.slice(0, DRAWN_NEIGHBOURS).map((neighbour) => scaled(neighbour.values, values));
  const theirs = beside.flat().filter((value) => value != null);
  const lowest = Math.min(...known.map((at) => values[at] - reach(at)), ...theirs);
  const highest = Math.max(...known.map((at) => values[at] + reach(at)), ...theirs);
  const padding = 0.08 * (highest - lowest) || 0.01 * Math.abs(lowest) || 1;
  const [low, high] = [lowest - padding, highest + padding];
  if (!Number.isFinite(high - low)) return svg;
  const levels = ticks(low, high, 5);
  const left = 14 + 7 * Math.max(...levels.map((level) => String(level).length));
  // Samples are drawn in their slots: a clock that jumps would squeeze the rest into a corner.
  const last = values.length - 1;
  const x = (at) => left + ((width - left - MARGIN.right) * at) / Math.max(1, last);
  const y = (value) => MARGIN.top + ((HEIGHT - MARGIN.top - MARGIN.bottom) * (high - value)) / (high - low);
  const point = (at, offset = 0) => `${x(at).toFixed(1)} ${y(values[at] + offset).toFixed(1)}`;
  const path = (style, parts) => svg.append(shape("path", { class: style, d: parts.join("") }));
  const through = (indices) => `M${indices.map((at) => point(at)).join("L")}`;

  path("grid", levels.map((level) => `M${left} ${y(level)}H${width - MARGIN.right}`));
  for (const level of levels) {
    svg.append(shape("text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, level));
  }
  const marks = width < 500 ? [0, 0.5, 1] : [0, 0.25, 0.5, 0.75, 1];
  for (const at of new Set(marks.map((part) => Math.round(part * last)))) {
    const anchor = at === last ? "end" : at === 0 ? "start" : "middle";
    const ago = at === last ? "newest" : `−${duration(Math.abs(times[last] - times[at]))}`;
    const text = end == null ? ago : new Date(1000 * times[at]).toLocaleTimeString();
    svg.append(shape("text", { x: x(at), y: HEIGHT - 6, "text-anchor": anchor }, text));
  }

  const floor = HEIGHT - MARGIN.bottom;
  path("gap", runs(values.length, (at) => values[at] == null).map(([from, to]) =>
    `M${x(Math.max(0, from - 1))} ${MARGIN.top}H${x(Math.min(last, to + 1))}V${floor}H${x(Math.max(0, from - 1))}Z`));
  const bridges = runs(values.length, (at) => filled[at]).map(([from, to]) =>
    span(from - 1, to + 1).filter((at) => values[at] != null));
  path("band", bridges.map((indices) => {
    const edge = (sign) => indices.map((at) => point(at, sign * reach(at)));
    return `M${[...edge(1), ...edge(-1).reverse()].join("L")}Z`;
  }));
  beside.forEach((its, rank) => path(`neighbour rank-${rank}`, runs(its.length, (at) => its[at] != null)
    .map(([from, to]) => `M${span(from, to).map((at) => `${x(at).toFixed(1)} ${y(its[at]).toFixed(1)}`).join("L")}`)));
  path("bridge", bridges.map(through));
  const readings = runs(values.length, (at) => values[at] != null && !filled[at]);
  path("line", readings.map(([from, to]) => through(span(from, to))));
  const dotted = width / values.length > 4 ? readings : readings.filter(([from, to]) => from === to);
  path("real", dotted.flatMap(([from, to]) => span(from, to)).map((at) => `M${point(at)}h0`));
  const size = Math.max(2, Math.min(4.5, width / values.length));
  path("estimate", estimates.map((at) =>
    `M${point(at)}m0 ${-size}l${size} ${size}l${-size} ${size}l${-size} ${-size}z`));
  return svg;
}
