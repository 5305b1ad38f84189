// The expected size of the error, against the least that any method could reach.
// It is shown only where the two differ.

import { fill, h } from "../dom.js";
import { count, figure } from "../numbers.js";
import { chart } from "../pictures/chart.js";

const MOST_DECADES = 4;
/** Below this ratio of the error to its bound, the two lines would look like one. */
const DIFFERENT = 1.1;

/** √(Σ stderr²): the root of the expected ‖θ̂ − θ‖². */
const errorSize = ({ stderr }) => (stderr?.every(Number.isFinite) ? Math.hypot(...stderr) : null);
const boundSize = ({ crlb_trace }) => (crlb_trace === null ? null : Math.sqrt(crlb_trace));

export function accuracyCard(signal, definition) {
  const legend = h("div.row");
  const explanation = h("p.hint");
  let points;
  let pointed = null;
  const plot = chart(signal, {
    label: "Expected error and its lower bound against the number of observations, on log axes",
    lines: [{ colour: "bound", width: 8 }, { colour: "accent" }],
    logY: true,
    height: "tall",
    onPoint(index) {
      pointed = index;
      describe();
    },
  });

  function describe() {
    const point = points[pointed] ?? points.at(-1);
    const size = (of) => h("strong.number", figure(point ? of(point) : null));
    fill(
      legend,
      h("span.legend", "Expected error ", size(errorSize)),
      h("span.legend.bound", "Best possible ", size(boundSize)),
      points[pointed] && h("span.hint.number", `after ${count(point.count)}`),
    );
  }

  function update(estimate, history) {
    element.hidden = !(errorSize(estimate) > DIFFERENT * (boundSize(estimate.diagnostics) ?? Infinity));
    fill(explanation, explain(estimate, definition));
    points = history.filter((point) => errorSize(point) || boundSize(point));
    const values = [points.map(boundSize), points.map(errorSize)];
    const counts = points.map((point) => point.count);
    plot.update({ x: counts, values, range: logRange(values.flat()), logX: true });
    describe();
  }

  const parts = [h("h2", "Error against the bound"), legend, plot.element, explanation];
  const element = h("section.card.stack.tight", { hidden: true }, parts);
  return { element, update };
}

function explain({ warnings }, { step }) {
  const bound = "The broad line is the Cramér–Rao bound. ";
  if (warnings.length) return `${bound}While a warning stands, the true error may be far larger.`;
  return step.rule === "newton"
    ? `${bound}It holds for independent noise, so the gap is what slow or unmodelled noise costs.`
    : `${bound}The gap between the lines is what this step rule costs.`;
}

function logRange(values) {
  const positive = values.filter((value) => value > 0);
  if (!positive.length) return null;
  const low = Math.min(...positive);
  return [low / 1.5, Math.min(Math.max(...positive), low * 10 ** MOST_DECADES) * 1.5];
}
