// The entry point of the review page, and its main loop: show an event, wait for a key, save the
// answer, and show the next event.
//
// An "item" is an event as summaries.describe_question sends it. It is either a "question", which
// one of the server's queues chose, or an event that the user opened from a list. In that case its
// `chosen_by` is "list". viewer.js shows the plots, lists.js the two lists, and overview.js the rest.

import { $, classDot, classes, element, formatCount, formatTime, get, post, showToast, withClassColour } from "./common.js";
import { listedIds, markCurrent, onEventOpened, onListChanged, showSimilar } from "./lists.js";
import { onClassesChanged, overview, pollOverview, postAndRefresh, refreshOverview } from "./overview.js";
import * as viewer from "./viewer.js";

const CLASS_KEYS = "1234567890";
const RETRY_MS = 500;
const CHOSEN_BY_TEXTS = {
  typical: "Typical of a group",
  learning: "Teaches the model most",
  random: "Random check",
  doubt: "The model doubts it",
  suspect: "Is this label right?",
};
// The title and the text to show when there is no event.
const EMPTY_QUEUE_TEXTS = {
  learning: ["Nothing is left to ask", "Train a model, or check the labels."],
  doubt: ["No doubts are left", "The model is sure of the other unlabelled events."],
  suspect: ["No labels are left to check", ""],
};
const STILL_READING_TEXTS = ["Reading the records…", "The next event follows by itself."];
const FEW_CLASSES_TEXT = "This needs labels of two classes. To check those of class folders or of a data set, start with --copy-labels.";

// This tab's state, which survives a reload of the page.
const state = JSON.parse(sessionStorage.getItem(location.pathname)) ?? {
  queue: "learning",
  item: null, // The event on screen.
  held: [], // A stack of the questions that were put aside when the user opened another event.
  walk: [], // The ids in the list, as it was when the user began to step through it.
  answers: [], // The ids of this tab's answers, for undo.
};

// ---- Running actions in order

let lastAction = Promise.resolve();
let pendingActionCount = 0;

// Runs an action after all earlier ones have finished. An error is shown as a toast.
function enqueue(action) {
  pendingActionCount += 1;
  document.body.ariaBusy = true;
  lastAction = lastAction.then(action).catch((error) => showToast(error.message)).then(() => {
    pendingActionCount -= 1;
    document.body.ariaBusy = pendingActionCount > 0;
    sessionStorage.setItem(location.pathname, JSON.stringify(state));
    updateButtons();
    refreshOverview();
  });
}

// Drops the action if the next event is not drawn yet. Otherwise a key could label it unseen.
function enqueueIfEventShown(action) {
  if (!pendingActionCount && state.item) enqueue(action);
}

// ---- Showing an event

function guessBox(title, label, detail = "") {
  if (!label) return null;
  return element("div", {}, element("small", {}, title),
    element("b", { className: "cut" }, classDot(label), label, detail));
}

function showGuesses(item) {
  const { verdict: prediction, quick: quickGuess } = item;
  const boxes = [guessBox("Its label", item.label), guessBox("In the data set", item.own_label)];
  // Random questions measure the model's accuracy, so its guess must not influence the answer.
  const isBlindTest = item.chosen_by === "random" && !item.label;
  if (!isBlindTest) {
    boxes.push(guessBox("Your model says", prediction?.label, ` ${prediction?.probability.toFixed(2)}`));
    boxes.push(guessBox("Quick model says", quickGuess));
  } else if (prediction || quickGuess) {
    boxes.push(element("small", {}, "No guess is shown, for a fair test"));
  }
  $("guesses").replaceChildren(...boxes.filter(Boolean));
}

function showHeading({ start_time, chosen_by, files, sensors }) {
  const reason = CHOSEN_BY_TEXTS[chosen_by];
  $("when").textContent = start_time ? `${formatTime(start_time)} UTC` : "No start time";
  Object.assign($("why"), { textContent: reason ?? "", hidden: !reason });
  Object.assign($("files"), { textContent: files[0], title: files.join("\n") });
  $("extent").textContent = [
    files.length > 1 ? ` and ${formatCount(files.length - 1, "more file")}` : "",
    sensors.length > 1 ? ` · ${formatCount(sensors.length, "sensor")}` : "",
    overview?.read < 1 ? " · more may follow as files are read" : "",
  ].join("");
}

async function showItem(item) {
  const drawPlots = await viewer.prepareEvent(item);
  state.item = item;
  showHeading(item);
  showGuesses(item);
  const doubt = item.verdict?.doubt;
  const warnings = [doubt && `Your model: ${doubt}`, ...item.warnings].filter(Boolean);
  $("event").hidden = false;
  $("nothing").hidden = true;
  $("warnings").replaceChildren(...warnings.map((text) => element("li", {}, text)));
  drawPlots();
  // An unusable record, such as a flat one, may still be drawn. Its problem is then a warning.
  if (item.problem && $("problem").hidden) $("warnings").append(element("li", {}, item.problem));
  markCurrent(item.id);
  showSimilar(item.id);
}

function showEmptyQueue({ wait: isStillReading, skipped: skippedCount }) {
  const [title, text] = isStillReading ? STILL_READING_TEXTS : EMPTY_QUEUE_TEXTS[state.queue];
  const hasFewClasses = overview.classes.filter(([, count]) => count).length < 2;
  state.item = null;
  viewer.clearEvent();
  $("event").hidden = true;
  $("nothing").hidden = false;
  $("nothing").querySelector("h2").textContent = title;
  $("nothing").querySelector("p").textContent = text || (hasFewClasses ? FEW_CLASSES_TEXT : "");
  $("again").hidden = isStillReading || !skippedCount;
  markCurrent(null);
  showSimilar(null);
  if (!isStillReading) return;
  setTimeout(() => enqueue(async () => {
    if (!state.item) await showNextQuestion();
  }), RETRY_MS);
}

function updateButtons() {
  for (const button of $("queues").children) button.ariaPressed = button.dataset.queue === state.queue;
  for (const [index, button] of [...$("answers").children].entries()) {
    Object.assign(button, { disabled: !state.item, ariaPressed: classes[index] === state.item?.label });
  }
  $("skip").disabled = !state.item;
  $("undo").disabled = !state.answers.length;
}

// ---- Choosing the event to show

const isQuestion = (item) => Boolean(item) && item.chosen_by !== "list";
const isShowingListedEvent = () => state.item?.chosen_by === "list";
const fetchAgain = (item) => get(`events/${item.id}`, { chosen_by: item.chosen_by });

// Shows a question that was put aside, unless it has been labelled since, or else a new one.
async function showNextQuestion() {
  state.walk = [];
  while (state.held.length) {
    const held = state.held.pop();
    const item = await fetchAgain(held);
    if (item.label === held.label) return showItem(item);
  }
  const reply = await post("next", { queue: state.queue });
  return reply.item ? showItem(reply.item) : showEmptyQueue(reply);
}

// Shows another event, and puts the current question aside for later.
async function interruptWith(item) {
  if (isQuestion(state.item) && state.item.id !== item.id) state.held.push(state.item);
  await showItem(item);
}

const openEvent = async (id) => interruptWith(await get(`events/${id}`));

// Returns the id that is `offset` rows from the current event in the list, or undefined.
function idInList(offset) {
  const index = isShowingListedEvent() ? state.walk.indexOf(state.item.id) : -1;
  return index < 0 ? undefined : state.walk[index + offset];
}

// Goes on to the next row if the user is stepping through the list, and else to the next question.
function advance() {
  const id = idInList(1);
  return id === undefined ? showNextQuestion() : openEvent(id);
}

async function switchQueue(queue) {
  const unanswered = [...state.held, state.item].filter(isQuestion);
  for (const { id } of unanswered) await post(`events/${id}/put-back`, { queue: state.queue });
  Object.assign(state, { queue, held: [] });
  await showNextQuestion();
}

// ---- The user's actions

function labelEvent(className) {
  if (!className) return;
  enqueueIfEventShown(async () => {
    const { id, chosen_by, files, label: seen } = state.item;
    try {
      const { answer } = await post(`events/${id}/label`, { label: className, seen, chosen_by });
      state.answers.push(answer);
    } catch (error) {
      // 409 means that the event was labelled elsewhere in the meantime. Show its new label.
      if (error.status === 409) await showItem(await fetchAgain(state.item));
      throw error;
    }
    $("saved").textContent = `Saved “${className}” for ${files[0]}`;
    await advance();
  });
}

const skip = () => enqueueIfEventShown(advance);

const undo = () => enqueue(async () => {
  if (!state.answers.length) return showToast("There is nothing to undo.");
  await interruptWith(await post("undo", { answer: state.answers.pop() }));
  $("saved").textContent = "Undone";
});

// Moves by `offset` rows in the list. From outside the list, it goes to the first row.
const stepThroughList = (offset) => enqueue(async () => {
  if (idInList(0) === undefined) state.walk = listedIds();
  const id = idInList(0) === undefined ? state.walk[0] : idInList(offset);
  if (id !== undefined) await openEvent(id);
});

const leaveList = () => enqueue(async () => {
  if (isShowingListedEvent()) await showNextQuestion();
});

// ---- The keyboard

const KEY_ACTIONS = {
  s: skip,
  " ": skip,
  u: undo,
  j: () => stepThroughList(1),
  k: () => stepThroughList(-1),
  escape: leaveList,
  n: () => $("class-name").focus(),
  "?": () => $("help").showModal(),
  f: viewer.toggleFilter,
  w: viewer.showWholeEvent,
  "+": () => viewer.zoom(0.5),
  "=": () => viewer.zoom(0.5),
  "-": () => viewer.zoom(2),
};
// Only these repeat while their key is held down. A held key must not label one event after another.
const ARROW_ACTIONS = {
  ArrowLeft: () => viewer.pan(-0.25),
  ArrowRight: () => viewer.pan(0.25),
  ArrowUp: () => viewer.stepTrace(-1),
  ArrowDown: () => viewer.stepTrace(1),
};
// The code of a physical key, such as "Digit3" or "KeyS".
const PHYSICAL_KEY = /^(?:Digit(\d)|Key(.))$/;

function findKeyAction(press) {
  if (!press.altKey && ARROW_ACTIONS[press.key]) return ARROW_ACTIONS[press.key];
  const key = press.key.toLowerCase();
  if (press.ctrlKey || press.metaKey || press.altKey) {
    return key === "z" && !press.altKey && !press.shiftKey ? undo : null;
  }
  if (key === " " && press.target.matches("button, a, input")) return null; // Space presses these.
  if (KEY_ACTIONS[key]) return KEY_ACTIONS[key];
  // Otherwise go by the key's position on the keyboard. A French layout needs Shift for digits,
  // and other layouts have no Latin letters.
  const match = press.shiftKey ? null : press.code.match(PHYSICAL_KEY);
  const [, digit, letter] = match ?? [];
  const classIndex = CLASS_KEYS.indexOf(CLASS_KEYS.includes(key) ? key : digit);
  if (classIndex >= 0) return () => labelEvent(classes[classIndex]);
  const isLatinLetter = /^[a-z]$/.test(key);
  return isLatinLetter ? null : KEY_ACTIONS[letter?.toLowerCase()];
}

addEventListener("keydown", (press) => {
  // While the user is typing in a field, the shortcuts are off.
  if (press.target.matches("input:not([type=checkbox]), select")) {
    const isDone = press.key === "Escape" || (press.key === "Enter" && press.target !== $("class-name"));
    if (isDone) press.target.blur();
    return;
  }
  const action = $("help").open ? null : findKeyAction(press);
  if (!action) return;
  press.preventDefault();
  if (!press.repeat || ARROW_ACTIONS[press.key]) action();
});

// A control gives up the focus after a mouse click, so that the shortcuts work again.
addEventListener("click", (click) => {
  const isFromMouse = click.detail > 0;
  if (isFromMouse) click.target.closest("button, [type=checkbox]")?.blur();
});
$("filter-show").onchange = () => $("filter-show").blur();

// ---- The buttons and lists

function classButton(name, index) {
  const keyHint = CLASS_KEYS[index] && element("kbd", {}, CLASS_KEYS[index]);
  const button = element("button", { className: "cut", onclick: () => labelEvent(name) }, keyHint, ` ${name}`);
  return withClassColour(button, name);
}

onClassesChanged(() => {
  $("answers").replaceChildren(...classes.map(classButton));
  updateButtons();
});

onEventOpened((id, isInMainList) => enqueue(async () => {
  state.walk = isInMainList ? listedIds() : [id];
  if (id !== state.item?.id) await openEvent(id);
}));

onListChanged(() => {
  // If the user is stepping through the list, continue in the new list.
  if (state.walk.length) state.walk = listedIds();
});

$("new-class").onsubmit = (submit) => {
  submit.preventDefault();
  const name = $("class-name").value;
  $("class-name").value = "";
  document.activeElement.blur();
  if (name.trim()) enqueue(() => postAndRefresh("classes/add", { name }));
};
for (const button of $("queues").children) {
  const { queue } = button.dataset;
  button.onclick = () => (queue === state.queue ? leaveList() : enqueue(() => switchQueue(queue)));
}
$("skip").onclick = skip;
$("undo").onclick = undo;
$("again").onclick = () => enqueue(() => post("again").then(showNextQuestion));
$("show-help").onclick = () => $("help").showModal();

// ---- Start, with the same event as before a reload if there was one

enqueue(async () => {
  await pollOverview();
  if (state.item) await showItem(await fetchAgain(state.item));
  else await showNextQuestion();
});
