// The table's cells and the controls above its columns.

import { state } from "./state.js";

export function mend(input) {
  const address = input.id.replace("cell-", "");
  const cells = { ...state.options.cells, [address]: input.value };
  input.dataset.original ??= input.defaultValue;
  if (input.value === input.dataset.original) delete cells[address];
  state.options.cells = cells;
  // A role was given to the header's old text, so it now goes by the column's number.
  if (input.closest("tr.header")) {
    const head = input.closest("table").tHead.rows[0].cells[input.closest("td").cellIndex];
    head.dataset.name = `#${head.dataset.number}`;
    readColumns(head);
  }
}

// Each role belongs to one column, so the one that was just changed takes it from any other.
export function readColumns(changed) {
  const roleOf = (head) => {
    const chosen = head.querySelector(".role").value;
    return chosen || (head.querySelector(".unit")?.value.trim() ? head.dataset.role : "");
  };
  const plain = (role) => role.replace(/_rel$/, "");
  Object.assign(state.options, { columns: {}, skip_columns: [] });
  for (const head of changed.parentElement.querySelectorAll("th")) {
    const [role, unit] = [roleOf(head), head.querySelector(".unit")?.value.trim()];
    if (role === "skip") state.options.skip_columns.push(head.dataset.letters);
    else if (role && (head === changed || plain(role) !== plain(roleOf(changed)))) {
      state.options.columns[unit ? `${role} / ${unit}` : role] = head.dataset.name;
    }
  }
}

export function move(event) {
  const input = event.target;
  const [cell, row] = [input.closest("td"), input.closest("tr")];
  const isWhole = input.selectionEnd - input.selectionStart === input.value.length;
  const next = {
    ArrowUp: row.previousElementSibling?.cells[cell.cellIndex],
    ArrowDown: row.nextElementSibling?.cells[cell.cellIndex],
    Enter: row.nextElementSibling?.cells[cell.cellIndex],
    ArrowLeft: (isWhole || input.selectionEnd === 0) && cell.previousElementSibling,
    ArrowRight: (isWhole || input.selectionStart === input.value.length) && cell.nextElementSibling,
  }[event.key];
  if (event.key === "Escape") input.value = input.defaultValue;
  if (next && next.firstElementChild && !event.shiftKey) {
    event.preventDefault();
    next.firstElementChild.focus();
    next.firstElementChild.select();
  }
}

export function showFirstFault() {
  const grid = document.getElementById("grid");
  const fault = grid?.querySelector("[aria-invalid], tr.faulty");
  if (!fault || grid.querySelector("tbody").contains(document.activeElement)) return;
  const [place, box] = [fault.getBoundingClientRect(), grid.getBoundingClientRect()];
  grid.scrollTop += place.bottom - box.bottom + 2 * place.height;
  if (fault.matches("input") && place.right > box.right) grid.scrollLeft += place.right - box.right;
}
