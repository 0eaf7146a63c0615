// The table of streams. Only one page of rows is ever in the document.

import { byId, count, duration, element, nameOf, percent, queryOf, rate, setText } from "./text.js";

const PAGE = 20;
const COLUMNS = [
  { key: "name", title: "Stream" },
  { key: "state", title: "State", show: (state) => element("span", `badge ${state}`, state), style: "wide" },
  { key: "rate_hz", title: "Rate", show: rate, style: "number wide" },
  { key: "period_s", title: "Period", show: duration, style: "number wide" },
  { key: "loss", title: "Loss", show: percent, style: "number" },
  { key: "filled", title: "Fills", show: count, style: "number wide" },
  { key: "open_gaps", title: "Open gaps", show: count, style: "number wide" },
  { key: "method", title: "Method", show: (method) => method ?? "–", style: "wide" },
  { key: "error_ratio", title: "Error vs linear", show: gauge, style: "number" },
];
const collator = new Intl.Collator("en", { numeric: true });
const view = { all: [], sorted: [], column: COLUMNS[0], direction: 1, page: 0 };

function gauge(ratio) {
  if (ratio == null) return "–";
  const level = element("i");
  level.style.width = `${Math.min(100, 100 * ratio)}%`;
  const cell = element("span", "", element("span", "gauge", level), `${ratio.toFixed(2)}×`);
  cell.title = "Self-tested error, as a multiple of a straight line's. Lower is better.";
  return cell;
}

function compare(first, second) {
  const [a, b] = [first[view.column.key], second[view.column.key]];
  if (a == null || b == null) return (a == null) - (b == null) || first.rank - second.rank;
  const order = view.column.key === "name" ? first.rank - second.rank : (a > b) - (a < b);
  return view.direction * order || first.rank - second.rank;
}

function sortBy(column) {
  const isNumber = column.style?.includes("number");
  view.direction = column === view.column ? -view.direction : isNumber ? -1 : 1;
  Object.assign(view, { column, page: 0 });
  arrange();
}

function arrange() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  view.sorted = view.all.filter((row) => words.every((word) => row.text.includes(word))).sort(compare);
  draw();
}

// Rows and their links are reused, so that the keyboard's focus survives a refresh.
function newRow() {
  const link = element("a");
  const row = element("tr", "", element("td", "", link, element("div", "why")));
  row.append(...COLUMNS.slice(1).map((column) => element("td", column.style)));
  row.addEventListener("click", (event) => event.target === link || link.click());
  return row;
}

export function draw() {
  const total = view.sorted.length;
  view.page = Math.max(0, Math.min(view.page, Math.ceil(total / PAGE) - 1));
  const first = view.page * PAGE;
  const shown = view.sorted.slice(first, first + PAGE);
  const body = byId("rows");
  while (body.rows.length > shown.length) body.lastChild.remove();
  shown.forEach((stream, index) => {
    const row = body.rows[index] ?? body.appendChild(newRow());
    const [link, why] = row.cells[0].children;
    link.href = `#${queryOf(stream)}`;
    setText(link, stream.name);
    setText(why, stream.why ?? "");
    row.classList.toggle("chosen", link.hash === location.hash);
    COLUMNS.slice(1).forEach(({ key, show }, at) => row.cells[at + 1].replaceChildren(show(stream[key])));
  });
  COLUMNS.forEach((column, at) => {
    const order = view.direction > 0 ? "ascending" : "descending";
    byId("headings").cells[at].ariaSort = column === view.column ? order : null;
  });
  const range = `${count(first + 1)}–${count(first + shown.length)} of ${count(total)}`;
  setText(byId("range"), total ? range : "No stream matches the filter.");
  byId("pager").hidden = total > 0 && total <= PAGE;
  byId("previous").ariaDisabled = String(first === 0);
  byId("next").ariaDisabled = String(first + PAGE >= total);
}

export function showStreams(streams) {
  for (const stream of streams) {
    stream.name = nameOf(stream);
    stream.text = `${stream.name} ${stream.state} ${stream.method ?? ""}`.toLowerCase();
  }
  streams.sort((a, b) => collator.compare(a.name, b.name));
  streams.forEach((stream, rank) => { stream.rank = rank; });
  view.all = streams;
  arrange();
}

for (const column of COLUMNS) {
  const button = element("button", "", column.title);
  button.addEventListener("click", () => sortBy(column));
  byId("headings").appendChild(element("th", column.style, button)).scope = "col";
}
byId("filter").addEventListener("input", () => { view.page = 0; arrange(); });
for (const [id, step] of [["previous", -1], ["next", 1]]) {
  byId(id).addEventListener("click", () => { view.page += step; draw(); });
}
