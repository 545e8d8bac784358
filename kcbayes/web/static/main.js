// What each action does. A change of the state asks the server for the view again.

import { mend, move, readColumns, showFirstFault } from "./grid.js";
import { Panel } from "./panel.js";
import { begin, follow, forget, post, save, upload } from "./server.js";
import { keep, state } from "./state.js";

const byId = (id) => document.getElementById(id);
const panels = {};
for (const element of document.querySelectorAll(".panel")) {
  const isLive = element.id === "view";
  panels[element.id] = new Panel(element, { isLive, afterUpdate: isLive ? showFirstFault : () => {} });
}
let openings = 0;

function changed() {
  keep();
  panels.view.start("view");
  for (const panel of Object.values(panels)) panel.markIfOutdated();
}

function showTable() {
  byId("work").hidden = byId("steps").hidden = false;
  byId("open").open = false;
  byId("go-back").hidden = !state.earlier;
  byId("source").textContent = state.source;
  for (const part of ["question", "sheet", "choices"]) byId(part).replaceChildren();
  changed();
}

function remember() {
  const { files, options, source } = state;
  state.earlier = structuredClone({ files, options, source });
  byId("go-back").hidden = false;
}

// Only the last of several tables that are on their way is opened.
async function open(arriving) {
  const mine = ++openings;
  const { files, options = {}, source = "" } = await arriving;
  if (mine !== openings) return;
  const spare_seed = String(crypto.getRandomValues(new Uint32Array(1))[0]);
  if (state.files.table) remember();
  Object.assign(state, { files, options: { spare_seed, ...options }, source });
  for (const panel of Object.values(panels)) panel.clear();
  showTable();
  byId("table-title").focus();
}

const openFile = (file) => open(upload(file).then((table) => ({ files: { table } })));
const openText = (text) => openFile(new File([text], "pasted.txt"));

function choose(options) {
  Object.assign(state.options, options);
  for (const name of Object.keys(options)) delete state.files[name];
  changed();
}

// Takes up what an upload brings, unless another table has been opened meanwhile.
async function add(file, use) {
  const mine = openings;
  const key = await upload(file);
  if (mine === openings) await use(key);
}

async function readProtocol(protocol) {
  const job = await begin("read-protocol", { table: state.files.table, protocol }, {});
  for await (const { events, error } of follow(job)) {
    if (error) throw new Error(error);
    events.forEach(({ options }) => choose(options));
  }
  forget(job);
}

// An emptied input takes the same file again, once that has been corrected.
function takenFrom(input) {
  const [file] = input.files;
  input.value = "";
  return file;
}

const CHANGES = {
  "#table-file": (input) => openFile(takenFrom(input)),
  "#protocol-file": (input) => add(takenFrom(input), readProtocol),
  "[data-upload]": (input) =>
    add(takenFrom(input), (key) => {
      state.files[input.dataset.upload] = key;
      changed();
    }),
  "#which-sheet": (select) => {
    // What was said of one sheet's cells does not hold for another's.
    const { columns, cells, skip_columns, exclude } = state.options;
    if (columns || cells || skip_columns || exclude) remember();
    byId("grid")?.remove();
    choose({ sheet: select.value, columns: "", cells: "", skip_columns: "", exclude: "", measurand: "" });
  },
  "[data-option]": (input) =>
    choose({ [input.dataset.option]: input.type === "checkbox" ? input.checked : input.value.trim() }),
  "[data-participant]": () => {
    const out = document.querySelectorAll("[data-participant]:enabled:not(:checked)");
    choose({ exclude: [...out].map((box) => box.dataset.participant) });
  },
  ".role, .unit": (control) => {
    const unit = control.closest("th").querySelector(".unit");
    if (unit && !control.value) unit.value = "";
    readColumns(control.closest("th"));
    changed();
  },
  "#grid tbody input": (input) => {
    mend(input);
    changed();
  },
};

const panelOf = (button) => panels[button.closest(".panel").id];
const CLICKS = {
  "[data-example]": (button) => open(post(`/examples/${button.dataset.example}`)),
  "#go-back": () => open(state.earlier),
  "#use-pasted": () => openText(byId("pasted").value),
  "[data-task]": (button) => panelOf(button).isBusy || panelOf(button).start(button.dataset.task),
  "[data-cancel]": (button) => panelOf(button).clear("Cancelled."),
  "[data-path]": ({ dataset }) => save(dataset.path, dataset.name),
  "[data-file]": ({ dataset }) => save(`/uploads/${state.files[dataset.file]}`, dataset.name),
  "[data-remove]": (button) => choose({ [button.dataset.remove]: "" }),
  "[data-adopt]": (button) => {
    choose(JSON.parse(button.dataset.adopt));
    byId("view-title").focus();
  },
  "#start-again": () => {
    state.files = { table: state.files.table };
    state.options = { spare_seed: state.options.spare_seed };
    changed();
  },
};

async function attempt(action) {
  byId("trouble").textContent = "";
  try {
    await action();
  } catch (error) {
    byId("trouble").textContent = error.message;
  }
}

for (const [type, actions] of [["change", CHANGES], ["click", CLICKS]]) {
  document.addEventListener(type, ({ target }) => {
    const selector = Object.keys(actions).find((each) => target.matches(each));
    if (selector) attempt(() => actions[selector](target));
    // From here on, only newer typing differs from the markup.
    if (type === "change" && target.type === "text") target.defaultValue = target.value;
  });
}

document.addEventListener("keydown", (event) => {
  if (event.target.matches("#grid tbody input")) move(event);
});

byId("pasted").addEventListener("input", ({ target, inputType }) => {
  if (inputType === "insertFromPaste" && target.value.trim().includes("\n")) {
    attempt(() => openText(target.value));
  }
  // Session storage has a few megabytes, and the choices come first.
  state.draft = target.value.length < 500_000 ? target.value : "";
  keep();
});

document.addEventListener("paste", (event) => {
  const text = event.clipboardData.getData("text/plain");
  if (text && byId("open").open && !event.target.matches("input:not([type=file]), textarea")) {
    attempt(() => openText(text));
  }
});

document.addEventListener("dragover", (event) => {
  if (event.dataTransfer.types.includes("Files")) event.preventDefault();
});

document.addEventListener("drop", (event) => {
  const { files } = event.dataTransfer;
  if (!files.length || event.target.matches("input[type=file]")) return;
  event.preventDefault();
  attempt(() => {
    if (files.length > 1) throw new Error("Drop one table. Others go under Further files.");
    const [file] = files;
    return /\.toml$/i.test(file.name) && state.files.table ? add(file, readProtocol) : openFile(file);
  });
});

// What is being typed counts as a change, and nobody waits for this tab's view any more.
addEventListener("pagehide", () => {
  const { activeElement: input } = document;
  if (input.type === "text" && input.value !== input.defaultValue) {
    input.dispatchEvent(new Event("change", { bubbles: true }));
  }
  panels.view.clear();
});
addEventListener("pageshow", ({ persisted }) => persisted && state.files.table && changed());

byId("pasted").value = state.draft ?? "";
if (state.files.table) {
  showTable();
  for (const panel of Object.values(panels)) panel.resume();
}
