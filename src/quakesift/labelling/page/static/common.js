// Helpers that all scripts share: requests to the server, creating elements, and class colours.
// Text from the user or from files only ever becomes a text node, and is never parsed as HTML.

export const $ = (id) => document.getElementById(id);

// Creates an element. Children that are null, undefined, false or "" are left out.
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

// Gives "1 event" or "1,200 events".
export const formatCount = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// Turns an ISO 8601 time into "2024-03-15 14:05:09".
export const formatTime = (iso) => iso.slice(0, 19).replace("T", " ");

// A failed request. `status` is the HTTP status, or 0 if the review has ended.
class RequestError extends Error {
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

const REVIEW_ENDED =
  "The review has ended, and every answer that was confirmed is saved. " +
  "Start it again, and open the new address that it prints.";

async function request(path, options) {
  const reply = await fetch(`api/${path}`, options).catch(() => null);
  // 403 means that a new review, with another token, now has this port.
  if (!reply || reply.status === 403) throw new RequestError(REVIEW_ENDED);
  const body = await reply.json().catch(() => null);
  if (reply.ok && !body) throw new RequestError(REVIEW_ENDED); // The server stopped in mid-reply.
  if (reply.ok) return body;
  throw new RequestError(body?.error ?? `That failed (${reply.status}). See the terminal.`, reply.status);
}

// Sends a GET request to the API. Parameters that are null, undefined or "" are left out.
export function get(path, parameters = {}) {
  const present = Object.entries(parameters).filter(([, value]) => value != null && value !== "");
  return request(`${path}?${new URLSearchParams(present)}`);
}

export function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return request(path, { method: "POST", headers, body: JSON.stringify(body) });
}

// Wraps a function that sends a request. A call resolves to null if a later call has been made
// in the meantime, so that a slow reply never overwrites a newer one.
export function latestOnly(send) {
  let latestCall = 0;
  return async (...values) => {
    const thisCall = ++latestCall;
    const reply = await send(...values);
    return thisCall === latestCall ? reply : null;
  };
}

export const fileNameElement = (name) =>
  element("div", { className: "muted cut-start" }, element("bdi", {}, name));

// Shows a message briefly. A longer message stays for longer.
let toastTimer;
export function showToast(text) {
  Object.assign($("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), 2000 + 45 * text.length);
}

// The class names in the order of their number keys. overview.js keeps this list up to date.
export const classes = [];
const CLASS_COLOUR_COUNT = 8; // style.css defines --class-0 to --class-7.

// Sets the node's CSS variable --class to the colour of the class `label`, and returns the node.
export function withClassColour(node, label) {
  const index = classes.indexOf(label);
  if (index >= 0) node.style.setProperty("--class", `var(--class-${index % CLASS_COLOUR_COUNT})`);
  return node;
}

export const classDot = (label) => withClassColour(element("span", { className: "dot" }), label);
