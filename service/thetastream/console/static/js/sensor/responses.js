// How the sensor answers each input: the figures, the step response, and the trend of its speed.

import { fill, h } from "../dom.js";
import { called, figure, margin95, measured } from "../numbers.js";
import { banded, chart, paddedRange, withEdges } from "../pictures/chart.js";
import { stepPicture } from "../pictures/step.js";

const FIGURES = { response_time: "Response time", delay: "Delay", time_constant: "Time constant", gain: "Steady gain" };
const MOST_CARDS = 8;
/** A response has slowed if its interval lies this factor above an earlier one, as for the alert. */
const SLOWER = 1.3;
/** Among the many rough estimates before this count, one is bound to be too quick. */
const FIRST_BASELINE = 1000;

export function responseCards(signal, definition, first) {
  const names = Object.keys(first.responses).slice(0, MOST_CARDS);
  const cards = names.map((name) => responseCard(signal, definition, name));
  return {
    element: cards.length > 0 && h("div.stack", cards.map(({ element }) => element)),
    update: (estimate, points) => cards.forEach((card) => card.update(estimate, points)),
    draw: (steps) => steps.forEach((step) => cards[names.indexOf(step.input)]?.draw(step)),
  };
}

function responseCard(signal, definition, name) {
  const unit = definition.period ? "seconds" : "samples";
  const isDynamic = definition.inputs.some((input) => input.name === name && input.dynamics);
  const figures = h("dl.figures");
  const verdict = h("p.doubt", { hidden: true });
  const step = stepPicture(signal, name);
  const trend = isDynamic && chart(signal, { lines: banded(), label: `Response time to ${name} so far` });
  const trendCaption = h("figcaption.hint", "The response time, against the number of observations.");
  const charts = trend ? h("div.pair", step.element, h("figure", trend.element, trendCaption)) : step.element;

  function drawTrend(now, points) {
    const known = points.filter((point) => point.response_times?.[name]);
    const times = known.map((point) => point.response_times[name]);
    const values = withEdges(times.map(({ value }) => value), times.map(({ ci95 }) => ci95));
    trend.update({ x: known.map(({ count }) => count), values, range: paddedRange(values) });
    const settled = times.filter((_, k) => known[k].count >= FIRST_BASELINE);
    const quickest = settled.reduce((best, time) => (time.ci95[1] < best.ci95[1] ? time : best), settled[0]);
    verdict.hidden = !(now && quickest?.ci95[1] > 0 && now.ci95[0] > SLOWER * quickest.ci95[1]);
    if (!verdict.hidden) fill(verdict, `The response has slowed from ${figure(quickest.value)} to ${figure(now.value)} ${unit}.`);
  }

  function update(estimate, points) {
    const response = estimate.responses[name];
    const shown = Object.entries(FIGURES).filter(([key]) => response[key] || key === "response_time");
    fill(figures, shown.map(([key, title]) => h("div", h("dt", title), ...described(response[key]))));
    if (trend) drawTrend(response.response_time, points);
  }

  const heading = h("div", h("h2", `Response to ${called(name)}`), h("p.hint", `Times are in ${unit}, with 95% intervals.`));
  return { element: h("section.card.stack.response", heading, figures, verdict, charts), update, draw: step.update };
}

function described(quantity) {
  if (!quantity) return [h("dd", "not known yet")];
  const [value, low, high] = [quantity.value, ...quantity.ci95].map((x) => measured(x, margin95(quantity.stderr)));
  return [h("dd", value, quantity.stderr > 0 && h("small.hint", ` ${low} to ${high}`))];
}
