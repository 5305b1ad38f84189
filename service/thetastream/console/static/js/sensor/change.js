// Changing a sensor's definition: by a warning's fix, or by editing it.

import { request, sensorPath } from "../api.js";
import { button, field, openDialog } from "../controls.js";
import { fill, h } from "../dom.js";

const isObject = (value) => value?.constructor === Object;

/** The JSON merge patch that turns one document into the other. */
function difference(from, to) {
  if (!isObject(from) || !isObject(to)) return to;
  const names = Object.keys({ ...from, ...to });
  const changed = names.filter((name) => JSON.stringify(from[name]) !== JSON.stringify(to[name]));
  const change = (name) => (Object.hasOwn(to, name) ? difference(from[name], to[name]) : null);
  return Object.fromEntries(changed.map((name) => [name, change(name)]));
}

/** What a patch sets, as `[field, before, after]`. Inputs go by their names. */
function settings(from, patch, path = []) {
  const byName = (list) => Object.fromEntries((list ?? []).map(({ name, ...rest }) => [name, rest]));
  if (path.join() === "inputs" && Array.isArray(patch)) return settings(byName(from), byName(patch), path);
  if (isObject(patch)) return Object.entries(patch).flatMap(([name, value]) => settings(from?.[name], value, [...path, name]));
  const [before, after] = [from, patch].map((value) => (value === undefined || value === null ? "not set" : JSON.stringify(value)));
  return before === after ? [] : [[path.join("."), before, after]];
}

function settingsTable(rows) {
  const row = (tag) => (cells) => h("tr", cells.map((text) => h(tag, text)));
  return h("div.scrolling", h("table.plain", row("th")(["Setting", "Now", "After the fix"]), rows.map(row("td"))));
}

/** One field a line, which is compact and still easy to edit. */
export function asText(document) {
  const lines = Object.entries(document).map(([name, value]) => `  "${name}": ${JSON.stringify(value)}`);
  return `{\n${lines.join(",\n")}\n}`;
}

/** `toPatch` turns the edited document into the patch to send. A `summary` stands in for it at first. */
function changeDialog({ id, title, label, document, toPatch, done, summary }) {
  const text = h("textarea.mono", { rows: 12, spellcheck: "false" }, asText(document));
  const problem = h("p.notice", { role: "alert" });
  const forget = button("Forget them, and apply", () => apply("?forget=true"), ".danger");
  forget.hidden = true;
  text.addEventListener("input", () => {
    forget.hidden = true;
    summary?.remove();
  });

  async function apply(query = "") {
    try {
      const body = toPatch(JSON.parse(text.value));
      await request(sensorPath(id, query), { method: "PATCH", body });
      dialog.close();
      done();
    } catch (error) {
      forget.hidden = error.code !== "would_forget";
      const cause = error.message.replace(/; to go on all the same.*/, "");
      fill(problem, forget.hidden ? cause : `Earlier observations would be lost: ${cause}.`);
    }
  }

  const hint = "Where it must, the sensor is fitted again from its record. Nothing is forgotten unasked.";
  const editor = summary ? [summary, h("details.question", h("summary", "Edit it as JSON"), field(label, text))] : field(label, text);
  const choices = h("div.row", button("Cancel", () => dialog.close()), button("Apply", () => apply(), ".primary"), forget);
  const dialog = openDialog(title, h("div.card.stack", h("h2", title), editor, h("p.hint", hint), problem, choices));
}

/** Opens the definition for editing, or `proposed` in its place. */
export function editButton(id, definition, done, proposed = null) {
  const toPatch = (edited) => difference(definition, edited);
  const change = { id, title: `Change ${id}`, label: "Definition", document: proposed ?? definition, toPatch, done };
  return button(proposed ? "Review this definition" : "Change definition", () => changeDialog(change));
}

export function fixButton(id, definition, fix, done) {
  const change = { id, title: `Fix ${id}`, label: "Changes to the definition", document: fix, toPatch: (patch) => patch, done };
  // The attribute makes a refresh replace the button when its fix has changed.
  const element = button("Review the fix", () => changeDialog({ ...change, summary: settingsTable(settings(definition, fix)) }));
  element.dataset.fix = JSON.stringify(fix);
  return element;
}
