// The chosen stream: what was detected, a plot of each field, and its recent events.

import { DRAWN_NEIGHBOURS, plot } from "./plot.js";
import { byId, count, digits, duration, element, nameOf, percent, queryOf, setText } from "./text.js";

const EVENTS = {
  gap: (e) => `A gap of ${count(e.missing)} was left open${e.fields ? ` in ${e.fields.join(", ")}` : ""}.`
    + (e.fillable ? ` ${advice(e.fillable)}` : ""),
  restart: () => "The device restarted, or its clock jumped.",
  late: () => "A message came after its place had passed, and was forwarded at once.",
  stale: () => "The stream fell silent.",
  resumed: (e) => `It spoke again after ${duration(e.silence)}.`,
  irregular: () => "Messages come at uneven intervals, so none is taken to be lost.",
  suspect: (e) => `${e.value} in ${e.field} was a ${e.reason} that the next reading did not confirm. It is forwarded, and feeds no estimate.`,
  rejected: (e) => (e.reason === "sentinel"
    ? `${e.value} in ${e.field} was taken for a sentinel. It is forwarded, and feeds no estimate.`
    : `A message was forwarded unread (${e.reason.replaceAll("_", " ")}).`),
};
const FEATURED_FIELDS = 2;

function advice({ max_gap: length, error_ratio: ratio }) {
  return `With max_gap = ${length} it would have been filled, at about ${ratio.toFixed(2)} of a straight line's error.`;
}

function facts(stream) {
  const why = stream.why && `${stream.state === "passed" ? "forwarded unchanged: " : ""}${stream.why}`;
  const parts = [
    stream.format && `format ${stream.format}`,
    stream.sequence && `counter ${stream.sequence}`,
    stream.format && `time ${stream.time ?? "of arrival"}`,
    stream.period_s && `period ${duration(stream.period_s)}`,
    `${count(stream.samples)} received`,
    stream.format && `${count(stream.lost)} lost (${percent(stream.loss)})`,
    stream.format && `${count(stream.filled)} values filled`,
    why,
  ];
  return parts.filter(Boolean).join(" · ");
}

function selfTest({ kind, weights, error, linear_error: linear }) {
  if (error == null) return `${kind} · too few samples for a self-test`;
  const blend = Object.entries(weights).filter(([, share]) => share >= 0.05)
    .sort((a, b) => b[1] - a[1]).map(([method, share]) => `${method} ${Math.round(100 * share)}%`);
  return `${kind} · self-tested error ${digits(error)}, a straight line's ${digits(linear)} · ${blend.join(", ")}`;
}

function guides({ neighbours, cycle_share: cycle }) {
  const share = (part) => ` ${Math.max(1, Math.round(100 * part))}%`;
  const items = neighbours.map((neighbour, rank) => {
    const link = element("a", "", `${nameOf(neighbour)} · ${neighbour.field}`);
    link.href = `#${queryOf(neighbour)}`;
    return element("li", rank < DRAWN_NEIGHBOURS ? `neighbour rank-${rank}` : "", link, share(neighbour.share));
  });
  if (cycle) items.push(element("li", "", `its daily cycle${share(cycle)}`));
  return items.length ? [element("ul", "legend guides", element("li", "", "Filled from"), ...items)] : [];
}

function aboutOutage({ missing, seconds, end, error_ratio: ratio }) {
  const gain = ratio == null ? "" : ` · expected error ${ratio.toFixed(2)} of a straight line's`;
  return `last long fill: ${count(missing)} samples over ${duration(seconds)}, until ${new Date(1000 * end).toLocaleString()}${gain}`;
}

function figure(field, about, width) {
  const caption = element("figcaption", "", element("strong", "", field.name), element("span", "muted", about));
  return element("figure", "", caption, plot(field, width), ...guides(field));
}

function figures(field, width) {
  const { name, outage } = field;
  const past = outage ? [figure({ name, ...outage }, aboutOutage(outage), width)] : [];
  return [figure(field, selfTest(field), width), ...past];
}

function eventLine(event) {
  const time = element("time", "", new Date(1000 * event.at).toLocaleString());
  return element("li", "", time, EVENTS[event.event](event));
}

// `stream` is null once the daemon has forgotten it. A featured one, which nobody chose, is brief.
export function showDetail(chosen, stream, isFeatured) {
  byId("detail").classList.toggle("featured", isFeatured);
  byId("advice").hidden = !stream?.fillable;
  if (stream?.fillable) setText(byId("advice"), `A gap was left open. ${advice(stream.fillable)}`);
  setText(byId("detail-title"), nameOf(chosen));
  setText(byId("facts"), stream ? facts(stream) : "This stream is not, or no longer, in memory.");
  byId("evidence").replaceChildren(...(stream?.evidence ?? []).map((sentence) => element("li", "", sentence)));
  const gain = (field) => (field.linear_error ? field.error / field.linear_error : 1);
  const all = stream?.fields ?? [];
  const fields = isFeatured ? all.toSorted((a, b) => gain(a) - gain(b)).slice(0, FEATURED_FIELDS) : all;
  const width = byId("facts").clientWidth;
  byId("legend").hidden = !fields.length;
  byId("plots").replaceChildren(...fields.flatMap((field) => figures(field, width)));
  byId("legend-neighbour").hidden = !byId("plots").querySelector("path.neighbour");
  const events = (stream?.events ?? []).map(eventLine).reverse();
  byId("events").replaceChildren(...(events.length ? events : [element("li", "muted", "None.")]));
}
