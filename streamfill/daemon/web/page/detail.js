// The chosen stream: what was detected, a plot of each field, and its recent events.

import { plot } from "./plot.js";
import { byId, count, digits, duration, element, nameOf, percent, setText } from "./text.js";

const EVENTS = {
  gap: (e) => `A gap of ${count(e.missing)} was left open${e.fields ? ` in ${e.fields.join(", ")}` : ""}.`,
  restart: () => "The device restarted, or its clock jumped.",
  late: () => "A message came after its place had passed, and was forwarded at once.",
  stale: () => "The stream fell silent.",
  irregular: () => "Messages come at uneven intervals, so none is taken to be lost.",
  rejected: (e) => `A message was forwarded unread (${e.reason.replaceAll("_", " ")}).`,
};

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

function figure(field, width) {
  const caption = element("figcaption", "", element("strong", "", field.name), element("span", "muted", selfTest(field)));
  return element("figure", "", caption, plot(field, width));
}

function eventLine(event) {
  const time = element("time", "", new Date(1000 * event.at).toLocaleString());
  return element("li", "", time, EVENTS[event.event](event));
}

// `stream` is null once the daemon has forgotten it.
export function showDetail(chosen, stream) {
  setText(byId("detail-title"), nameOf(chosen));
  setText(byId("facts"), stream ? facts(stream) : "This stream is not, or no longer, in memory.");
  const fields = stream?.fields ?? [];
  const width = byId("facts").clientWidth;
  byId("legend").hidden = !fields.length;
  byId("plots").replaceChildren(...fields.map((field) => figure(field, width)));
  const events = (stream?.events ?? []).map(eventLine).reverse();
  byId("events").replaceChildren(...(events.length ? events : [element("li", "muted", "None.")]));
}
