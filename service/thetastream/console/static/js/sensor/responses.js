// How the sensor answers each input: the figures, the step response, and the trend of its speed.

import { request, sensorPath } from "../api.js";
import { fill, h } from "../dom.js";
import { figure, margin95, measured, tick } from "../numbers.js";
import { chart } from "./chart.js";
import { paddedRange } from "./parameters.js";

const BAND = { lines: [{}, {}, { colour: "accent" }], band: [1, 2], onPoint() {} };
const FIGURES = { response_time: "Response time", delay: "Delay", time_constant: "Time constant", gain: "Steady gain" };
const MOST_CARDS = 8;
/** A response has slowed if its interval lies this factor above an earlier one, as for the alert. */
const SLOWER = 1.3;
/** Among the many rough estimates before this count, one is bound to be too quick. */
const FIRST_BASELINE = 1000;

export function responseCards(signal, id, definition, first) {
  const names = Object.keys(first.responses).slice(0, MOST_CARDS);
  const cards = names.map((name) => responseCard(signal, id, definition, name));
  return {
    element: cards.length > 0 && h("div.stack", cards.map(({ element }) => element)),
    update: (estimate, points) => cards.forEach((card) => card.update(estimate, points)),
  };
}

function responseCard(signal, id, definition, name) {
  const unit = definition.period ? "seconds" : "samples";
  const isDynamic = definition.inputs.some((input) => input.name === name && input.dynamics);
  const figures = h("dl.figures");
  const verdict = h("p.doubt", { hidden: true });
  const step = chart(signal, { ...BAND, label: `Step response to ${name}`, xFormat: tick, sync: name });
  const trend = isDynamic && chart(signal, { ...BAND, label: `Response time to ${name} so far` });
  const panel = (caption, { element }) => h("div.stack.tight", h("p.hint", caption), element);
  const stepPanel = panel(`The change in y after a step of 1, against ${unit}.`, step);
  const charts = trend ? h("div.pair", stepPanel, panel("The response time, against the number of observations.", trend)) : stepPanel;
  let latest = 0;

  async function drawStep() {
    const turn = ++latest;
    const found = await request(sensorPath(id, `/response?input=${encodeURIComponent(name)}`)).catch(() => null);
    if (!found || turn !== latest || signal.aborted) return; // The page itself reports a failure.
    const edge = (end) => found.time.map((_, k) => found.ci95?.[k][end] ?? null);
    const values = [edge(1), edge(0), found.response];
    step.update({ counts: found.time, values, range: found.ci95 && paddedRange(values), logX: false });
  }

  function drawTrend(now, points) {
    const known = points.filter((point) => point.response_times?.[name]);
    const times = known.map((point) => point.response_times[name]);
    const values = [times.map(({ ci95 }) => ci95[1]), times.map(({ ci95 }) => ci95[0]), times.map(({ value }) => value)];
    trend.update({ counts: known.map(({ count }) => count), values, range: paddedRange(values), logX: false });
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
    drawStep();
  }

  const heading = h("div", h("h2", `Response to ${name}`), h("p.hint", `Times are in ${unit}, with 95% intervals.`));
  return { element: h("section.card.stack.response", heading, figures, verdict, charts), update };
}

function described(quantity) {
  if (!quantity) return [h("dd", "not known yet")];
  const [value, low, high] = [quantity.value, ...quantity.ci95].map((x) => measured(x, margin95(quantity.stderr)));
  return [h("dd", value, quantity.stderr > 0 && h("small.hint", ` ${low} to ${high}`))];
}
