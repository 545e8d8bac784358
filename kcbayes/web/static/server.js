// Requests to kcbayes, each with the token.

export const token = new URLSearchParams(location.search).get("token");

async function request(path, options = {}) {
  let response;
  try {
    response = await fetch(path, { ...options, headers: { Authorization: `Bearer ${token}` } });
  } catch {
    throw new Error("kcbayes serve does not answer. If it has stopped, start it again.");
  }
  if (!response.ok) {
    const answer = await response.json().catch(() => ({ error: "The server is too busy." }));
    throw new Error(answer.error);
  }
  return response;
}

export const get = async (path) => (await request(path)).json();
export const post = async (path, body) => (await request(path, { method: "POST", body })).json();

export async function begin(task, files, options) {
  return (await post("/jobs", JSON.stringify({ task, files, options }))).key;
}

export function forget(job) {
  request(`/jobs/${job}`, { method: "DELETE", keepalive: true }).catch(() => {});
}

// Yields a job's news until it is over.
export async function* follow(job) {
  for (let seen = 0, over = false; !over; ) {
    const news = await get(`/jobs/${job}/after/${seen}`);
    seen += news.events.length;
    over = news.over;
    yield news;
  }
}

export async function upload(file) {
  const largest = Number(document.body.dataset.largest);
  if (file.size > largest) {
    throw new Error(`${file.name} is larger than the limit of ${largest / 1e6} MB.`);
  }
  // A folder, or a file that is locked, would otherwise look like a server that has stopped.
  const content = await file.arrayBuffer().catch(() => {
    throw new Error(`${file.name} cannot be read. Close any program that has it open.`);
  });
  const form = new FormData();
  form.append("file", new Blob([content]), file.name);
  return (await post("/uploads", form)).key;
}

export async function save(path, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await request(path)).blob());
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
