// A part of the page that runs one job at a time, and shows its progress and its results.

import { update } from "./morph.js";
import { begin, follow, forget } from "./server.js";
import { inputsOf, keep, state } from "./state.js";

const SECONDS_UNNOTICED = 0.7;

export class Panel {
  // The job that it is showing. The answers of any other are passed over.
  #run = null;

  // A live panel follows every change, so it has nothing to find again after a reload.
  constructor(element, { isLive, afterUpdate }) {
    Object.assign(this, { element, isLive, afterUpdate, name: element.id });
  }

  get isBusy() {
    return this.element.hasAttribute("data-busy");
  }

  async start(task) {
    const inputs = inputsOf(this.element.dataset.command);
    if (this.isLive) this.#stop();
    else this.clear();
    await this.#show({ inputs }, () => begin(task, state.files, state.options));
  }

  async resume() {
    const run = state.jobs[this.name];
    if (run) await this.#show(run, () => run.key);
  }

  clear(message = "") {
    this.#stop();
    this.#part(".results").replaceChildren();
    this.#part(".files").replaceChildren();
    this.#end(message);
  }

  markIfOutdated() {
    const run = this.#run;
    const isOutdated = Boolean(run) && run.inputs !== inputsOf(this.element.dataset.command);
    this.#part(".outdated").hidden = !isOutdated || this.isLive;
  }

  #part(selector) {
    return this.element.querySelector(selector);
  }

  #stop() {
    if (this.#run?.key) forget(this.#run.key);
    this.#run = null;
    delete state.jobs[this.name];
    keep();
    this.markIfOutdated();
  }

  async #show(run, keyOf) {
    this.#run = run;
    this.#begin();
    try {
      run.key = await keyOf();
      if (this.#run !== run) return forget(run.key);
      if (!this.isLive) state.jobs[this.name] = run;
      keep();
      let error;
      for await (const news of follow(run.key)) {
        if (this.#run !== run) return;
        news.events.forEach((event) => this.#take(run, event));
        this.#advance(news);
        error = news.error;
      }
      if (error) throw new Error(error);
      if (this.name === "download" && !run.isSaved) this.#part(".files button").click();
      run.isSaved = true;
      keep();
      this.#end("");
    } catch (error) {
      if (this.#run !== run) return;
      // Old numbers must not stand beside new choices.
      if (this.isLive) this.clear();
      this.#end(error.message, "error");
    }
  }

  #take(run, { html, picture, download }) {
    if (html) {
      update(html);
      this.afterUpdate();
    } else if (picture) {
      Object.assign(document.getElementById(picture.name), { src: picture.source, className: "" });
    } else {
      const button = document.createElement("button");
      Object.assign(button, { type: "button", textContent: `Save ${download.name}` });
      button.dataset.path = `/jobs/${run.key}/downloads/${download.index}`;
      button.dataset.name = download.name;
      this.#part(".files").append(button);
    }
  }

  #begin() {
    this.element.setAttribute("data-busy", "");
    this.#part(".results").classList.add("pending");
    this.#say("");
    this.#offer(false);
    this.#advance({ share: null, seconds: 0 });
    this.markIfOutdated();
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
    this.element.removeAttribute("data-busy");
    this.#part(".running").hidden = true;
    this.#say(message, kind);
    this.#offer(true, Boolean(message));
    if (hadFocus) this.#part("[data-task]").focus();
  }

  #say(message, kind = "") {
    Object.assign(this.#part(".status"), { textContent: message, className: `status ${kind}` });
  }

  #offer(isFree, isUnfinished = false) {
    for (const button of this.element.querySelectorAll("[data-task]")) {
      button.setAttribute("aria-disabled", !isFree);
      button.hidden = this.isLive && !isUnfinished;
    }
  }
}
