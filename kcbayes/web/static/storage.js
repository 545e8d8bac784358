// The browser keeps each tab's work through a reload, and unsaved work after its tab is closed.
//
// A tab holds a lock on the name of its record. A duplicated tab starts with the same name, finds
// it locked, and goes on with a copy.

const STORE = "tabs";
const MILLISECONDS_FOR_A_RELOAD = 400;
let database, own;

const settled = (request) =>
  new Promise((done, fail) =>
    Object.assign(request, { onsuccess: () => done(request.result), onerror: () => fail(request.error) }),
  );
const records = (mode) => database.transaction(STORE, mode).objectStore(STORE);

// Returns whether this tab has the lock, which it then keeps until it is closed.
const lock = (name) =>
  new Promise((done, fail) => {
    const signal = AbortSignal.timeout(MILLISECONDS_FOR_A_RELOAD);
    const hold = () => new Promise(() => done(true));
    navigator.locks
      .request(name, { signal }, hold)
      .catch((error) => (signal.aborted ? done(false) : fail(error)));
  });

// Returns the record that this tab goes on from, if any. Throws if the browser blocks storage.
export async function restore() {
  const opening = indexedDB.open("kcbayes", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore(STORE, { keyPath: "id" });
  database = await settled(opening);
  const earlier = sessionStorage.getItem("kcbayes");
  const isOwn = Boolean(earlier) && (await lock(earlier));
  const name = isOwn ? earlier : crypto.randomUUID();
  if (!isOwn) await lock(name);
  sessionStorage.setItem("kcbayes", (own = name));
  const record = earlier && (await settled(records().get(earlier)));
  // The jobs are the other tab's, which may cancel them.
  return record && { ...record, jobs: isOwn ? record.jobs : {} };
}

// With the ``id`` of a work, the record stands beside the tab's own.
export function keep(record, id) {
  if (!own) return Promise.resolve();
  return new Promise((done, fail) => {
    const { transaction } = records("readwrite").put({
      ...record,
      id: id ? `${own} ${id}` : own,
      time: Date.now(),
    });
    Object.assign(transaction, { oncomplete: done, onabort: () => fail(transaction.error) });
    transaction.commit();
  });
}

export const discard = (id) => settled(records("readwrite").delete(id));
export const discardAside = (id) => own && discard(`${own} ${id}`);

// Returns the unsaved work of other tabs, the latest first. What closed tabs had saved is removed.
export async function unsavedElsewhere() {
  if (!own) return [];
  const open = new Set((await navigator.locks.query()).held.map(({ name }) => name));
  const others = (await settled(records().getAll())).filter(({ id }) => id !== own);
  await Promise.all(others.filter((x) => !x.isUnsaved && !open.has(x.id)).map((x) => discard(x.id)));
  const unsaved = others.filter((x) => x.isUnsaved).map((x) => ({ ...x, isOpen: open.has(x.id) }));
  return unsaved.sort((a, b) => b.time - a.time);
}
