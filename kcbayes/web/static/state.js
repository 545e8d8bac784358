// All that a tab has chosen. Session storage keeps it through a reload, and apart from other tabs.

import { token } from "./server.js";

const commandsOf = JSON.parse(document.body.dataset.commands);
const kept = JSON.parse(sessionStorage.getItem("kcbayes"));

export const state = kept?.token === token ? kept : { token, files: {}, options: {}, jobs: {} };

export function keep() {
  sessionStorage.setItem("kcbayes", JSON.stringify(state));
}

// What a command's result depends on, to tell when it is out of date.
export function inputsOf(command) {
  const bearsOnIt = ([name, value]) => value !== undefined && (commandsOf[name]?.includes(command) ?? true);
  const bearing = (choices) => Object.entries(choices).filter(bearsOnIt).sort();
  return JSON.stringify([bearing(state.files), bearing(state.options)]);
}
