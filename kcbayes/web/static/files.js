// Files as the work holds them, { name, content } with the content in base 64, and the work's own.

const KIND = "kcbayes work";
const FORMAT = Number(document.body.dataset.format);
const LARGEST = Number(document.body.dataset.largest);

export const stemOf = (name) => name.replace(/(?<=.)\.[^.]*$/, "");

export function bytesOf({ content }) {
  const text = atob(content);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

// A folder, or a file that is locked, cannot be read.
const unreadable = (file) => new Error(`${file.name} cannot be read. Close any program that has it open.`);

export async function held(file) {
  if (file.size > LARGEST) throw new Error(`${file.name} is larger than the limit of ${LARGEST / 1e6} MB.`);
  const reader = new FileReader();
  await new Promise((done, fail) => {
    Object.assign(reader, { onload: done, onerror: () => fail(unreadable(file)) });
    reader.readAsDataURL(new Blob([file], { type: "application/octet-stream" }));
  });
  return { name: file.name, content: reader.result.split(",")[1] ?? "" };
}

export function download(content, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content]));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// The drafts share most files with the work, so each file is written once, and called by its place.
export function workAsText(work, part) {
  const stored = [];
  const placeOf = (file) => (stored.includes(file) ? stored.indexOf(file) : stored.push(file) - 1);
  const packed = (own) => ({
    ...own,
    files: Object.fromEntries(
      Object.entries(own.files).map(([role, x]) => [role, { ...x, file: placeOf(x.file) }]),
    ),
  });
  const drafts = work.drafts.map(packed);
  return JSON.stringify(
    { kind: KIND, format_version: FORMAT, part, work: { ...packed(work), id: undefined, drafts }, stored },
    null,
    1,
  );
}

// Returns { work, part } for a saved work, and null for any other file.
export async function workIn(file) {
  const opening = await file
    .slice(0, 100)
    .text()
    .catch(() => Promise.reject(unreadable(file)));
  if (!opening.includes(`"${KIND}"`)) return null;
  let saved;
  try {
    saved = JSON.parse(await file.text());
    if (saved.format_version <= FORMAT) return { work: unpacked(saved), part: saved.part };
  } catch {
    throw new Error(`${file.name} is a saved work, but it is damaged or cut short.`);
  }
  throw new Error(`${file.name} was saved by a later kcbayes. Install that version to open it.`);
}

// Throws if the work lacks anything that the page relies on.
function unpacked({ work, stored }) {
  const files = stored.map(({ name, content }) => ({ name: name.trim(), content: btoa(atob(content)) }));
  const entry = ({ file, edits = [], columns = [], ...rest }) => {
    if (!files[file]) throw new Error("a file is missing");
    return { ...rest, file: files[file], edits: [...edits], columns: [...columns] };
  };
  const whole = (own) => {
    if (!own.files.table) throw new Error("the table is missing");
    const entries = Object.entries(own.files).map(([role, x]) => [role, entry(x)]);
    return { ...own, files: Object.fromEntries(entries), options: { ...own.options } };
  };
  return { ...whole(work), drafts: work.drafts.map(whole) };
}
