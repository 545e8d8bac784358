// The keyboard and the clipboard in the grid.

import { byId, commitTyping, isUncommitted, notify } from "./dom.js";
import { active, drawTools, idOfCell } from "./grid.js";
import { changeColumns, changeRows, setCells, shown } from "./sheet.js";

// As in a spreadsheet, Enter goes back to the column in which a run of Tabs began.
let tabbedFrom = null;
let clicked = null;

export const placeOf = (input) => [
  Number(input.closest("tr").dataset.row),
  Number(input.closest("td").dataset.column),
];

function goTo(row, column) {
  const input = column >= 0 && byId(idOfCell(row, column));
  if (input) {
    input.focus();
    input.select();
  }
  return Boolean(input);
}

// As in a spreadsheet, typing replaces a cell that was clicked once. A second click sets the caret.
export function press(event) {
  const { target: input, button } = event;
  if (button || (input === clicked && input === document.activeElement) || isUncommitted(input)) return;
  event.preventDefault();
  goTo(...placeOf(input));
  clicked = input;
}

export function activate(input) {
  clicked = null;
  [active.row, active.column] = placeOf(input);
  drawTools();
}

function afterTab(row, column, isBack) {
  const { width, header } = shown();
  if (isBack) return column ? [row, column - 1] : [row - 1, width - 1];
  // The header's row goes on into the empty column, so that one can be added.
  return column + 1 < width + (row <= header ? 1 : 0) ? [row, column + 1] : [row + 1, 0];
}

export function move(event) {
  const { target: input, key, shiftKey } = event;
  const [row, column] = placeOf(input);
  if (event.isComposing || event.ctrlKey || event.metaKey || event.altKey) return;
  if (key === "Escape") {
    if (input.value === input.defaultValue) byId("insert-row").focus();
    input.value = input.defaultValue;
    return;
  }
  const isWhole = input.selectionEnd - input.selectionStart === input.value.length;
  const next = {
    Tab: () => afterTab(row, column, shiftKey),
    Enter: () => (shiftKey ? [row - 1, column] : [row + 1, tabbedFrom ?? column]),
    ArrowUp: () => [row - 1, column],
    ArrowDown: () => [row + 1, column],
    ArrowLeft: () => !shiftKey && (isWhole || input.selectionEnd === 0) && [row, column - 1],
    ArrowRight: () =>
      !shiftKey && (isWhole || input.selectionStart === input.value.length) && [row, column + 1],
  }[key];
  if (!next) return;
  commitTyping();
  const place = next();
  tabbedFrom = key === "Tab" && place[0] === row ? (tabbedFrom ?? column) : null;
  if (place && goTo(...place)) event.preventDefault();
}

export function endTabbing() {
  tabbedFrom = null;
}

// Spreadsheets put quotation marks around a cell that has a tab or a line break.
export function blockIn(text) {
  const rows = [[]];
  const cell = /(?:"((?:[^"]|"")*)"(?=\t|\n|$)|([^\t\n]*))(\t|\n|$)/gy;
  for (const [, quoted, plain, end] of text.replace(/\r\n?/g, "\n").replace(/\n$/, "").matchAll(cell)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"').replace(/\s+/g, " ") ?? plain);
    if (!end) break;
    if (end === "\n") rows.push([]);
  }
  return rows;
}

// A table that is pasted over the header takes the place of all the rows, so that none is left over.
export function isWholeTable(block, row, column) {
  const { header, width } = shown();
  const isText =
    block.every((cells) => cells.length === 1) &&
    block.slice(0, 2).every(([text]) => /[,;].*[,;]/.test(text));
  return (
    !column &&
    row <= Math.max(header, 1) &&
    block.length > 1 &&
    (isText || block.some((cells) => cells.length >= width))
  );
}

export function pasteBlock(input, block) {
  input.value = input.defaultValue;
  const [[row, column], { length, width }] = [placeOf(input), shown()];
  setCells(row, column, block);
  const mayBeATable = !column && block.length > 1 && block[0].length >= width;
  if (mayBeATable && row + block.length <= length)
    notify(`The rows from ${row + block.length} on are as they were, and still count.`);
}

// Without a cell to go by, a row or a column is added at the end, where an empty one always is.
export const TOOLS = {
  "#insert-row"() {
    if (active.row) changeRows(active.row, 1);
    goTo(active.row ?? shown().length + 1, active.column ?? 0);
  },
  "#insert-column"() {
    if (active.column !== null) changeColumns(active.column, 1);
    goTo(shown().header || 1, active.column ?? shown().width);
  },
  "#remove-row": () => changeRows(active.row, -1),
  "#remove-column": () => changeColumns(active.column, -1),
};

export function showFirstFault() {
  const grid = byId("grid");
  const fault = grid?.querySelector("[aria-invalid], tr.faulty, th.asked");
  if (!fault || grid.contains(document.activeElement)) return;
  const [place, frame] = [fault.getBoundingClientRect(), grid.getBoundingClientRect()];
  if (place.bottom > frame.bottom) grid.scrollTop += place.bottom - frame.bottom + 2 * place.height;
  if (!fault.matches("tr") && place.right > frame.right) grid.scrollLeft += place.right - frame.right;
}
