// What the search of a log and that of a record share: the progress, and the findings.

import { runJob } from "./api.js";
import { button } from "./controls.js";
import { fill, h } from "./dom.js";

/** A line that shows a job's steps while it runs, with a button that cancels it. */
export function jobLine(pageSignal) {
  const step = h("span", { role: "status" });
  const clock = h("span.hint.number");
  let running = null;
  const cancel = () => running?.abort();
  const element = h("div.row.job", { hidden: true }, h("progress", { "aria-label": "Working" }), step, clock, button("Cancel", cancel));

  /** The job's result, or null if it was cancelled. A new job cancels the one before. */
  async function run(path, body, firstStep) {
    cancel();
    const own = (running = new AbortController());
    const signal = AbortSignal.any([own.signal, pageSignal]);
    const started = performance.now();
    const timer = setInterval(() => fill(clock, `${Math.round((performance.now() - started) / 1000)} s`), 1000);
    const progress = (text) => signal.aborted || fill(step, `${text}…`);
    progress(firstStep);
    fill(clock);
    element.hidden = false;
    try {
      return await runJob(path, { body, signal, progress });
    } catch (error) {
      if (signal.aborted) return null;
      throw error;
    } finally {
      clearInterval(timer);
      if (running === own) element.hidden = true;
    }
  }

  return { element, run, cancel };
}

/** Those that the sentence does not hold already, and the models that were weighed. */
export function findings({ answer, findings, candidates }) {
  const further = findings.filter(({ message }) => !answer.sentence.includes(message));
  const row = ({ description, chosen, parameters, log_loss }) =>
    h("tr", h("td", chosen ? h("strong", `${description} (chosen)`) : description), h("td", String(parameters)), h("td", log_loss.toFixed(4)));
  const head = h("tr", h("th", "Model"), h("th", "Parameters"), h("th", "Held-out log loss"));
  const table = h("div.scrolling", h("table.plain", h("thead", head), h("tbody", candidates.map(row))));
  return [
    h("ul.findings", further.map(({ message }) => h("li", message))),
    candidates.length > 0 && h("details.question", h("summary", "The models that were weighed"), table),
  ];
}
