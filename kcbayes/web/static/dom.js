// Make elements, and bring parts of the page up to date in place, so that the focus, open folds
// and scrolling stay.

// These may show something else than their markup says.
const CHOICE = "select, input[type=checkbox], input[type=text]";

export const byId = (id) => document.getElementById(id);

// An attribute that is false or missing is left out, and so is such a child. Text stays text.
export function element(name, attributes, ...children) {
  const made = document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) {
    if (value !== false && value != null) made.setAttribute(key, value === true ? "" : value);
  }
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

export const button = (words, attributes) => element("button", { type: "button", ...attributes }, words);

// Each element at the top of the HTML takes the place of the one with its id.
export function update(html) {
  const parts = new DOMParser().parseFromString(html, "text/html").body.children;
  for (const part of [...parts]) morph(byId(part.id), part);
}

export function fill(id, ...children) {
  const fresh = byId(id).cloneNode();
  fresh.append(...children.flat().filter(Boolean));
  morph(byId(id), fresh);
}

function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.isEqualNode(fresh) && !old.matches(CHOICE) && !old.querySelector(CHOICE)) return;
  const { value, checked } = fresh;
  const isBeingTyped = old === document.activeElement && isUncommitted(old);
  // A picture stays, dimmed, until the new one comes.
  const names = new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()]);
  for (const name of [...names].filter((name) => name !== "open" && name !== "src")) {
    const wanted = fresh.getAttribute(name);
    if (wanted === null) old.removeAttribute(name);
    else if (wanted !== old.getAttribute(name)) old.setAttribute(name, wanted);
  }
  const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
  freshes.forEach((child, i) => (i < olds.length ? morph(olds[i], child) : old.append(child)));
  olds.slice(freshes.length).forEach((child) => child.remove());
  if (old.type === "checkbox") old.checked = checked;
  else if (old.matches("select, input:not([type=file])") && !isBeingTyped && old.value !== value)
    old.value = value;
}

export const isUncommitted = (input) => input?.type === "text" && input.value !== input.defaultValue;

// What is being typed counts as a change.
export function commitTyping() {
  const input = document.activeElement;
  if (isUncommitted(input)) input.dispatchEvent(new Event("change", { bubbles: true }));
}

// The notice, which is always in view. Without lines, it goes away.
export function notify(lines = [], { isError = false, action } = {}) {
  const texts = [lines].flat().filter(Boolean);
  const kind = isError ? "error" : texts.some((text) => text.startsWith("Warning")) ? "warning" : "hint";
  const offer = action && Object.assign(button(action.words, { id: "offer" }), { run: action.run });
  const close = button("Close", { id: "close-notice", class: "small" });
  const words = element(
    "div",
    {},
    texts.map((text) => element("p", {}, text)),
  );
  byId("notice").replaceChildren(
    ...(texts.length ? [element("div", { class: `bar ${kind}` }, words, offer, close)] : []),
  );
}
