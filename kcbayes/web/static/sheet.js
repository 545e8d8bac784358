// What the grid's controls do to the work. web/edits.py says what an edit is.

import { notify } from "./dom.js";
import { change, history, view, withoutEmpty } from "./work.js";

// What the server last made of each table, by its entry in the work. After an edit, the same is
// done here to a copy, so that the grid need not wait for the server.
export const understood = new WeakMap();

export const entry = () => history.work.files[view.table];
export const shown = () => understood.get(entry());

function replaceEntry(parts, grid = shown(), options = {}) {
  const fresh = { ...entry(), ...parts };
  understood.set(fresh, grid);
  change({ files: { [view.table]: fresh }, options });
}

const withEdit = (edit) => [...entry().edits, edit];
const moved = (place, at, count) => (place < at ? place : place + count >= at ? place + count : undefined);
const spliced = (items, at, count, blank) =>
  at >= items.length
    ? items
    : items.toSpliced(at, Math.max(-count, 0), ...Array(Math.max(count, 0)).fill(blank));

export function setCells(top, left, block) {
  const grid = { ...shown(), rows: { ...shown().rows } };
  let shared = history.work.options.shared;
  block.forEach((texts, k) => {
    const cells = [...(grid.rows[top + k]?.cells ?? [])];
    texts.forEach((text, i) => {
      cells[left + i] = text.trim();
      if (!text.trim()) return;
      grid.length = Math.max(grid.length, top + k);
      grid.width = Math.max(grid.width, left + i + 1);
      // The option knows a component by its header.
      const head = grid.heads[left + i];
      if (top + k === grid.header && head?.isComponent) {
        shared = withoutEmpty({ ...shared, [head.component]: null, [text.trim()]: shared[head.component] });
      }
    });
    grid.rows[top + k] = { ...grid.rows[top + k], cells };
  });
  replaceEntry({ edits: withEdit(["set", top, left, block]) }, grid, { shared });
}

// A negative count removes rows, here as for columns.
export function changeRows(at, count) {
  const { rows, length, header } = shown();
  const kept = Object.entries(rows).map(([number, row]) => [moved(Number(number), at, count), row]);
  const grid = {
    ...shown(),
    rows: Object.fromEntries(kept.filter(([number]) => number)),
    length: at <= length ? length + count : length,
    header: moved(header, at, count),
  };
  replaceEntry({ edits: withEdit(["rows", at, count]) }, grid);
}

export function changeColumns(at, count) {
  const { rows, heads, width } = shown();
  const changed = ([number, { cells, remark }]) => [number, { cells: spliced(cells, at, count, ""), remark }];
  const grid = {
    ...shown(),
    rows: Object.fromEntries(Object.entries(rows).map(changed)),
    heads: spliced(heads, at, count, undefined),
    width: at < width ? width + count : width,
  };
  const columns = spliced(entry().columns, at, count, null).map(
    (own) => own && withoutEmpty({ ...own, pair: moved(own.pair, at, count) }),
  );
  const options = count < 0 ? withoutComponent(heads[at]) : {};
  replaceEntry({ edits: withEdit(["columns", at, count]), columns }, grid, options);
}

const withShared = (head, sharers) => ({
  shared: withoutEmpty({ ...history.work.options.shared, [head.component]: sharers }),
});
const withoutComponent = (head) => (head?.isComponent ? withShared(head, null) : {});

export function setColumn(index, parts, options = {}) {
  const columns = Array.from(
    { length: Math.max(entry().columns.length, index + 1) },
    (_, i) => entry().columns[i] ?? null,
  );
  columns[index] = withoutEmpty({ ...columns[index], ...parts });
  replaceEntry({ columns }, shown(), options);
}

export function setRole(index, role) {
  const { heads, pairs = [], pairRoles = [] } = shown();
  const head = heads[index];
  if (role === "u_shared") {
    if (!head?.component)
      throw new Error("A component of the budget needs a name. Type a header for this column first.");
    return setColumn(index, { role: "", pair: null }, withShared(head, ["row"]));
  }
  // In a wide table, a role holds within its pair.
  const own = entry().columns[index] ?? {};
  let place = { pair: null, is_nearest: false };
  if (pairs.length && role === "value") place.pair = index;
  if (pairs.length && pairRoles.includes(role)) {
    const isPlaced = "pair" in own && own.pair !== index;
    place = isPlaced
      ? {}
      : { pair: head?.pair, is_nearest: Boolean(own.role) || !pairRoles.includes(head?.readRole) };
  }
  const isReadSo = (other, i) => i !== index && other?.readRole === role && !entry().columns[i]?.role;
  const earlier = role && !pairs.length ? heads.find(isReadSo) : null;
  setColumn(index, { role, ...place }, withoutComponent(head));
  // A role that the reader gave to another column can only be this one's now.
  const run = () => setRole(index, "further-values");
  const action = role === "value" && { words: "Keep both, as two artefacts", run };
  if (earlier) notify(`Warning: “${earlier.header}” had that role, and is no longer used.`, { action });
}

export function setPair(index, pair) {
  setColumn(index, {
    role: entry().columns[index]?.role ?? shown().heads[index].readRole,
    pair,
    is_nearest: false,
  });
}

export function setSharers(index, sharers) {
  change({ options: withShared(shown().heads[index], sharers) });
}

export const setDecimal = (decimal) => replaceEntry({ decimal });

// What was said of one sheet's cells does not hold for another's, and waits until it is chosen again.
export function setSheet(sheet) {
  const { sheet: earlier = "", edits, columns, ofOtherSheets: others = {} } = entry();
  const ofOtherSheets = { ...others, [earlier]: { edits, columns } };
  const own = Object.hasOwn(others, sheet) ? others[sheet] : { edits: [], columns: [] };
  replaceEntry({ sheet, ...own, ofOtherSheets }, { ...shown(), rows: {}, heads: [], length: 0, width: 0 });
}
