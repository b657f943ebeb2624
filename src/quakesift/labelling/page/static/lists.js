// The page's two lists of events. The main list, on the left, has filters and lets the user go back
// to any event. The list on the right shows the labelled events most similar to the current one.

import { $, classDot, classes, element, fileNameElement, formatCount, formatTime, get, latestOnly } from "./common.js";
import { drawThumbnail } from "./plots.js";

const INITIAL_ROWS = 60;
const EXTRA_ROWS = 240; // What "Show more" adds.
// The values of the filter `show` in summaries.list_events, with their texts.
const GENERAL_FILTERS = { labelled: "All labelled", unlabelled: "Unlabelled", unreadable: "Unreadable or flat", all: "All events" };

let maxRows = INITIAL_ROWS;
let currentId = null;
let eventOpenedCallback = () => {};
let listChangedCallback = () => {};

// The callback gets the id of the event that was clicked, and whether that was in the main list.
export function onEventOpened(callback) {
  eventOpenedCallback = callback;
}

// The callback runs when the user changes a filter or asks for more rows. It does not run when an
// answer changes the list.
export function onListChanged(callback) {
  listChangedCallback = callback;
}

// Creates a list item from summaries.describe_list_row. `details` are shown below its first line.
function createListItem(row, ...details) {
  const name = row.label || (row.unreadable ? "unusable" : "no label");
  const firstLine = element("span", { className: "line" }, classDot(row.label),
    element("span", { className: "cut" }, name), element("small", {}, formatTime(row.start_time)));
  const onclick = () => eventOpenedCallback(row.id, $("list").contains(button));
  const button = element("button", { title: row.file, onclick }, firstLine, ...details);
  button.dataset.id = row.id;
  return element("li", {}, button);
}

// Reads a date-and-time field as UTC. An empty field gives null.
const toPosixSeconds = (input) => (input.value ? Date.parse(`${input.value}Z`) / 1000 : null);

const fetchList = latestOnly(() => get("events", {
  show: $("filter-show").value,
  text: $("filter-text").value,
  most: maxRows,
  from: toPosixSeconds($("filter-from")),
  to: toPosixSeconds($("filter-to")),
}));

export async function refreshList() {
  const reply = await fetchList().catch(() => null);
  if (!reply) return;
  $("list").replaceChildren(...reply.rows.map((row) => createListItem(row, fileNameElement(row.file))));
  $("list-count").textContent = formatCount(reply.count, "event");
  $("more").hidden = reply.rows.length >= reply.count;
  markCurrent(currentId);
}

export const listedIds = () => [...$("list").querySelectorAll("button")].map((button) => Number(button.dataset.id));

// Scrolls the main list just enough to show the current row. Unlike scrollIntoView, this never
// scrolls the page itself.
function scrollToCurrent() {
  const frame = $("list").parentElement;
  const row = $("list").querySelector('[aria-current="true"]')?.getBoundingClientRect();
  const { top, bottom } = frame.getBoundingClientRect();
  if (row) frame.scrollTop += Math.min(0, row.top - top) + Math.max(0, row.bottom - bottom);
}

// Highlights the row of the event with this id, or no row for null.
export function markCurrent(id) {
  const hasMoved = id !== currentId;
  currentId = id;
  for (const button of $("list").querySelectorAll("button")) {
    button.ariaCurrent = String(Number(button.dataset.id) === id);
  }
  if (hasMoved) scrollToCurrent();
}

// Rebuilds the filter menu with one option per class, and keeps the selection.
export function updateClassFilter() {
  const selectedValue = $("filter-show").value;
  const options = [...Object.entries(GENERAL_FILTERS), ...classes.map((name) => [`=${name}`, `Label: ${name}`])];
  $("filter-show").replaceChildren(...options.map(([value, text]) =>
    element("option", { value, selected: value === selectedValue }, text)));
}

const fetchSimilar = latestOnly(async (id) => (id === null ? { rows: [] } : get(`events/${id}/similar`)));

// Shows the labelled events that are most similar to the event with this id, or none for null.
export async function showSimilar(id) {
  $("similar").style.visibility = "hidden"; // Its rows still belong to the previous event.
  const reply = await fetchSimilar(id).catch(() => null);
  if (!reply) return;
  const items = reply.rows.map((row) => {
    if (!row.line) return createListItem(row);
    const canvas = element("canvas");
    drawThumbnail(canvas, row.line, $("similar").clientWidth - 18, 36);
    return createListItem(row, canvas);
  });
  if (!items.length) items.push(element("li", { className: "muted" }, "None yet."));
  $("similar").replaceChildren(...items);
  $("similar").style.visibility = "";
}

$("filters").oninput = () => {
  maxRows = INITIAL_ROWS;
  refreshList().then(listChangedCallback);
};
$("filters").onsubmit = (submit) => submit.preventDefault();
$("more").onclick = () => {
  maxRows += EXTRA_ROWS;
  refreshList().then(listChangedCallback);
};
