// The search of a sensor's record for its best definition.

import { sensorPath } from "../api.js";
import { button } from "../controls.js";
import { fill, h } from "../dom.js";
import { findings, jobLine } from "../search.js";
import { editButton } from "./change.js";

export function identifyCard(signal, id, definition, changed) {
  const result = h("div.stack.tight", { "aria-live": "polite" });
  const start = button("Search the record", search);
  const job = jobLine(signal);

  async function search() {
    start.hidden = true;
    fill(result);
    try {
      const found = await job.run(sensorPath(id, "/identify"), undefined, "Starting");
      const review = found?.definition && h("div", editButton(id, definition, changed, found.definition));
      if (found) fill(result, h("p", h("strong", found.answer.sentence)), findings(found), review);
    } catch (error) {
      fill(result, h("p.notice", error.message));
    }
    start.hidden = false;
  }

  const hint = "Finds which inputs act, with what delay and dynamics, from the recorded observations. It changes nothing.";
  return h("details.card.identify", h("summary", "Find the model"), h("div.stack.tight", h("p.hint", hint), h("div", start), job.element, result));
}
