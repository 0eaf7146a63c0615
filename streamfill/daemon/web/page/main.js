// Poll the daemon while the page is in view, and say so when it or the broker is away.

import { showDetail } from "./detail.js";
import { draw, showStreams } from "./table.js";
import { byId, count, queryOf, setText } from "./text.js";

const ALERTS = {
  compiling: () => "streamfill is compiling its kernels, which takes up to a minute the first time.",
  disconnected: (status) => `The broker is away: ${status.detail}.`,
  refused: (status) => `Not subscribed: ${status.detail}.`,
  stopping: () => "streamfill is stopping.",
};

// Until someone chooses a stream or closes the plot, the one that gains most is shown.
const featured = { stream: null, isWanted: true };
const CLEAR_LEAD = 0.7; // of the featured stream's error ratio, so that the plot does not flicker

async function get(path) {
  const reply = await fetch(`api/${path}`, { signal: AbortSignal.timeout(8000) });
  return reply.ok ? reply.json() : null;
}

// `step` gives the milliseconds until it wants to run again.
async function poll(step) {
  const pause = document.hidden ? 500 : await step().catch((error) => {
    if (!["TypeError", "TimeoutError", "AbortError"].includes(error.name)) throw error;
    return 1000; // showStatus tells of it
  });
  setTimeout(() => poll(step), pause);
}

function announce(state, alert) {
  byId("connection").className = `badge ${state}`;
  setText(byId("connection"), state);
  setText(byId("alert"), alert ?? "");
  byId("alert").hidden = !alert;
  document.body.classList.toggle("away", state === "unreachable");
}

function example({ broker, filters }) {
  const [, host, port] = broker.match(/\/\/(.*):(\d+)$/);
  const topic = filters[0].replace(/[+#]/g, "test").replaceAll("'", "'\\''");
  return `for n in 1 2 3 5 6; do\n  mosquitto_pub -h ${host} -p ${port} -t '${topic}' `
    + '-m "{\\"seq\\":$n,\\"v\\":$n.5}"\ndone';
}

async function showStatus() {
  const status = await get("status").catch(() => null);
  if (!status) {
    announce("unreachable", "The streamfill daemon is not answering. Below is what it last said.");
    return 1000;
  }
  const trouble = status.trouble && `Messages are not being taken: ${status.trouble}.`;
  announce(status.state, ALERTS[status.state]?.(status) ?? trouble);
  setText(byId("where"), `${status.client_id} on ${status.broker}`);
  for (const tile of document.querySelectorAll("[data-total]")) setText(tile, count(status[tile.dataset.total]));
  setText(byId("filters"), status.filters.join(", "));
  setText(byId("example"), example(status));
  byId("empty").hidden = status.streams > 0;
  return 1000;
}

function feature(streams) {
  const plotted = streams.filter((stream) => stream.state === "repairing");
  const ratio = (stream) => stream?.error_ratio ?? Infinity;
  const best = plotted.reduce((one, other) => (ratio(other) < ratio(one) ? other : one), plotted[0]);
  const present = featured.stream && plotted.find((stream) => queryOf(stream) === queryOf(featured.stream));
  featured.stream = present && !(ratio(best) < CLEAR_LEAD * ratio(present)) ? present : best ?? featured.stream;
}

async function refreshTable() {
  const streams = (await get("streams")) ?? [];
  byId("streams").hidden = !streams.length;
  showStreams(streams);
  feature(streams);
  return 1000 + streams.length;
}

function chosen() {
  const query = new URLSearchParams(location.hash.slice(1));
  return query.has("topic") ? { topic: query.get("topic"), key: query.get("key") ?? "" } : null;
}

function shown() {
  return chosen() ?? (featured.isWanted ? featured.stream : null);
}

async function refreshDetail() {
  const wanted = shown();
  if (!wanted || byId("pause").ariaPressed === "true") return 250;
  const stream = await get(`stream?${queryOf(wanted)}`);
  if (shown() && queryOf(shown()) === queryOf(wanted)) {
    byId("detail").hidden = false;
    showDetail(wanted, stream, !chosen());
  }
  return 500 + 100 * (stream?.fields.length ?? 0);
}

function closeDetail() {
  featured.isWanted = false;
  byId("detail").hidden = true;
  if (!chosen()) return;
  (document.querySelector("tr.chosen a") ?? byId("filter")).focus();
  history.pushState(null, "", location.pathname);
  draw();
}

addEventListener("hashchange", async () => {
  featured.isWanted = false;
  byId("pause").ariaPressed = "false";
  byId("detail").hidden = true;
  draw();
  await refreshDetail();
  byId("detail-title").focus({ preventScroll: true });
  byId("detail").scrollIntoView({ block: "nearest" });
});
addEventListener("keydown", (event) => event.key === "Escape" && closeDetail());
byId("close").addEventListener("click", closeDetail);
byId("pause").addEventListener("click", ({ target }) => {
  target.ariaPressed = String(target.ariaPressed !== "true");
});
[showStatus, refreshTable, refreshDetail].forEach(poll);
