// The plots of the current event, and their controls: zooming, panning, the band-pass filter and
// the choice of the spectrogram's trace.
//
// The server does the filtering and the decimation, so each change fetches a new "view", which is
// the result of drawing.draw_event. plots.js paints it. Times are seconds from the event's start.

import { $, get, showToast } from "./common.js";
import { LEFT_MARGIN, RIGHT_MARGIN, drawSpectrogram, drawTraces } from "./plots.js";

const MIN_VISIBLE_SAMPLES = 16;
const MIN_DRAG_PX = 6; // A shorter drag is a click.
const MIN_PLOT_WIDTH_PX = 200;
const MAX_SPECTROGRAM_HEIGHT_PX = 220;

let currentItem = null;
let view = null; // It is null if there is no event, or if the event cannot be drawn.
let rows = []; // The indices of the traces in each row of the plot.
let settings = {}; // `start`, `stop` and `trace`, as far as the user has chosen them.
let isLoading = false;
let dragStartX = null;

// ---- Fetching and drawing

function filterCorners() {
  return $("filter-on").checked ? { low: $("low").value, high: $("high").value } : {};
}

function fetchView(id, parameters) {
  const width = Math.max(MIN_PLOT_WIDTH_PX, document.querySelector("main").clientWidth - LEFT_MARGIN);
  return get(`events/${id}/view`, { width, ...parameters });
}

// Fetches an event's plots, and returns a function that shows them. The caller can then change the
// plots and the event's text at the same moment.
export async function prepareEvent(item) {
  const corners = filterCorners();
  const reply = await fetchView(item.id, corners).catch((error) => error);
  return () => {
    const hasFailed = reply instanceof Error;
    currentItem = item;
    view = hasFailed ? null : reply;
    settings = {};
    const [title, text] = $("problem").children;
    title.textContent = reply.status === 400 ? "This record cannot be read" : "This record cannot be shown";
    text.textContent = reply.message ?? "";
    $("problem").hidden = !hasFailed;
    $("plots").hidden = $("tools").hidden = hasFailed;
    draw();
    // The user may have changed the filter while the event was loading.
    if (JSON.stringify(corners) !== JSON.stringify(filterCorners())) updateView();
  };
}

export function clearEvent() {
  currentItem = null;
  view = null;
}

function draw() {
  if (!view) return;
  const frame = $("traces-frame");
  const spectrogramHeight = Math.round(Math.min(MAX_SPECTROGRAM_HEIGHT_PX, 0.3 * $("plots").clientHeight));
  const tracesHeight = $("plots").clientHeight - spectrogramHeight;
  // Drawing may add or remove a scroll bar. That changes the width, so draw again in that case.
  let width = null;
  while (width !== frame.clientWidth) {
    width = frame.clientWidth;
    drawSpectrogram($("spectrogram"), view, width, spectrogramHeight);
    rows = drawTraces($("traces"), view, width, tracesHeight - 1);
  }
  const isTooHigh = Object.values(filterCorners()).some((hertz) => Number(hertz) >= view.nyquist);
  $("band-note").textContent = isTooHigh ? `Hz. A corner from ${view.nyquist} Hz up does nothing` : "Hz";
}

// Applies changes to the settings, and fetches the new view. Only one request runs at a time. If
// the settings change again while it runs, another request follows.
async function updateView(changes = {}) {
  Object.assign(settings, changes);
  if (isLoading) return;
  isLoading = true;
  const wantedRequest = () => JSON.stringify([currentItem?.id, settings, filterCorners()]);
  let sentRequest = null;
  while (view && sentRequest !== wantedRequest()) {
    sentRequest = wantedRequest();
    const item = currentItem;
    const parameters = { ...settings, ...filterCorners() };
    const reply = await fetchView(item.id, parameters).catch(({ message }) => showToast(message));
    if (reply && item === currentItem) view = reply;
    draw();
  }
  isLoading = false;
}

// ---- Zooming and panning

const requestedSpan = () => [settings.start ?? 0, settings.stop ?? view.duration];

// Shows a time span, after adjusting it to lie within the event.
function showSpan(start, length) {
  length = Math.min(view.duration, Math.max(length, MIN_VISIBLE_SAMPLES / view.traces[0].rate));
  start = Math.min(Math.max(0, start), view.duration - length);
  updateView({ start, stop: start + length });
}

// Multiplies the visible length by `factor`. `anchor` is the point that stays in place, from 0 at
// the left edge to 1 at the right.
export function zoom(factor, anchor = 0.5) {
  if (!view) return;
  const [start, stop] = requestedSpan();
  showSpan(start + (stop - start) * (1 - factor) * anchor, (stop - start) * factor);
}

// Moves by a fraction of the visible length. A negative fraction moves back in time.
export function pan(fraction) {
  if (!view) return;
  const [start, stop] = requestedSpan();
  showSpan(start + (stop - start) * fraction, stop - start);
}

export const showWholeEvent = () => updateView({ start: null, stop: null });

// Shows the spectrogram of the next (1) or previous (-1) trace, and scrolls to that trace.
export function stepTrace(step) {
  if (!view) return;
  const trace = ((settings.trace ?? view.chosen) + step + view.traces.length) % view.traces.length;
  const frame = $("traces-frame");
  const rowIndex = rows.findIndex((row) => row.includes(trace));
  frame.scrollTop = ((rowIndex + 0.5) / rows.length) * frame.scrollHeight - frame.clientHeight / 2;
  updateView({ trace });
}

// ---- The band-pass filter

function applyFilter() {
  const low = Number($("low").value);
  const high = Number($("high").value);
  if ($("filter-on").checked && (low < 0 || high < 0 || (high && low >= high))) {
    $("filter-on").checked = false;
    showToast("Give a lower corner below the upper one, or leave one of them empty.");
  }
  updateView();
}

// If both corners are empty, they are first set to 1% and 25% of the sampling rate.
function applyFilterWithDefaults() {
  if (view && !$("low").value && !$("high").value) {
    const rate = view.traces[0].rate;
    $("low").value = Number((rate / 100).toPrecision(2));
    $("high").value = Number((rate / 4).toPrecision(2));
  }
  applyFilter();
}

export function toggleFilter() {
  $("filter-on").checked = !$("filter-on").checked;
  applyFilterWithDefaults();
}

// ---- The mouse

const pointerX = (pointer) => pointer.clientX - $("plots").getBoundingClientRect().left;

// Converts a pixel position to a position on the time axis, from 0 to 1.
function fractionAt(x) {
  const axisWidth = $("traces").clientWidth - LEFT_MARGIN - RIGHT_MARGIN;
  return Math.min(1, Math.max(0, (x - LEFT_MARGIN) / axisWidth));
}

const timeAt = (x) => view.start + fractionAt(x) * (view.stop - view.start);

// Returns the index of the first trace in the row under the pointer.
function traceAt({ offsetY }) {
  const rowIndex = Math.floor((offsetY / $("traces").clientHeight) * rows.length);
  return rows[Math.min(Math.max(rowIndex, 0), rows.length - 1)][0];
}

// Gives the seconds, with more decimals at a higher zoom, and the time of day if it is known.
function cursorText(seconds) {
  const decimals = Math.max(0, 3 - Math.floor(Math.log10(view.stop - view.start)));
  const text = `${seconds.toFixed(decimals)} s`;
  if (!currentItem.start_time) return text;
  const iso = new Date(Date.parse(currentItem.start_time) + 1000 * seconds).toISOString();
  return `${text} · ${iso.slice(11, 23)}`;
}

$("plots").addEventListener("pointerdown", (pointer) => {
  if (pointer.button === 0 && pointer.target.matches("canvas")) dragStartX = pointerX(pointer);
});

addEventListener("pointermove", (pointer) => {
  if (!view) return;
  const x = pointerX(pointer);
  $("cursor").textContent = $("plots").contains(pointer.target) ? cursorText(timeAt(x)) : "";
  // A sensor's name may be shortened in the margin, so a tooltip shows it in full.
  if (pointer.target === $("traces")) $("traces").title = x < LEFT_MARGIN ? view.traces[traceAt(pointer)].sensor : "";
  $("selection").hidden = dragStartX === null;
  Object.assign($("selection").style, { left: `${Math.min(x, dragStartX)}px`, width: `${Math.abs(x - dragStartX)}px` });
});

// A drag zooms to the selected time span. A click chooses the spectrogram's trace.
addEventListener("pointerup", (pointer) => {
  const startX = dragStartX;
  const endX = pointerX(pointer);
  dragStartX = null;
  $("selection").hidden = true;
  if (!view || startX === null) return;
  if (Math.abs(endX - startX) >= MIN_DRAG_PX) {
    const [start, stop] = [startX, endX].map(timeAt).sort((a, b) => a - b);
    showSpan(start, stop - start);
  } else if (pointer.target === $("traces")) {
    updateView({ trace: traceAt(pointer) });
  }
});

// The wheel zooms. Over traces that have a scroll bar it scrolls instead, unless Ctrl is held.
$("plots").addEventListener("wheel", (wheel) => {
  const frame = $("traces-frame");
  const wouldScroll = frame.contains(wheel.target) && frame.scrollHeight > frame.clientHeight;
  if (wouldScroll && !wheel.ctrlKey) return;
  wheel.preventDefault();
  const logFactor = Math.max(-0.3, Math.min(0.3, wheel.deltaY / 300));
  zoom(Math.exp(logFactor), fractionAt(pointerX(wheel)));
}, { passive: false });

$("plots").addEventListener("dblclick", showWholeEvent);
$("zoom-in").onclick = () => zoom(0.5);
$("zoom-out").onclick = () => zoom(2);
$("zoom-all").onclick = showWholeEvent;
$("filter-on").onchange = applyFilterWithDefaults;
$("low").onchange = $("high").onchange = () => {
  $("filter-on").checked = true;
  applyFilter();
};
new ResizeObserver(draw).observe($("plots"));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
