// A sensor's definition, and the buttons that reset and delete it.

import { request, sensorPath } from "../api.js";
import { button, confirmAction } from "../controls.js";
import { h } from "../dom.js";
import { asText, editButton } from "./change.js";

export function definitionCard(id, definition, changed) {
  const content = h("div.stack.tight", h("pre", asText(definition)), h("div", editButton(id, definition, changed)));
  return h("details.card", h("summary", "Definition"), content);
}

export function resetButton(id, done) {
  const question = {
    title: `Reset ${id}?`,
    text: "Everything it has learnt is discarded. Its definition stays.",
    label: "Reset sensor",
    act: () => request(sensorPath(id, "/reset"), { method: "POST" }).then(done),
  };
  return button("Reset", () => confirmAction(question));
}

export function deleteButton(id) {
  const question = {
    title: `Delete ${id}?`,
    text: "Its definition and everything it has learnt are removed for good.",
    label: "Delete sensor",
    act: () => request(sensorPath(id), { method: "DELETE" }).then(() => (location.hash = "#/")),
  };
  return button("Delete", () => confirmAction(question), ".danger");
}
