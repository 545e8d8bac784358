// Draw the grid of the table in view, with the controls above its columns.

import { button, element, fill } from "./dom.js";
import { entry, shown, understood } from "./sheet.js";
import { history, view } from "./work.js";

const SPARE_ROWS = 2;
const FEWEST_ROWS = 6;
const MOST_COLUMNS = 300;
const MOST_SHARERS = 3;

// The cell that the buttons for rows and columns act on.
export const active = { row: null, column: null };

const lettersOf = (index) =>
  (index < 26 ? "" : lettersOf(Math.floor(index / 26) - 1)) + String.fromCharCode(65 + (index % 26));
export const idOfCell = (row, column) => `cell-${lettersOf(column)}${row}`;

function list(attributes, entries, chosen) {
  const options = entries.map(([value, words]) =>
    element("option", { value, selected: String(value) === String(chosen ?? "") }, words),
  );
  // A narrow list cuts its words short.
  const title = (options.find((option) => option.defaultSelected) ?? options[0])?.text;
  return element("select", { title, ...attributes }, options);
}

const box = (attributes) =>
  element("input", { type: "text", autocomplete: "off", spellcheck: "false", ...attributes });
const labelled = (words, control) => element("label", {}, element("span", {}, words), control);

const MARKS = [
  ["", "auto"],
  ["point", "point"],
  ["comma", "comma"],
];
// Each control that can stand above a column, by the name under which the server asks for it.
const CONTROLS = {
  unit: (own, head, is) =>
    labelled("unit", box({ ...is("unit", "Unit"), value: own.unit ?? "", placeholder: head.unit })),
  k: (own, _, is) =>
    labelled(
      "k",
      box({
        ...is("k", "Coverage factor k"),
        value: own.k ?? "",
        placeholder: view.table === "table" && history.work.options.coverage_factor,
      }),
    ),
  scale(own, head, is) {
    const entries = [
      ["", head.scale && !own.scale ? head.scale : "absolute or relative"],
      ["absolute", "is absolute"],
      ["relative", "is relative"],
    ];
    return list({ ...is("scale", "Absolute or relative"), class: own.scale && "chosen" }, entries, own.scale);
  },
  pair: (own, head, is) =>
    labelled(
      "of",
      list(is("pair", "Values"), shown().pairs, own.is_nearest ? head.pair : (own.pair ?? head.pair)),
    ),
  coverage_factor: (_, __, is) =>
    labelled(
      "k",
      box({
        ...asOption(is, "coverage_factor", "Coverage factor k"),
        value: history.work.options.coverage_factor ?? "",
      }),
    ),
  decimal(_, __, is) {
    const isOwn = view.table !== "table";
    const attributes = isOwn ? is("decimal", "Decimal mark") : asOption(is, "decimal", "Decimal mark");
    return labelled("decimal", list(attributes, MARKS, (isOwn ? entry() : history.work.options).decimal));
  },
  date_order(_, __, is) {
    const entries = [
      ["", "automatic"],
      ["day-first", "day first"],
      ["month-first", "month first"],
    ];
    return labelled(
      "order",
      list(asOption(is, "date_order", "Date order"), entries, history.work.options.date_order),
    );
  },
};

// Such a control sets an option of the whole table.
const asOption = (is, name, words) => ({ ...is(name, words), "data-setting": null, "data-option": name });

// The rows with the same labels in some columns share one error of a component.
function sharers(head, is) {
  const chosen = [history.work.options.shared[head.component]].flat().join("+").split("+");
  const names = shown().sharers;
  const larger = (sets, name) => [
    ...sets,
    ...sets.filter((x) => x.length < MOST_SHARERS).map((x) => [...x, name]),
  ];
  const sets = names
    .slice(0, 8)
    .reduce(larger, [[]])
    .slice(1)
    .sort((a, b) => a.length - b.length);
  const isChosen = (set) => set.length === chosen.length && set.every((name) => chosen.includes(name));
  const all = [["row"], ...sets];
  const entries = [...all, ...(all.some(isChosen) ? [] : [chosen])].map((set) => [
    set.join("+"),
    `each ${set.join(" and ")}`,
  ]);
  const control = list(
    is("sharers", "What shares one error, in the component"),
    entries,
    (all.find(isChosen) ?? chosen).join("+"),
  );
  return [element("span", { class: "help" }, "one error for"), control];
}

function headOf(index) {
  const [grid, letters] = [shown(), lettersOf(index)];
  const [head, own] = [
    grid.heads[index] ?? { readAs: "not used", controls: [] },
    entry().columns[index] ?? {},
  ];
  const cell = (...children) =>
    element("th", { scope: "col", class: head.isAsked && "asked", "data-column": index }, children.flat());
  if (index >= grid.width) return cell(element("span", { class: "letters" }, letters));
  const is = (name, words) => ({
    id: `column-${letters}-${name}`,
    "data-setting": name,
    "aria-label": `${words} of column ${letters}`,
  });
  const isComponent = Object.hasOwn(history.work.options.shared ?? {}, head.component);
  const role = isComponent ? "u_shared" : own.role;
  const roles = [["", role ? "automatic" : head.readAs], ...grid.roles, ["skip", "leave out"]];
  return cell(
    element(
      "label",
      {},
      element("span", { class: "letters" }, letters),
      list({ ...is("role", "Role"), class: role && "chosen" }, roles, role),
    ),
    role === "skip" ? [] : head.controls.map((name) => CONTROLS[name](own, head, is)),
    isComponent ? sharers(head, is) : [],
    head.factor && element("span", { class: "help" }, `u = cell × ${head.factor}`),
  );
}

function rowOf(number, width, isFirst) {
  const { rows, header } = shown();
  const { cells = [], was = {}, faults = {}, fault, remark } = rows[number] ?? {};
  const input = (i) =>
    element("input", {
      id: idOfCell(number, i),
      "aria-label": `${lettersOf(i)}${number}`,
      value: cells[i] ?? "",
      size: remark ? 4 : Math.min(Math.max(cells[i]?.length ?? 0, 4), 24),
      class: i in was ? "edited" : entry().columns[i]?.role === "skip" && "skipped",
      title: faults[i] ?? (i in was && (was[i] ? `The file has: ${was[i]}` : "The file has nothing here.")),
      "aria-invalid": i in faults && "true",
      tabindex: isFirst && !i ? 0 : -1,
      spellcheck: "false",
      autocomplete: "off",
    });
  const kind = number === header ? "header" : fault ? "faulty" : remark && "left-out";
  return element(
    "tr",
    { class: kind, "data-row": number },
    element("th", { scope: "row" }, String(number)),
    Array.from({ length: width }, (_, i) => element("td", { "data-column": i }, input(i))),
    element("td", { class: "help" }, fault ? "faulty" : remark && `left out: ${remark}`),
  );
}

function tableOf({ rows, first, last, length, width }) {
  const end = length > last ? last : Math.max(length + SPARE_ROWS, first + FEWEST_ROWS);
  const inWindow = Array.from({ length: end - first + 1 }, (_, k) => first + k);
  const numbers = [...new Set([...inWindow, ...Object.keys(rows).map(Number)])].sort((a, b) => a - b);
  const columns = Math.min(width + 1, MOST_COLUMNS);
  const heads = element(
    "tr",
    {},
    element("td", {}),
    Array.from({ length: columns }, (_, i) => headOf(i)),
    element("td", {}),
  );
  const body = numbers.map((number, k) => rowOf(number, columns, !k));
  return element(
    "table",
    { "aria-label": entry().file.name },
    element("thead", {}, heads),
    element("tbody", {}, body),
  );
}

export function drawTools() {
  const [row, column] = [active.row ?? "", active.column === null ? "" : lettersOf(active.column)];
  const tool = (id, words, isOff) => button(words.trim(), { id, class: "small", disabled: isOff });
  fill(
    "grid-tools",
    tool("insert-row", row ? `Insert a row above ${row}` : "Add a row"),
    tool("remove-row", `Remove row ${row}`, !row),
    tool("insert-column", column ? `Insert a column before ${column}` : "Add a column"),
    tool("remove-column", `Remove column ${column}`, !column),
  );
}

function fileBar(grid) {
  const roles = Object.keys(history.work.files).filter(
    (role) => role === "table" || understood.has(history.work.files[role]),
  );
  const tab = (role) => {
    const { isAsked, name } = understood.get(history.work.files[role]);
    return button(name, {
      "data-table": role,
      class: isAsked && "asks",
      "aria-current": String(role === view.table),
    });
  };
  const sheets = [
    ["", grid.length ? "the one with a table" : "choose one"],
    ...grid.titles.map((title) => [title, title]),
  ];
  const replace = element("input", { type: "file", id: "replace-file", "data-upload": view.table });
  return element(
    "div",
    { class: "heading" },
    element("nav", { class: "tabs", "aria-label": "Files" }, roles.map(tab)),
    element(
      "span",
      { class: "actions" },
      grid.titles.length > 1 && labelled("Sheet ", list({ id: "which-sheet" }, sheets, entry().sheet)),
      element(
        "label",
        { class: "button small", title: "Take a corrected file, and keep every choice." },
        "Replace…",
        replace,
      ),
      button("Save table", { class: "small", "data-get": "file", "data-role": view.table }),
      button("Copy", { id: "copy-grid", class: "small", hidden: grid.first > 1 || grid.length > grid.last }),
    ),
  );
}

function aboutTheRows({ first, last, length, width }) {
  const words = ["Type in any cell, or paste a block. Your file stays as it is."];
  if (width > MOST_COLUMNS) words.push(` Of ${width} columns, ${MOST_COLUMNS} are shown.`);
  if (first > 1 || length > last) {
    words.push(
      ` Of ${length} rows, those from `,
      box({ id: "first-row", value: first, size: 6, "aria-label": "First row shown" }),
    );
    words.push(` to ${Math.min(last, length)} are shown, and any faulty ones.`);
  }
  return element("p", { class: "help" }, words);
}

export function draw() {
  if (!entry()) view.table = "table";
  const grid = shown();
  if (!grid) return fill("sheet", element("p", { class: "help" }, `Reading ${entry().file.name}…`));
  const tools =
    document.getElementById("grid-tools")?.cloneNode(true) ??
    element("p", { id: "grid-tools", class: "actions" });
  fill(
    "sheet",
    fileBar(grid),
    element("div", { id: "grid", class: "scrolls grid" }, tableOf(grid)),
    tools,
    aboutTheRows(grid),
  );
  drawTools();
}
