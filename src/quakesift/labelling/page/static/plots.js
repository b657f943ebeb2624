// Painting on canvases: an event's traces, its spectrogram, and thumbnails of other events.
//
// A "view" is the result of drawing.draw_event. Each of its traces is a "line", whose `heights`
// begin at the time `start` and are `step` seconds apart. All sizes here are in CSS pixels.

export const LEFT_MARGIN = 132; // It holds the names of the sensors and components.
export const RIGHT_MARGIN = 8;
const FULL_SCALE = 1000; // The height that stands for the peak amplitude, as in drawing.py.
const MIN_ROW_HEIGHT = 14;
const TWO_LINE_ROW_HEIGHT = 28; // A row of this height has room for two lines of text.
const MAX_CANVAS_HEIGHT = 8000;
const TIME_AXIS_HEIGHT = 22;
const MIN_TIME_TICK_SPACING = 110;
// The spectrogram's colour map, as RGB values from low to high power. It resembles "magma".
const COLOUR_MAP = [[4, 4, 20], [52, 16, 104], [128, 36, 128], [212, 70, 108], [252, 150, 104], [252, 250, 190]];

// ---- Helpers

// Reads a colour variable of style.css, which has a light and a dark theme.
const themeColour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

// Formats a number without rounding noise, so that 0.30000000000000004 becomes "0.3".
const formatNumber = (number) => String(Number(number.toPrecision(6)));

function formatAmplitude(peak) {
  const isExtreme = peak && (peak < 0.01 || peak >= 1e7);
  return isExtreme ? peak.toExponential(1) : formatNumber(Number(peak.toPrecision(3)));
}

// Resizes and clears a canvas, at the screen's full resolution. Returns its drawing context.
function resetCanvas(canvas, width, height) {
  const scale = devicePixelRatio;
  Object.assign(canvas, { width: width * scale, height: height * scale });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const context = canvas.getContext("2d");
  context.scale(scale, scale);
  return Object.assign(context, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
}

// Returns round values from `low` to `high`. Their step is 1, 2 or 5 times a power of ten.
function tickValues(low, high, maxIntervals) {
  const power = 10 ** Math.floor(Math.log10((high - low) / maxIntervals));
  const step = power * [1, 2, 5, 10].find((multiple) => (high - low) / (multiple * power) <= maxIntervals);
  const first = Math.ceil(low / step);
  const last = Math.floor(high / step);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

const timeTicks = (view, width) => tickValues(view.start, view.stop, width / MIN_TIME_TICK_SPACING);

// Returns a function that converts seconds to an x position.
const timeScale = (view, width) => (seconds) =>
  LEFT_MARGIN + ((seconds - view.start) / (view.stop - view.start)) * (width - LEFT_MARGIN - RIGHT_MARGIN);

function drawText(context, text, x, y, align, colourName = "muted") {
  Object.assign(context, { textAlign: align, fillStyle: themeColour(colourName) });
  context.fillText(text, x, y);
}

// Shortens a text from its start until it fits, because names mostly differ at their ends.
function shortenToFit(context, text, width) {
  while (text.length > 2 && context.measureText(text).width > width) text = `…${text.slice(2)}`;
  return text;
}

// Draws a line around `baselineY`, with its peak `peakHeight` away. A null height is a gap.
function drawLine(context, line, timeToX, baselineY, peakHeight, colour) {
  context.beginPath();
  let isAfterGap = true;
  line.heights.forEach((height, index) => {
    if (height !== null) {
      const x = timeToX(line.start + index * line.step);
      const y = baselineY - (height / FULL_SCALE) * peakHeight;
      if (isAfterGap) context.moveTo(x, y);
      else context.lineTo(x, y);
    }
    isAfterGap = height === null;
  });
  Object.assign(context, { strokeStyle: colour, lineWidth: 1, lineJoin: "bevel" });
  context.stroke();
}

// ---- The traces

// Returns the indices of the traces in each row. A row has one trace. If there is too little
// space for that, a row has all components of one sensor.
function groupIntoRows(traces, availableHeight) {
  const isCrowded = availableHeight / traces.length < TWO_LINE_ROW_HEIGHT;
  const rows = [];
  traces.forEach(({ sensor }, index) => {
    if (isCrowded && index > 0 && sensor === traces[index - 1].sensor) rows.at(-1).push(index);
    else rows.push([index]);
  });
  return rows;
}

// Returns a trace's position among the traces of its sensor, counted from 0.
function componentIndex(traces, index) {
  let first = index;
  while (first > 0 && traces[first - 1].sensor === traces[index].sensor) first -= 1;
  return index - first;
}

// Names the components of each row. A sensor's first row also gets its name, its peak amplitude
// and a rule above it.
function drawRowLabels(context, traces, rows, rowHeight, width) {
  rows.forEach((row, rowIndex) => {
    const { sensor, peak } = traces[row[0]];
    const middleY = (rowIndex + 0.5) * rowHeight;
    const components = row.map((index) => traces[index].component).join("");
    drawText(context, shortenToFit(context, components, 28), LEFT_MARGIN - 6, middleY, "right");
    if (componentIndex(traces, row[0]) > 0) return;
    const hasTwoLines = rowHeight >= TWO_LINE_ROW_HEIGHT;
    const name = shortenToFit(context, sensor, LEFT_MARGIN - 12 - 8 * row.length);
    drawText(context, name, 2, hasTwoLines ? middleY - 7 : middleY, "left", "ink");
    if (hasTwoLines) drawText(context, `±${formatAmplitude(peak)}`, 2, middleY + 7, "left");
    context.fillStyle = themeColour("line");
    context.fillRect(0, Math.round(rowIndex * rowHeight), width - RIGHT_MARGIN, 1);
  });
}

// Draws all traces on one time axis. With many sensors, the canvas grows beyond `availableHeight`.
// Returns the rows, as groupIntoRows gives them.
export function drawTraces(canvas, view, width, availableHeight) {
  const rows = groupIntoRows(view.traces, availableHeight);
  const rowHeight = Math.min(Math.max(availableHeight / rows.length, MIN_ROW_HEIGHT), MAX_CANVAS_HEIGHT / rows.length);
  const totalHeight = rowHeight * rows.length;
  const context = resetCanvas(canvas, width, Math.floor(totalHeight));
  const timeToX = timeScale(view, width);

  // Highlight the row whose spectrogram is shown, and draw the grid.
  const chosenRow = rows.findIndex((row) => row.includes(view.chosen));
  context.fillStyle = themeColour("soft");
  if (rows.length > 1) context.fillRect(0, chosenRow * rowHeight, width - RIGHT_MARGIN, rowHeight);
  context.fillStyle = themeColour("line");
  for (const time of timeTicks(view, width)) context.fillRect(timeToX(time), 0, 1, totalHeight);

  drawRowLabels(context, view.traces, rows, rowHeight, width);

  const colours = ["trace", "trace-2", "trace-3"].map(themeColour);
  context.rect(LEFT_MARGIN, 0, width - LEFT_MARGIN - RIGHT_MARGIN, totalHeight);
  context.clip();
  rows.forEach((row, rowIndex) => {
    // The vertical component comes first. Drawing in reverse order puts it on top.
    for (const index of [...row].reverse()) {
      const colour = colours[componentIndex(view.traces, index) % colours.length];
      drawLine(context, view.traces[index], timeToX, (rowIndex + 0.5) * rowHeight, 0.46 * rowHeight, colour);
    }
  });
  return rows;
}

// ---- The spectrogram

// Decodes the levels (one byte per pixel, in Base64) into a canvas, interpolating in COLOUR_MAP.
function decodeSpectrogram({ rows, columns, levels }) {
  const bytes = atob(levels);
  const image = new ImageData(columns, rows);
  for (let pixel = 0; pixel < bytes.length; pixel++) {
    const position = (bytes.charCodeAt(pixel) / 256) * (COLOUR_MAP.length - 1);
    const below = COLOUR_MAP[Math.floor(position)];
    const above = COLOUR_MAP[Math.floor(position) + 1];
    for (let channel = 0; channel < 3; channel++) {
      image.data[4 * pixel + channel] = below[channel] + (above[channel] - below[channel]) * (position % 1);
    }
    image.data[4 * pixel + 3] = 255; // Opaque.
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// Draws the spectrogram, and below it the time axis that it shares with the traces.
export function drawSpectrogram(canvas, view, width, height) {
  const context = resetCanvas(canvas, width, height);
  const top = 8;
  const bottom = height - TIME_AXIS_HEIGHT;
  const image = decodeSpectrogram(view.spectrogram);
  context.drawImage(image, LEFT_MARGIN, top, width - LEFT_MARGIN - RIGHT_MARGIN, bottom - top);

  const maxHertz = view.spectrogram.top;
  for (const hertz of tickValues(0, maxHertz, 4)) {
    drawText(context, formatNumber(hertz), LEFT_MARGIN - 6, bottom - (hertz / maxHertz) * (bottom - top), "right");
  }
  const { sensor, component } = view.traces[view.chosen];
  const middleY = (top + bottom) / 2;
  const axisLabel = component ? `${shortenToFit(context, component, 40)}, Hz` : "Hz";
  drawText(context, shortenToFit(context, sensor, LEFT_MARGIN - 44), 2, middleY - 8, "left", "ink");
  drawText(context, axisLabel, 2, middleY + 8, "left");

  const timeToX = timeScale(view, width);
  for (const time of timeTicks(view, width)) {
    const x = timeToX(time);
    drawText(context, `${formatNumber(time)} s`, x, bottom + 13, x > width - 30 ? "right" : "center");
    context.fillRect(x, bottom, 1, 4);
  }
}

// ---- Thumbnails

// Draws a line from drawing.draw_thumbnail across the whole canvas.
export function drawThumbnail(canvas, line, width, height) {
  const timeToX = (seconds) => ((seconds - line.start) / (line.heights.length * line.step)) * width;
  drawLine(resetCanvas(canvas, width, height), line, timeToX, height / 2, 0.48 * height, themeColour("muted"));
}
