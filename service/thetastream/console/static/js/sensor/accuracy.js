// The expected size of the error, against the least that any method could reach.

import { fill, h } from "../dom.js";
import { count, figure } from "../numbers.js";
import { chart } from "./chart.js";

const MOST_DECADES = 4;

/** √(Σ stderr²): the root of the expected ‖θ̂ − θ‖². */
const errorSize = ({ stderr }) => (stderr?.every(Number.isFinite) ? Math.hypot(...stderr) : null);
const boundSize = ({ crlb_trace }) => (crlb_trace === null ? null : Math.sqrt(crlb_trace));

export function accuracyCard(signal) {
  const legend = h("div.row");
  let points;
  let pointed = null;
  const plot = chart(signal, {
    label: "Expected error and its lower bound against the number of observations, on log axes",
    lines: [{ colour: "accent" }, { colour: "text", dashed: true }],
    logY: true,
    tall: true,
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
      h("span.legend.dashed", "Best possible ", size(boundSize)),
      points[pointed] && h("span.hint.number", `after ${count(point.count)}`),
    );
  }

  function update(history) {
    points = history.filter((point) => errorSize(point) || boundSize(point));
    const values = [points.map(errorSize), points.map(boundSize)];
    const counts = points.map((point) => point.count);
    plot.update({ counts, values, range: logRange(values.flat()), logX: true });
    describe();
  }

  const explanation =
    "The dashed line is the Cramér–Rao bound. Where the two lines meet, " +
    "only more or livelier data can make the estimate better.";
  const parts = [h("h2", "Error against the bound"), legend, plot.element, h("p.hint", explanation)];
  return { element: h("section.card.stack.tight", parts), update };
}

function logRange(values) {
  const positive = values.filter((value) => value > 0);
  if (!positive.length) return null;
  const low = Math.min(...positive);
  return [low / 1.5, Math.min(Math.max(...positive), low * 10 ** MOST_DECADES) * 1.5];
}
