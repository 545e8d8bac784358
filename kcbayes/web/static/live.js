// Keep the page in step with the work: each change is drawn, kept, and sent to be evaluated.

import { showFirstFault } from "./cells.js";
import { byId, notify, update } from "./dom.js";
import { drawClashes, drawFrame, showFault, whenOf } from "./frame.js";
import { active, draw } from "./grid.js";
import { Panel } from "./panel.js";
import { server, token } from "./server.js";
import { understood } from "./sheet.js";
import { discardAside, keep } from "./storage.js";
import { amend, entryOf, history, isUnsaved, onDisk, view } from "./work.js";

const STEPS_KEPT = 100;
const CHECKS = ["validate", "advise", "bayes"];
// What the server has last said, and what the results on the page are of.
const last = { digests: {}, clashes: {}, work: null, subject: null };
// The works of this tab that were left for another while they were unsaved, by their ids.
export const setAside = new Set();

export const panels = {
  view: new Panel(byId("view"), takeView),
  download: new Panel(byId("download"), takeDownload),
};
for (const name of CHECKS) {
  panels[name] = new Panel(byId(name), compare);
  panels[name].addEventListener("jobs", remember);
}

function compare() {
  for (const name of [...CHECKS, "download"]) panels[name].compare(last.digests);
}

function takeView({ html, grids, digests, clashes, isRefused }, { work }) {
  last.clashes = clashes ?? last.clashes;
  if (html) {
    update(html);
    const asked = (role) => grids[role].isAsked && !understood.get(work.files[role])?.isAsked;
    if (!grids[view.table]) view.table = "table";
    // A new question brings its table into view, unless the user is at work in another.
    const isAtWork = grids[view.table].isAsked || byId("grid")?.contains(document.activeElement);
    if (!isAtWork) view.table = Object.keys(grids).find(asked) ?? view.table;
    const [before, now] = [understood.get(work.files.table), grids.table].map(
      (grid) => grid?.pairs?.map(([, name]) => name) ?? [],
    );
    const gone = before.filter((name) => name !== "all" && !now.includes(name));
    if (now.length && now.length < before.length)
      notify(`Warning: the values of ${gone.join(" and ")} are no longer evaluated.`);
    for (const [role, grid] of Object.entries(grids)) understood.set(work.files[role], grid);
    last.digests = digests;
    draw();
    compare();
    showFirstFault();
    showFault(false);
  }
  if (isRefused) panels.view.markOutdated(true);
  drawClashes(last.clashes);
  drawFrame();
}

function takeDownload({ key, results }, { task, work }) {
  const sent = work.files.key?.file;
  if (key && key.content !== sent?.content) {
    const entry = entryOf(key);
    amend(work, (own) =>
      own.files.key?.file === sent ? { ...own, files: { ...own.files, key: entry } } : own,
    );
  }
  if (results && /^(report|export)\./.test(task)) noteDraft(work);
  compare();
}

// Keeps what a document was made from, so that a later draft can say what has changed.
function noteDraft(work) {
  const { key, previous, ...files } = work.files;
  const draft = {
    label: `${work.options.status ?? "Draft"} (${whenOf(Date.now())})`,
    files,
    options: { ...work.options, anonymise: false },
  };
  const contents = (own) => JSON.stringify([own.files, own.options]);
  if (history.work.drafts.some((each) => contents(each) === contents(draft))) return;
  amend(work, (own) => ({ ...own, drafts: [...own.drafts, draft] }));
}

export function remember() {
  const { past, work, future } = history;
  if (!work) return Promise.resolve();
  const jobs = Object.fromEntries(CHECKS.map((name) => [name, panels[name].jobs]));
  const kept = past.slice(-STEPS_KEPT);
  const saved = [...kept, work, ...future].filter((each) => onDisk.has(each));
  return keep({ past: kept, work, future, saved, isUnsaved: isUnsaved(), view, token, jobs }).then(
    () => true,
    withoutStorage,
  );
}

export function withoutStorage() {
  byId("no-storage").hidden = false;
}

// A work that is left unsaved gets a record of its own, so that saving the next one does not lose it.
function leave(work, next) {
  if (work && !onDisk.has(work)) {
    setAside.add(work.id);
    keep({ past: [], work, isUnsaved: true, view: {} }, work.id).catch(withoutStorage);
  }
  setAside.delete(next.id);
  remember().then((isKept) => isKept && discardAside(next.id));
}

export function refresh() {
  const { id, files } = history.work;
  if (id !== last.work?.id) {
    for (const panel of Object.values(panels)) panel.clear();
    for (const part of ["question", "reading", "unanswered", "which"]) byId(part).replaceChildren();
    Object.assign(active, { row: null, column: null });
    last.clashes = {};
    leave(last.work, history.work);
  }
  last.work = history.work;
  if (view.part === "changes" && !files.previous) view.part = "overview";
  // Earlier results may stay beside a refusal, but never under another's heading.
  const subject = [files.table.file, files.table.sheet, view.part, view.measurand];
  if (subject.some((each, i) => each !== last.subject?.[i])) panels.view.clear();
  last.subject = subject;
  draw();
  drawFrame();
  remember();
  panels.view.start("view");
}

history.addEventListener("change", refresh);
server.addEventListener("stop", drawFrame);
