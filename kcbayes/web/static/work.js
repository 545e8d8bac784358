// The work and its history. A work is never changed: each change makes a new one.
//
//   files    by role: { file, edits, columns, sheet, decimal }
//   id       the same for all the states of one opening
//   options  those that are not the defaults, and a spare_seed that is drawn once
//   drafts   the files and options behind each report that was downloaded
//   source   where an example is from

export const history = Object.assign(new EventTarget(), { past: [], work: null, future: [] });

// The states that a file holds: those that were saved, and those that were opened from one.
export const onDisk = new WeakSet();

// What the user looks at. It is no part of the work, so it is not undone.
export const view = {
  step: "start",
  check: "validate",
  part: "overview",
  measurand: "",
  table: "table",
  firstRows: {},
};

export const isUnsaved = () => Boolean(history.work) && !onDisk.has(history.work);
export const entryOf = (file) => ({ file, edits: [], columns: [] });
const isEmpty = (value) => !value || (typeof value === "object" && !Object.keys(value).length);
export const withoutEmpty = (object) =>
  Object.fromEntries(Object.entries(object).filter(([, x]) => !isEmpty(x) || x === 0));

function show(work) {
  history.work = work;
  history.dispatchEvent(new Event("change"));
}

export function advance(work, { isOnDisk = false } = {}) {
  if (isOnDisk) onDisk.add(work);
  if (history.work) history.past.push(history.work);
  history.future = [];
  show(work);
}

// Changes some files and options. One that is given as nothing is removed.
export function change({ files = {}, options = {}, ...rest }) {
  const { work } = history;
  const fresh = withoutEmpty({ ...work.options, ...options });
  const isSame = JSON.stringify(fresh) === JSON.stringify(work.options);
  if (
    isSame &&
    isEmpty(rest) &&
    Object.entries(files).every(([role, x]) => work.files[role] === (x ?? undefined))
  ) {
    return show(work);
  }
  advance({ ...work, ...rest, files: withoutEmpty({ ...work.files, ...files }), options: fresh });
}

// Changes every state of a work, so that no undoing can lose a key or a draft that was sent.
export function amend({ id }, amended) {
  const each = (work) => (work.id === id ? amended(work) : work);
  Object.assign(history, { past: history.past.map(each), future: history.future.map(each) });
  show(each(history.work));
}

function step(from, to) {
  if (!from.length) return;
  to.push(history.work);
  // The table that changes comes into view.
  const differs = (role) => history.work.files[role] && history.work.files[role] !== from.at(-1).files[role];
  view.table =
    Object.keys(from.at(-1).files).find((role) => differs(role) && !["key", "previous"].includes(role)) ??
    view.table;
  show(from.pop());
}

export const undo = () => step(history.past, history.future);
export const redo = () => step(history.future, history.past);
