// A part of the page that runs one job at a time. Its results stay until a later job has others.

import { button, byId, update } from "./dom.js";
import { download } from "./files.js";
import { begin, fetchDownload, follow, forget, server } from "./server.js";
import { history, view } from "./work.js";

const SECONDS_UNNOTICED = 0.7;

export class Panel extends EventTarget {
  // The job that is running, and the one whose results are shown. Any other's news is passed over.
  #run = null;
  #shown = null;

  // A live panel follows every change. ``take`` gets the events that are not the panel's own.
  constructor(element, take) {
    super();
    Object.assign(this, { element, take, name: element.id, isLive: element.id === "view" });
  }

  get isBusy() {
    return this.element.hasAttribute("data-busy");
  }

  // The jobs to find again after a reload.
  get jobs() {
    return [...new Set([this.#shown?.key, this.#run?.key])].filter(Boolean);
  }

  async start(task) {
    this.#stop();
    const run = { task, work: history.work };
    await this.#follow(run, () => begin(task, run.work, view));
  }

  async resume(jobs) {
    for (const key of jobs) await this.#follow({}, () => key);
  }

  cancel() {
    this.#stop();
    this.#end("Cancelled.");
    if (this.isLive) this.markOutdated(true);
  }

  clear() {
    this.#stop();
    this.#replace(null);
    this.#part(".results").replaceChildren();
    this.markOutdated(false);
    this.#end("");
  }

  // ``digests`` says what each command's result would now depend on.
  compare(digests) {
    this.markOutdated(this.#shown?.digest !== digests[this.element.dataset.command]);
  }

  markOutdated(isOutdated) {
    const hasResults = this.#part(".results").childElementCount > 0;
    this.#part(".outdated").hidden = !(isOutdated && hasResults);
    this.element.classList.toggle("is-outdated", isOutdated && hasResults);
  }

  #part(selector) {
    return this.element.querySelector(selector);
  }

  #stop() {
    if (this.#run?.key && this.#run !== this.#shown) forget(this.#run.key);
    this.#run = null;
  }

  #replace(run) {
    if (this.#shown?.key && this.#shown !== run) forget(this.#shown.key);
    this.#shown = run;
    this.#part(".files")?.replaceChildren();
  }

  async #follow(run, keyOf) {
    this.#run = run;
    this.#begin();
    try {
      run.key = await keyOf();
      if (this.#run !== run) return forget(run.key);
      this.dispatchEvent(new Event("jobs"));
      for await (const news of follow(run.key)) {
        for (const event of news.events) if (this.#run === run) await this.#take(run, event);
        if (this.#run !== run) return;
        if (news.error) throw new Error(news.error);
        this.#advance(news);
      }
      this.#end(run.saved ? `Downloaded: ${run.saved}` : "");
    } catch (error) {
      if (this.#run !== run) return;
      if (this.isLive && this.#shown !== run) this.markOutdated(true);
      this.#end(server.hasStopped ? "" : error.message, "error");
    }
  }

  async #take(run, event) {
    const { digest, results, picture, download: file } = event;
    run.digest ??= digest;
    if (results) {
      this.#replace(run);
      update(results);
      this.markOutdated(false);
    } else if (picture) {
      Object.assign(byId(picture.name), { src: picture.source, className: "" });
    } else if (file) {
      const save = async () => download(await fetchDownload(run.key, file), file.name);
      if (this.#part(".files")) {
        this.#part(".files").append(Object.assign(button(`Save ${file.name}`, {}), { save }));
      } else {
        await save();
        run.saved = file.name;
      }
    }
    this.take(event, run);
  }

  #begin() {
    this.element.setAttribute("data-busy", "");
    if (this.isLive) this.#part(".results").classList.add("pending");
    this.#say("");
    this.#offer(false);
    this.#advance({ share: null, seconds: 0 });
  }

  #advance({ share, seconds }) {
    this.#part(".running").hidden = this.isLive && seconds < SECONDS_UNNOTICED;
    this.#part(".clock").textContent = `${Math.floor(seconds)} s`;
    // Reading the table has no share, and nor have the pictures that follow the results.
    if (share === null || share >= 1) this.#part("progress").removeAttribute("value");
    else this.#part("progress").value = share;
  }

  #end(message, kind = "") {
    const hadFocus = this.#part(".running").contains(document.activeElement);
    this.#run = null;
    this.element.removeAttribute("data-busy");
    this.#part(".results").classList.remove("pending");
    this.#part(".running").hidden = true;
    this.#say(message, kind);
    this.#offer(true, Boolean(message));
    if (hadFocus) this.#part("[data-task]").focus();
    this.dispatchEvent(new Event("jobs"));
  }

  #say(message, kind = "") {
    Object.assign(this.#part(".status"), { textContent: message, className: `status ${kind}` });
  }

  #offer(isFree, isUnfinished = false) {
    for (const each of this.element.querySelectorAll("[data-task]")) {
      each.setAttribute("aria-disabled", !isFree);
      each.hidden = this.isLive && !isUnfinished;
    }
  }
}
