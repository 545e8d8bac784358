// Take files into the work. The server looks into each first, so one that is refused replaces nothing.

import { notify } from "./dom.js";
import { bytesOf, held, workIn } from "./files.js";
import { ask, post } from "./server.js";
import { understood } from "./sheet.js";
import { advance, change, entryOf, history, view, withoutEmpty } from "./work.js";

let openings = 0;

const entriesOf = (files) =>
  Object.fromEntries(Object.entries(files).map(([role, file]) => [role, entryOf(file)]));
export const asFile = (text, name = "pasted.txt") => new File([text], name);

// Only the last of several tables that are on their way is opened.
async function latest(arriving) {
  const mine = ++openings;
  const found = await arriving;
  return mine === openings ? found : null;
}

export function begin(work, { part = "overview", isOnDisk = true } = {}) {
  Object.assign(view, { step: "table", part, measurand: "", table: "table", firstRows: {} });
  const spare_seed = String(crypto.getRandomValues(new Uint32Array(1))[0]);
  const [id, options] = [crypto.randomUUID(), { spare_seed, ...work.options }];
  advance({ source: "", drafts: [], ...work, id, options }, { isOnDisk });
}

export async function openExample(name) {
  const example = await latest(post(`/examples/${name}`));
  if (example)
    begin({ files: entriesOf(example.files), options: example.options, source: example.source }, example);
}

export async function openEmpty() {
  const file = await latest(held(asFile("participant,value,u\n", "table.csv")));
  if (file) begin({ files: entriesOf({ table: file }) });
}

// Returns what a file brings: its own role, the files and options that come of it, and remarks.
async function lookInto(chosen, role, sheet) {
  const file = await held(chosen);
  const { opened } = await ask(
    "open",
    { files: { table: { ...entryOf(file), sheet } }, options: {} },
    { role },
  );
  const files = entriesOf({
    ...(opened.role === "protocol" ? {} : { [opened.role]: file }),
    ...opened.files,
  });
  if (opened.columns) files.table.columns = opened.columns;
  if (opened.titles?.includes(sheet)) files[role].sheet = sheet;
  return { ...opened, files };
}

const hasChoices = ({ files, options }) =>
  Object.keys(files).length > 1 || Object.keys(options).length > 1 || files.table.columns.length > 0;

// Opens a file as a new work. A protocol or a key goes to the work at hand.
export async function open(file, { isOnDisk = true } = {}) {
  const found = await latest(workIn(file).then((saved) => saved ?? lookInto(file, "table")));
  if (!found) return;
  if (found.work) return begin(found.work, found);
  if (found.role !== "table") return take(found, file);
  const [earlier, isExpected] = [history.work, view.step === "start"];
  begin({ files: found.files, options: found.options }, { isOnDisk });
  if (!earlier || found.options || !hasChoices(earlier)) {
    return notify([
      ...found.notes,
      !isExpected && `${file.name} has begun a new work. “Undo” brings back the earlier one.`,
    ]);
  }
  const run = () => add(file, "table", earlier);
  const words = `${file.name} has begun a new work. If it is a corrected table, you can keep the choices, the further files and the key of ${earlier.files.table.file.name}.`;
  notify([...found.notes, words], { action: { words: "Keep them", run } });
}

// Puts a file into the work at hand, in a role such as "correlations".
// With an ``earlier`` work, it goes into that one, which then comes back.
export async function add(file, role, earlier) {
  const { id } = history.work;
  const { sheet } = (earlier ?? history.work).files[role] ?? {};
  const saved = await workIn(file);
  if (saved && role !== "previous") throw new Error(`${file.name} is a saved work. Use “Open…” for it.`);
  if (saved) return compareWith(saved.work, file.name);
  const found = await lookInto(file, role, sheet).catch((error) =>
    sheet ? lookInto(file, role) : Promise.reject(error),
  );
  if (found.columns)
    throw new Error(`${file.name} is a stored result, with choices of its own. Use “Open…” for it.`);
  if (history.work.id !== id) return;
  const work = earlier ?? history.work;
  if (found.role === "table" || understood.has(work.files[found.role])) replaceTable(found, work);
  else take(found, file);
}

function take(found, { name }) {
  const { role, files, options, notes } = found;
  if (!history.work) throw new Error(`${name} is a ${role}. Open the table first, and then this file.`);
  if (view.step === "start") view.step = role === "key" ? "report" : "method";
  if (role === "protocol") {
    const cleared = Object.fromEntries(found.replaced.map((option) => [option, null]));
    // A file that the protocol names may be here already.
    const atHand = Object.keys(found.named).filter(
      (option) => history.work.files[option]?.file.name === found.named[option],
    );
    const kept = Object.fromEntries(atHand.map((option) => [option, history.work.files[option]]));
    const given = Object.fromEntries(Object.entries(options).filter(([option]) => !atHand.includes(option)));
    change({ files: { ...cleared, ...kept, ...files }, options: { ...cleared, ...given } });
  } else {
    if (role === "previous") view.part = "changes";
    if (found.headers) view.table = role;
    change({ files, options: { [role]: null, ...(role === "key" ? { anonymise: true } : {}) } });
  }
  notify(notes);
}

// Puts another file in the place of one of a work's tables. What was said of a column goes to the one with the same header.
function replaceTable({ role, files, headers = [], notes }, work) {
  const old = work.files[role];
  const numbered = (texts) =>
    texts.map((text, i) => `${text} ${texts.slice(0, i).filter((x) => x === text).length}`);
  const [before, after] = [
    numbered((understood.get(old)?.heads ?? []).map((head) => head?.header ?? "")),
    numbered(headers),
  ];
  // A negative pair stands for all the columns.
  const placeNow = (i) =>
    i < 0 ? i : before[i]?.startsWith(" ") || !after.includes(before[i]) ? null : after.indexOf(before[i]);
  const [columns, lost] = [headers.map(() => null), []];
  old.columns.forEach((own, i) => {
    if (!own || !Object.keys(own).length) return;
    if (placeNow(i) === null || ("pair" in own && placeNow(own.pair) === null))
      lost.push(before[i]?.replace(/ \d+$/, "") || `#${i + 1}`);
    else columns[placeNow(i)] = withoutEmpty({ ...own, pair: "pair" in own ? placeNow(own.pair) : null });
  });
  Object.assign(view, { table: role, firstRows: {} });
  const source = role === "table" ? "" : work.source;
  advance({
    ...work,
    source,
    files: { ...work.files, [role]: { ...files[role], columns, decimal: old.decimal } },
  });
  notify([
    `${files[role].file.name} has taken the place of ${old.file.name}, with the same choices.${old.edits.length ? " The cells that you typed in the earlier one are not in it." : ""}`,
    lost.length &&
      `Warning: what you said of the column ${lost.map((text) => `“${text}”`).join(" and ")} was not carried over. Check each role and unit.`,
    ...notes.filter((text) => text.startsWith("Warning")),
  ]);
}

// Makes an earlier work the earlier draft. Its key comes with it, so that its codes hold.
export async function compareWith(work, name) {
  const { file } = await ask("nc", work);
  const previous = entryOf({ ...(await held(file)), name: `${name.replace(/\.json$/, "")}.nc` });
  view.part = "changes";
  const [own, earlier] = [history.work.files.key, work.files.key];
  const takesKey = earlier && !own;
  change({
    files: takesKey ? { previous, key: earlier } : { previous },
    options: takesKey ? { anonymise: work.options.anonymise || history.work.options.anonymise } : {},
  });
  if (takesKey) notify(`The key is now that of ${name}, so its codes are kept.`);
  // A key only ever grows, by a line for each participant who joins.
  const linesOf = ({ file }) => new TextDecoder().decode(bytesOf(file)).split(/\r?\n/);
  if (own && earlier && !linesOf(earlier).every((line) => linesOf(own).includes(line))) {
    notify(
      `Warning: ${name} has other codes than this work. To keep those, remove the key and choose that file again.`,
    );
  }
}
