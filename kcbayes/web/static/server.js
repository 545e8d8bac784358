// Requests to kcbayes, each with the token.

import { bytesOf } from "./files.js";

export const token = new URLSearchParams(location.search).get("token");
export const server = Object.assign(new EventTarget(), { hasStopped: false });
const STOPPED = "kcbayes has stopped.";
const MILLISECONDS_BETWEEN_CHECKS = 1000;
const uploads = new WeakMap();

const send = (path, options) => fetch(path, { ...options, headers: { Authorization: `Bearer ${token}` } });

// One request may fail by chance, as on waking from sleep. A new server has another token, so a
// stop is final, and nothing more is sent to whoever has the port now.
async function check() {
  const isAlive = () =>
    send("/alive").then(
      (answer) => answer.ok,
      () => false,
    );
  if (server.hasStopped || (await isAlive()) || (await isAlive())) return;
  server.hasStopped = true;
  server.dispatchEvent(new Event("stop"));
}

setInterval(check, MILLISECONDS_BETWEEN_CHECKS);

async function request(path, options = {}) {
  const response = server.hasStopped ? null : await send(path, options).catch(() => null);
  if (response?.ok) return response;
  if (!response || response.status === 401) await check();
  if (server.hasStopped || !response)
    throw new Error(server.hasStopped ? STOPPED : "kcbayes did not answer. Try again.");
  const answer = await response.json().catch(() => ({ error: "The server is too busy." }));
  throw new Error(answer.error);
}

export const post = async (path, body) => (await request(path, { method: "POST", body })).json();

// A file is sent once, when a job first needs it.
function upload(file) {
  if (!uploads.has(file)) {
    const form = new FormData();
    form.append("file", new Blob([bytesOf(file)]), file.name);
    uploads.set(file, post("/uploads", form));
    uploads.get(file).catch(() => uploads.delete(file));
  }
  return uploads.get(file);
}

// Starts a task on a work, and returns the job's key. A key that is not in use stays here, because
// for the server any key means anonymous.
export async function begin(task, work, view = {}) {
  const [files, tables] = [{}, {}];
  for (const [role, { file, ...table }] of Object.entries(work.files)) {
    if (role === "key" && !work.options.anonymise) continue;
    [files[role], tables[role]] = [(await upload(file)).key, table];
  }
  return (await post("/jobs", JSON.stringify({ task, files, tables, options: work.options, view }))).key;
}

export function forget(job) {
  request(`/jobs/${job}`, { method: "DELETE", keepalive: true }).catch(() => {});
}

// Yields a job's news until it is over.
export async function* follow(job) {
  for (let seen = 0, over = false; !over;) {
    const news = await (await request(`/jobs/${job}/after/${seen}`)).json();
    seen += news.events.length;
    over = news.over;
    yield news;
  }
}

export const fetchDownload = async (job, { index }) =>
  (await request(`/jobs/${job}/downloads/${index}`)).blob();

// Runs a task that no panel shows. Returns its events as one object, with any file as a File.
export async function ask(task, work, view) {
  const [job, answer] = [await begin(task, work, view), {}];
  try {
    for await (const { events, error } of follow(job)) {
      if (error) throw new Error(error);
      Object.assign(answer, ...events);
    }
    if (answer.download)
      answer.file = new File([await fetchDownload(job, answer.download)], answer.download.name);
    return answer;
  } finally {
    forget(job);
  }
}
