// Bring parts of the page up to date in place, so that the focus, open folds and scrolling stay.

// These may show something else than their markup says.
const CHOICE = "select, [data-option], [data-participant], .unit";

export function update(html) {
  const parts = new DOMParser().parseFromString(html, "text/html").body.children;
  for (const part of [...parts]) morph(document.getElementById(part.id), part);
}

function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.isEqualNode(fresh) && !old.matches(CHOICE) && !old.querySelector(CHOICE)) return;
  const { value, checked } = fresh;
  const isBeingTyped = old === document.activeElement && old.type === "text" && old.value !== old.defaultValue;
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
  else if (old.matches("select, input:not([type=file])") && !isBeingTyped) old.value = value;
}
