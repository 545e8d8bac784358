// What each of the user's actions does, and how the page starts.

import {
  activate,
  blockIn,
  endTabbing,
  isWholeTable,
  move,
  pasteBlock,
  placeOf,
  press,
  TOOLS,
} from "./cells.js";
import { byId, commitTyping, isUncommitted, notify } from "./dom.js";
import { bytesOf, download, stemOf, workAsText } from "./files.js";
import { drawFrame, drawRecent, showFault } from "./frame.js";
import { active, draw } from "./grid.js";
import { panels, refresh, remember, setAside, withoutStorage } from "./live.js";
import { add, asFile, begin, compareWith, open, openEmpty, openExample } from "./opening.js";
import { ask, server, token } from "./server.js";
import { setCells, setColumn, setDecimal, setPair, setRole, setSharers, setSheet, shown } from "./sheet.js";
import { discard, restore } from "./storage.js";
import { copy, rowsOf, savePlot } from "./taking.js";
import { change, history, isUnsaved, onDisk, redo, undo, view } from "./work.js";

const CELL = "#grid tbody input";

const stem = () => stemOf(history.work.files.table.file.name);
const columnOf = (control) => Number(control.closest("th").dataset.column);
const panelOf = (button) => panels[button.closest(".panel").id];
const openPasted = (text) => open(asFile(text), { isOnDisk: false });

// A message that names no control is put beside the one that was changed last.
function choose(options) {
  [view.changed] = Object.keys(options);
  change({ options, files: Object.fromEntries(Object.keys(options).map((name) => [name, null])) });
}

// Looks elsewhere, at what needs no new evaluation.
async function look(parts) {
  Object.assign(view, parts);
  if (history.work) draw();
  drawFrame();
  remember();
  if (parts.step === "start") await drawRecent();
}

// Looks at something that the server must compute or send.
function lookAnew(parts) {
  Object.assign(view, parts);
  refresh();
}

function saveWork() {
  commitTyping();
  download(workAsText(history.work, view.part), `${stem()}-work.json`);
  onDisk.add(history.work);
  look({});
}

// An emptied input takes the same file again, once that has been corrected.
function takenFrom(input) {
  const [file] = input.files;
  input.value = "";
  return file;
}

const CHANGES = {
  "#table-file": (input) => open(takenFrom(input)),
  "[data-upload]": (input) => add(takenFrom(input), input.dataset.upload),
  "[data-option]": (input) =>
    choose({ [input.dataset.option]: input.type === "checkbox" ? input.checked : input.value.trim() }),
  "[data-participant]"() {
    const out = document.querySelectorAll("[data-participant]:enabled:not(:checked)");
    choose({ exclude: [...out].map((box) => box.dataset.participant) });
  },
  "#which-measurand": (select) => lookAnew({ measurand: select.value }),
  "#first-row"(input) {
    const first = Math.min(parseInt(input.value) || 1, shown().length);
    lookAnew({ firstRows: { ...view.firstRows, [view.table]: first } });
  },
  "#which-sheet": (select) => setSheet(select.value),
  "[data-setting=role]": (select) => setRole(columnOf(select), select.value),
  "[data-setting=pair]": (select) => setPair(columnOf(select), Number(select.value)),
  "[data-setting=sharers]": (select) => setSharers(columnOf(select), select.value.split("+")),
  "[data-setting=decimal]": (select) => setDecimal(select.value),
  "[data-setting]": (control) =>
    setColumn(columnOf(control), { [control.dataset.setting]: control.value.trim() }),
  [CELL]: (input) => setCells(...placeOf(input), [[input.value]]),
};

const CLICKS = {
  ...TOOLS,
  "#undo": undo,
  "#redo": redo,
  "#save-work": saveWork,
  "#offer": (button) => button.run(),
  "#close-notice": () => notify(),
  "#empty-grid": openEmpty,
  async "#use-pasted"(button) {
    await openPasted(byId("pasted").value);
    [byId("pasted").value, button.hidden] = ["", true];
  },
  "[data-example]": (button) => openExample(button.dataset.example),
  async "[data-continue]"(button) {
    // Its tab may have gone on since the list was drawn.
    const record = (await drawRecent()).find(({ id }) => id === button.dataset.continue);
    if (!record) return;
    setAside.delete(record.work.id);
    if (!history.work) history.past = record.past;
    begin(record.work, { part: record.view.part, isOnDisk: false });
    if ((await remember()) && !record.isOpen) await discard(record.id);
  },
  async "[data-discard]"(button) {
    if (!confirm("Discard this work? It has not been saved, and cannot be brought back.")) return;
    await discard(button.dataset.discard);
    await drawRecent();
  },
  async "[data-step]"(button) {
    if (byId("notice").querySelector(".error")) notify();
    await look({ step: button.dataset.step });
    byId(`${view.step}-heading`)?.focus();
  },
  "[data-check]": (button) => look({ check: button.dataset.check }),
  "[data-table]"(button) {
    Object.assign(active, { row: null, column: null });
    return look({ table: button.dataset.table });
  },
  "[data-part]": (button) => lookAnew({ part: button.dataset.part }),
  "[data-show-fault]": () => showFault(true),
  "[data-task]"(button) {
    const { task } = button.dataset;
    const drawsCodes = task.includes(".") && !byId("key-lacking").hidden;
    if (
      panelOf(button).isBusy ||
      (drawsCodes && !confirm(`${byId("key-lacking").textContent} Go on with new codes?`))
    )
      return;
    return panelOf(button).start(task);
  },
  "[data-cancel]": (button) => panelOf(button).cancel(),
  ".files button": (button) => button.save(),
  async "[data-get]"({ dataset }) {
    const { file } = await ask(dataset.get, history.work, { role: dataset.role });
    download(file, file.name);
  },
  "[data-save-key]"() {
    const { file } = history.work.files.key;
    download(bytesOf(file), file.name);
  },
  "[data-draft]"(button) {
    const draft = history.work.drafts[button.dataset.draft];
    return compareWith(draft, draft.label);
  },
  "[data-remove]": (button) => choose({ [button.dataset.remove]: null }),
  "[data-adopt]"(button) {
    view.step = "method";
    choose(JSON.parse(button.dataset.adopt));
    notify("The method is now the recommended one.");
  },
  "#start-again"() {
    const names = [...byId("choices").querySelectorAll("[data-option]")].map(
      (control) => control.dataset.option,
    );
    choose(Object.fromEntries([...names, "exclude", "sections"].map((name) => [name, null])));
    notify("The method is back at its defaults. “Undo” brings your choices back.");
  },
  "[data-copy]": (button) => copy(rowsOf(button.closest(".item").querySelector("table")), button),
  "#copy-grid": (button) =>
    copy(
      Array.from({ length: shown().length }, (_, k) => [...(shown().rows[k + 1]?.cells ?? [])]),
      button,
    ),
  "[data-save-plot]"(button) {
    if (history.work.options.anonymise) notify("Warning: a plot from the page has the real names.");
    const name = [stem(), view.measurand].filter(Boolean).join("-");
    return savePlot(button.closest("figure"), button.dataset.savePlot, name);
  },
};

async function attempt(action) {
  try {
    await action();
  } catch (error) {
    if (!server.hasStopped) notify(error.message.split("\n"), { isError: true });
  }
}

document.addEventListener("change", ({ target }) => {
  const selector = Object.keys(CHANGES).find((each) => target.matches(each));
  // The browser reports a text again on leaving its box, although Enter has committed it.
  if (!selector || (target.type === "text" && !isUncommitted(target))) return;
  if (target.type === "text") target.defaultValue = target.value;
  attempt(() => CHANGES[selector](target));
});

document.addEventListener("click", ({ target }) => {
  endTabbing();
  const button = target.closest("button");
  const selector = button && Object.keys(CLICKS).find((each) => button.matches(each));
  if (selector) attempt(() => CLICKS[selector](button));
});

// A notice is about the last change, and its offer holds for no later one.
history.addEventListener("change", () => notify());
document.addEventListener("mousedown", (event) => event.target.matches(CELL) && press(event));
// A number that is pasted into a cell counts at once, as a block does.
document.addEventListener("input", ({ target, inputType }) => {
  if (target.matches(CELL) && inputType === "insertFromPaste") commitTyping();
});
document.addEventListener("focusin", ({ target }) => target.matches(CELL) && activate(target));

document.addEventListener("keydown", (event) => {
  const { target, key, shiftKey } = event;
  if (target.matches(CELL)) move(event);
  if (!(event.ctrlKey || event.metaKey) || event.altKey || !history.work) return;
  // While a text is being typed, undoing is the browser's.
  const isOurs = !isUncommitted(target) && !target.matches("textarea") && !server.hasStopped;
  const action = { s: saveWork, z: isOurs && (shiftKey ? redo : undo), y: isOurs && redo }[key.toLowerCase()];
  if (!action) return;
  event.preventDefault();
  attempt(action);
});

byId("pasted").addEventListener("input", ({ target }) => (byId("use-pasted").hidden = !target.value.trim()));

document.addEventListener("paste", (event) => {
  const { target } = event;
  const text = event.clipboardData.getData("text/plain");
  const block = blockIn(text);
  const isInACell = target.matches?.(CELL);
  if (isInACell ? block.flat().length < 2 : block.length < 2 || target.matches?.("input[type=text]")) return;
  event.preventDefault();
  if (!isInACell) attempt(() => openPasted(text));
  else if (isWholeTable(block, ...placeOf(target))) attempt(() => add(asFile(text), view.table));
  else attempt(() => pasteBlock(target, block));
});

document.addEventListener("dragover", (event) => {
  if (event.dataTransfer.types.includes("Files")) event.preventDefault();
});

document.addEventListener("drop", (event) => {
  const { files } = event.dataTransfer;
  if (!files.length) return;
  event.preventDefault();
  const role = event.target.closest(".control")?.querySelector("[data-upload]")?.dataset.upload;
  attempt(() => {
    if (files.length > 1) throw new Error("Drop one table. Others go under “Further files”.");
    return role ? add(files[0], role) : open(files[0]);
  });
});

addEventListener("beforeunload", (event) => {
  commitTyping();
  if (isUnsaved() || setAside.size || (!history.work && byId("pasted").value.trim())) event.preventDefault();
});
// Nobody waits for this tab's view any more.
addEventListener("pagehide", () => panels.view.isBusy && panels.view.cancel());
addEventListener("pageshow", ({ persisted }) => persisted && history.work && refresh());
server.addEventListener("stop", commitTyping);

const record = await restore().catch(withoutStorage);
if (record) {
  const { past, work, future } = record;
  Object.assign(history, { past, work, future });
  for (const each of record.saved) onDisk.add(each);
  Object.assign(view, record.view);
  refresh();
  for (const [name, jobs] of Object.entries(record.token === token ? record.jobs : {}))
    panels[name].resume(jobs);
}
await look({ step: view.step });
