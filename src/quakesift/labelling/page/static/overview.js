// The parts of the page that describe the whole review: progress, class counts, accuracy, training
// and warning banners. Their data comes from summaries.describe_review, which is polled.

import { $, classDot, classes, element, formatCount, get, latestOnly, post, showToast, withClassColour } from "./common.js";
import { refreshList, updateClassFilter } from "./lists.js";

const POLL_MS = 1500;
// Training may overrun its time budget, so its progress bar stops short of the end.
const MAX_TRAINING_PROGRESS = 0.97;

export let overview = null; // The server's latest reply.
const lastDrawn = {}; // For each part of the page, the values that it shows, as JSON.
let dismissedNoticeCount = 0;
let classesChangedCallback = () => {};

const formatPercent = (share) => `${Math.round(100 * share)}%`;

export function onClassesChanged(callback) {
  classesChangedCallback = callback;
}

// Redraws a part only if its values have changed. A needless redraw could replace a button in the
// middle of a click.
function drawIfChanged(part, values, draw) {
  const json = JSON.stringify(values);
  if (lastDrawn[part] !== json) draw(values);
  lastDrawn[part] = json;
}

// Problems stay for as long as they last. Notices can be dismissed.
function showBanners([problems, notices]) {
  const dismiss = () => {
    dismissedNoticeCount = overview.notices.length;
    refreshOverview();
  };
  $("banners").replaceChildren(
    ...problems.map((text) => element("p", {}, text)),
    ...notices.map((text) => element("p", {}, text, element("button", { onclick: dismiss }, "Dismiss"))));
}

function showCounts([classCounts, removable]) {
  const largestCount = Math.max(1, ...classCounts.map(([, count]) => count));
  $("counts").replaceChildren(...classCounts.map(([name, count]) => {
    const bar = element("i");
    bar.style.width = formatPercent(count / largestCount);
    const remove = () => postAndRefresh("classes/remove", { name });
    const removeButton = removable.includes(name) && element("button", { onclick: remove }, "remove");
    const title = element("span", { className: "cut" }, classDot(name), name, removeButton);
    const row = element("li", {}, title, element("span", {}, count.toLocaleString("en")), bar);
    return withClassColour(row, name);
  }));
}

function showAccuracy(accuracy) {
  const note = (text) => element("p", { className: "muted" }, text);
  if (!accuracy) {
    $("accuracy").replaceChildren(note("Every fifth question is drawn at random, and only those count."));
    return;
  }
  const tested = [];
  const untested = [];
  for (const [name, [correctCount, askedCount]] of Object.entries(accuracy.by_class)) {
    if (askedCount) tested.push(`${name}\u00a0${correctCount}/${askedCount}`);
    else untested.push(name);
  }
  $("accuracy").replaceChildren(
    element("p", {}, element("b", {}, formatPercent(accuracy.value)),
      `95% interval ${formatPercent(accuracy.low)} to ${formatPercent(accuracy.high)}`),
    note(`The quick model, on ${formatCount(accuracy.questions, "question")}: ${tested.join(", ")}.`),
    untested.length ? element("p", {}, `It says nothing about ${untested.join(", ")}: none was drawn.`) : "");
}

// The argument is the result of TrainingProcess.state.
function showTraining({ status, message, seconds, budget, model, report: hasReport, warnings }) {
  const isRunning = status === "running";
  $("train").textContent = isRunning ? "Stop training" : "Train";
  $("train").title = `Runs fit on the labels so far, and writes ${model}`;
  $("train").onclick = () => postAndRefresh(isRunning ? "train/stop" : "train");
  $("training").hidden = status === "idle" && !hasReport;
  const progress = Math.min(MAX_TRAINING_PROGRESS, seconds / budget);
  Object.assign($("train-progress"), { hidden: !isRunning, value: progress });
  $("train-message").classList.toggle("failed", status === "failed");
  $("train-message").textContent = {
    idle: "",
    running: `${message}: ${Math.round(seconds)} s of about ${budget}. Labelling can go on.`,
    done: `Saved as ${model}, with ${formatCount(warnings, "warning")} in the report. To see its doubts, start again with --model.`,
    failed: message,
  }[status];
  $("report").hidden = !hasReport;
}

function showProgress({ events, unreadable, read: shareRead, table }) {
  const labelledCount = overview.classes.reduce((sum, [, count]) => sum + count, 0);
  const parts = [`${labelledCount.toLocaleString("en")} of ${formatCount(events, "event")} labelled in ${table}`];
  if (unreadable) parts.push(`${unreadable.toLocaleString("en")} unusable`);
  if (shareRead < 1) parts.push(`reading: ${formatPercent(shareRead)}`);
  $("progress").textContent = parts.join(" · ");
}

function setClasses(names) {
  classes.splice(0, Infinity, ...names); // In place, because the other scripts share this array.
  updateClassFilter();
  classesChangedCallback();
}

const fetchOverview = latestOnly(() => get("overview"));

export async function refreshOverview() {
  const showError = (error) => drawIfChanged("banners", [[error.message], []], showBanners);
  const reply = await fetchOverview().catch(showError);
  if (!reply) return;
  overview = reply;
  $("source").textContent = reply.source;
  document.querySelector('[data-queue="doubt"]').disabled = !reply.has_model;
  drawIfChanged("classes", reply.classes.map(([name]) => name), setClasses);
  drawIfChanged("counts", [reply.classes, reply.removable], showCounts);
  drawIfChanged("list", [reply.classes, reply.read === 1], refreshList);
  drawIfChanged("banners", [reply.troubles, reply.notices.slice(dismissedNoticeCount)], showBanners);
  drawIfChanged("accuracy", reply.accuracy, showAccuracy);
  showTraining(reply.training);
  showProgress(reply);
}

export async function postAndRefresh(path, body) {
  await post(path, body).catch((error) => showToast(error.message));
  await refreshOverview();
}

// Refreshes the overview now, and then again every POLL_MS.
export async function pollOverview() {
  await refreshOverview();
  setTimeout(pollOverview, POLL_MS);
}
