// Draw what stands around the grid and the results: the steps, the buttons and the lists of work.

import { button, byId, element, fill } from "./dom.js";
import { server } from "./server.js";
import { unsavedElsewhere } from "./storage.js";
import { history, isUnsaved, view } from "./work.js";

const all = (selector) => [...document.querySelectorAll(selector)];
const NEEDS_THE_SERVER =
  "main :is(input, select, textarea, button:not([data-step], [data-check], [data-copy], [data-save-plot], [data-save-key], [data-table], #copy-grid)), #undo, #redo, #offer";

export const whenOf = (time) =>
  new Date(time).toLocaleString("en-GB", {
    day: "numeric",
    month: "short",
    hour: "2-digit",
    minute: "2-digit",
    second: "2-digit",
  });

export function drawFrame() {
  const { work, past, future } = history;
  document.body.dataset.at = view.step;
  for (const each of all("[data-needs-work]")) each.hidden = !work;
  for (const each of all("[data-of-step]")) each.hidden = !each.dataset.ofStep.split(" ").includes(view.step);
  for (const each of all("[data-of-check]")) each.hidden = each.dataset.ofCheck !== view.check;
  for (const each of all("#steps button")) {
    each.setAttribute("aria-current", each.dataset.step === view.step ? "step" : "false");
    each.classList.toggle(
      "asks",
      Boolean(document.querySelector(`[data-of-step="${each.dataset.step}"] .fault.error`)),
    );
  }
  if (work) {
    document.title = `${work.files.table.file.name} – kcbayes`;
    byId("undo").disabled = !past.length;
    byId("redo").disabled = !future.length;
    byId("saved").textContent = isUnsaved() ? "not saved" : "";
    byId("source").textContent = work.source;
    drawReport(work);
    const { value } = byId("which-measurand") ?? {};
    for (const each of all(".scope"))
      each.textContent = value ? `For ${value} alone, the measurand whose results are shown.` : "";
    const lead = document.querySelector("#unanswered p") ?? document.querySelector("#view-results p");
    byId("gist").textContent = `Results: ${lead?.textContent ?? ""}`;
  }
  byId("stopped").hidden = !server.hasStopped;
  if (server.hasStopped) for (const each of all(NEEDS_THE_SERVER)) each.disabled = true;
}

function drawReport({ files, options, drafts }) {
  byId("key-kept").hidden = !files.key || Boolean(options.anonymise);
  byId("key-lacking").hidden = !options.anonymise || !files.previous || Boolean(files.key);
  for (const each of all(".names")) {
    Object.assign(each, {
      textContent: options.anonymise ? "anonymous" : "with real names",
      className: `names tag${options.anonymise ? " calm" : ""}`,
    });
  }
  const offers = drafts.map(({ label }, i) => button(label, { class: "small", "data-draft": i }));
  fill(
    "drafts",
    offers.length > 0 &&
      element(
        "p",
        { class: "actions" },
        element("span", { class: "help" }, "Or take one that you downloaded:"),
        offers,
      ),
  );
}

// Disables the entries of lists that would be refused, and says why in each.
export function drawClashes(clashes) {
  for (const option of all("select[data-option] option[data-words]")) {
    const reason = !option.selected && clashes[option.parentElement.dataset.option]?.[option.value];
    const words = reason ? `${option.dataset.words} (${reason})` : option.dataset.words;
    option.disabled = Boolean(reason);
    if (option.textContent !== words) option.textContent = words;
  }
}

// Returns the records that it lists.
export async function drawRecent() {
  const records = await unsavedElsewhere().catch(() => []);
  const line = ({ id, work, time, isOpen }) =>
    element(
      "li",
      {},
      element(
        "div",
        {},
        element("b", {}, work.options.title ?? work.files.table.file.name),
        element("span", { class: "help" }, ` ${whenOf(time)}${isOpen ? ", open in another tab" : ""}`),
      ),
      element(
        "div",
        { class: "actions" },
        button("Go on with it", { class: "main", "data-continue": id }),
        !isOpen && button("Discard", { "data-discard": id }),
      ),
    );
  fill(
    "recent",
    records.length > 0 && [
      element("h3", {}, "Unsaved work that this browser has kept"),
      element("ul", { class: "documents" }, records.map(line)),
    ],
  );
  return records;
}

// Brings the first message into view, beside its control. It goes to another step only if asked to.
export function showFault(inAnyStep) {
  const here = document.querySelector(`[data-of-step="${view.step}"] .fault`);
  const fault = here ?? (inAnyStep ? document.querySelector("main .fault") : null);
  if (!fault) return;
  const step = fault.closest("[data-of-step]").dataset.ofStep;
  if (!step.includes(view.step)) view.step = step;
  if (inAnyStep) view.check = fault.closest("[data-of-check]")?.dataset.ofCheck ?? view.check;
  const own = document.activeElement.closest(".control")?.querySelector(".fault") ?? fault;
  for (let fold = own.closest("details"); fold; fold = fold.parentElement.closest("details"))
    fold.open = true;
  drawFrame();
  if (inAnyStep || !document.activeElement.closest("#grid tbody")) own.scrollIntoView({ block: "nearest" });
}
