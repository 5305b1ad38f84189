// One card for each entry of θ. Each has its own axis, since their units have nothing in common.

import { button } from "../controls.js";
import { fill, h } from "../dom.js";
import { count, margin95, measured, moment, plusMinus } from "../numbers.js";
import { banded, chart, paddedRange } from "../pictures/chart.js";

const SHOWN_AT_FIRST = 9;

export function parameterCards(signal, names) {
  const cards = names.map((name, j) => parameterCard(signal, name, j));
  const elements = cards.map(({ element }) => element);
  const grid = h("div.parameters", { "data-size": names.length }, elements.slice(0, SHOWN_AT_FIRST));
  const showAll = button(`Show all ${names.length} parameters`, () => {
    grid.append(...elements.slice(SHOWN_AT_FIRST));
    showAll.remove();
  });
  return {
    element: h("div.stack", grid, names.length > SHOWN_AT_FIRST && showAll),
    update(estimate, history, logX) {
      const points = afterFirstGuesses(history, estimate);
      for (const card of cards) card.update(estimate, points, logX);
    },
  };
}

/**
 * The history without its start, whose guesses would flatten all the rest: the first 2% of the
 * observations, and up to a third of them while a margin was over ten times what it is now.
 */
function afterFirstGuesses(history, now) {
  const wild = ({ stderr }) => stderr?.some((error, j) => error > 10 * (now.stderr?.[j] ?? Infinity));
  const lastWild = history.findLast((point) => point.count < now.count / 3 && wild(point));
  const start = Math.max(0.02 * now.count, lastWild?.count ?? 0);
  return history.filter((point) => point.count > start);
}

function parameterCard(signal, name, j) {
  const reading = h("p.reading");
  const note = h("p.hint.number");
  let current, points;
  let pointed = null;
  const plot = chart(signal, {
    label: `${name} and its 95% band, against the number of observations`,
    lines: banded(),
    onPoint(index) {
      pointed = index;
      describe();
    },
  });

  function describe() {
    const point = points[pointed] ?? current;
    const [value, margin] = [point.theta[j], margin95(point.stderr?.[j])];
    const doubt = margin !== null && h("small", plusMinus(value, margin));
    fill(reading, measured(value, margin), doubt);
    if (point !== current) fill(note, `after ${count(point.count)}`, point.time && `, ${moment(point.time)}`);
    else if (margin === null) fill(note, "margin not known yet");
    else fill(note, `${measured(value - margin, margin)} to ${measured(value + margin, margin)}`);
  }

  function update(estimate, history, logX) {
    [current, points] = [estimate, history];
    const edge = (sign) => (point) => {
      const margin = margin95(point.stderr?.[j]);
      return margin === null ? null : point.theta[j] + sign * margin;
    };
    const counts = points.map((point) => point.count);
    const values = [points.map(edge(1)), points.map(edge(-1)), points.map(({ theta }) => theta[j])];
    plot.update({ x: counts, values, range: paddedRange(values), logX });
    describe();
  }

  const heading = [h("div.row.apart", h("h3", name), note), reading];
  return { element: h("article.card.parameter", heading, plot.element), update };
}
