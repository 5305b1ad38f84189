// The small parts that pages share.

import { h } from "./dom.js";

let serial = 0;

export function button(label, onclick, style = "") {
  return h(`button.button${style}`, { type: "button", onclick }, label);
}

export function textInput(attributes = {}) {
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  return h("input", { type: "text", ...plain, ...attributes });
}

export function numberInput(attributes = {}) {
  return h("input", { type: "number", step: "any", ...attributes });
}

/** `options` is a list of `[value, label]`. */
export function select(options) {
  return h("select", options.map(([value, label]) => h("option", { value }, label)));
}

export function field(label, control, hint) {
  control.id = `field-${++serial}`;
  const note = hint && h("p.hint", { id: `${control.id}-hint` }, hint);
  if (note) control.setAttribute("aria-describedby", note.id);
  return h("div.field", h("label", { for: control.id }, label), control, note);
}

export function checkbox(label, checked = false) {
  const input = h("input", { type: "checkbox", checked });
  return { input, element: h("label.check", input, label) };
}

/** One choice among a few. `options` is a list of `[value, label]`. */
export function segments(label, options, chosen, choose) {
  const name = `choice-${++serial}`;
  const radio = (value) =>
    h("input", { type: "radio", name, checked: value === chosen, onchange: () => choose(value) });
  return h(
    "div.segments",
    { role: "radiogroup", "aria-label": label },
    options.map(([value, text]) => h("label", radio(value), text)),
  );
}

/** An optional part of a form. It unfolds for a wrong field, at which the browser could not point. */
export function foldedFields(title, ...parts) {
  const element = h("details.card", h("summary", title), h("div.stack.tight", parts));
  element.addEventListener("invalid", () => (element.open = true), { capture: true });
  return element;
}

/** What stands in for content that is loading, empty or out of reach. */
export function placeholder(title, text, ...actions) {
  return h("div.card.placeholder", h("h2", title), text && h("p", text), actions);
}

/** Ask before something that cannot be undone. A failure of `act` is shown in the dialog. */
export function confirmAction({ title, text, label, act }) {
  const problem = h("p.notice", { role: "alert" });
  const close = () => dialog.close();
  const proceed = () => act().then(close, (error) => (problem.textContent = error.message));
  const choices = h("div.row", button("Cancel", close), button(label, proceed, ".danger"));
  const dialog = openDialog(title, h("div.card.stack", h("h2", title), h("p", text), problem, choices));
}

export function openDialog(label, content) {
  const dialog = h("dialog", { "aria-label": label, onclose: () => dialog.remove() }, content);
  document.querySelector("main").append(dialog);
  dialog.showModal();
  return dialog;
}
