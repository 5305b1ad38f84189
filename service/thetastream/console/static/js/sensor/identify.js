// The search of a sensor's record for its best definition.

import { request, sensorPath } from "../api.js";
import { button } from "../controls.js";
import { fill, h } from "../dom.js";
import { editButton } from "./change.js";

// The service ends a search after two minutes.
const TIMEOUT_MS = 130_000;

function candidateTable(candidates) {
  const row = ({ description, chosen, parameters, log_loss }) =>
    h("tr", h("td", chosen ? h("strong", `${description} (chosen)`) : description), h("td.number", String(parameters)), h("td.number", log_loss.toFixed(4)));
  const head = h("tr", h("th", "Model"), h("th.number", "Parameters"), h("th.number", "Held-out log loss"));
  return h("div.scrolling", h("table", h("thead", head), h("tbody", candidates.map(row))));
}

export function identifyCard(id, definition, changed) {
  const result = h("div.stack.tight", { "aria-live": "polite" });
  const start = button("Search the record", search);

  async function search() {
    start.disabled = true;
    fill(result, h("p.muted", "Searching. This takes some seconds."));
    try {
      const found = await request(sensorPath(id, "/identify"), { method: "POST", timeout: TIMEOUT_MS });
      fill(
        result,
        found.findings.map((finding) => h("p", finding.message)),
        found.definition && [candidateTable(found.candidates), h("div", editButton(id, definition, changed, found.definition))],
      );
    } catch (error) {
      fill(result, h("p.notice", error.message));
    }
    start.disabled = false;
  }

  const hint = "Finds which inputs act, with what delay and dynamics, from the recorded observations. It changes nothing.";
  return h("details.card.identify", h("summary", "Find the model"), h("div.stack.tight", h("p.hint", hint), h("div", start), result));
}
